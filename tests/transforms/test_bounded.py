import random
from unittest import mock

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms.window import FixedWindows, SlidingWindows

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.transforms.queries import DistinctCount, HeavyHitters, LpNorm, SparseRecover
from tests.transforms.harness import EMBEDDED, SECRET, counts_of, run, timed, true_counts

WINDOWS = {
    "global": (None, {}),
    "fixed": (FixedWindows(20), {"size": 20}),
    "sliding": (SlidingWindows(20, 5), {"size": 20, "period": 5}),
    "uneven": (SlidingWindows(20, 15), {"size": 20, "period": 15}),
}


def small_stream(length=200):
    rng = random.Random(1)
    return [
        (rng.randrange(-10, 50), (f"key {rng.randrange(8)}", rng.randint(-3, 3)))
        for _ in range(length)
    ]


def as_table(events, unit="s", **extra):
    times = pa.array([time for time, _ in events], pa.timestamp("s")).cast(pa.timestamp(unit))
    keys, deltas = zip(*(update for _, update in events), strict=True)
    return pa.table({"key": keys, "delta": deltas, "time": times, **extra})


def by_tick(result):
    counts = {(item.window, item.value.time): counts_of(item.value) for item in result.seen}
    assert len(counts) == len(result.seen)
    return counts


@pytest.mark.parametrize("form", ["tuples", "arrow"])
@pytest.mark.parametrize("name", WINDOWS)
def test_each_tick_reports_its_window_so_far(name, form):
    windows, shape = WINDOWS[name]
    events = small_stream()
    source = timed(events) if form == "tuples" else beam.Create(as_table(events).to_batches(70))
    result = run(source, SparseRecover.Globally(10, every=7), windows and beam.WindowInto(windows))
    assert by_tick(result) == true_counts(events, 7, **shape)
    assert {report.guarantee for report in result.reports} == {"exact"}


@pytest.mark.parametrize("name", ["fixed", "sliding", "uneven"])
def test_batches_made_within_each_window_count_once(name):
    windows, shape = WINDOWS[name]
    events = small_stream()
    source = timed([(event[0], event) for event in events])
    batching = beam.WindowInto(windows) | beam.BatchElements(9, 9) | beam.Map(as_table)
    result = run(source, SparseRecover.Globally(10, every=7), batching)
    assert by_tick(result) == true_counts(events, 7, **shape)


@pytest.mark.parametrize("stamp", [12, 19.999999, 1000])
def test_the_timestamp_of_a_batch_with_times_does_not_matter(stamp):
    windows, shape = WINDOWS["sliding"]
    events = small_stream()
    source = timed([(stamp, as_table(events))])
    result = run(source, SparseRecover.Globally(10, every=7), beam.WindowInto(windows))
    assert by_tick(result) == true_counts(events, 7, **shape)


def test_rows_are_read_by_the_names_of_their_fields():
    result = run(beam.Create([beam.Row(delta=1, key=700)]), SparseRecover.Globally(10))
    assert counts_of(result.reports[0]) == {700: 1}


def test_beams_checks_of_types_at_run_time_pass():
    flags = [*EMBEDDED, "--runtime_type_check"]
    assert run(beam.Create([("a", 2)]), LpNorm.Globally(), flags=flags).reports[0].value == 2


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_a_time_column_may_have_any_unit(unit):
    events = small_stream()
    result = run([as_table(events, unit)], SparseRecover.Globally(10, every=7))
    assert by_tick(result) == true_counts(events, 7)


def test_a_batch_without_times_or_deltas_adds_one_per_row_in_its_own_windows():
    source = timed([(7, pa.record_batch({"key": ["a", "b", "a"]}))])
    result = run(source, SparseRecover.Globally(10), beam.WindowInto(SlidingWindows(10, 5)))
    assert by_tick(result) == {((0, 10), 10): {"a": 2, "b": 1}, ((5, 15), 15): {"a": 2, "b": 1}}


def test_an_empty_window_has_no_report():
    source = timed([(1, ("a", 3)), (25, ("b", 4))])
    result = run(source, LpNorm.Globally(), beam.WindowInto(FixedWindows(10)))
    assert [(item.window, item.value.value) for item in result.seen] == [
        ((0, 10), 3),
        ((20, 30), 4),
    ]


def test_a_report_is_stamped_inside_its_tick():
    result = run(timed([(12, ("a", 1))]), LpNorm.Globally(every=5))
    assert 14.99 < result.seen[0].timestamp < result.reports[0].time == 15


@pytest.mark.parametrize("elements", [[], [("a", 5), ("a", -5)], [pa.table({"key": []})]])
def test_an_empty_global_window_has_one_empty_report(elements):
    (report,) = run(elements, HeavyHitters.Globally(0.1)).reports
    assert (report.time, report.value, report.hitters, report.guarantee) == (None, 0, [], "exact")


def test_keys_are_equal_exactly_when_a_dict_finds_them_equal():
    elements = [(1, 3), (np.int32(1), -1), (1.0, -1), (True, 4), ("1", 2), (b"1", -3)]
    elements += [(0.0, 1), (-0.0, -1), pa.table({"key": pa.array([1], pa.int8())})]
    (report,) = run(elements, SparseRecover.Globally(10)).reports
    assert [(hitter.key, hitter.count) for hitter in report.hitters] == [
        (1, 6),
        (b"1", -3),
        ("1", 2),
    ]


def test_streams_are_equal_exactly_when_keys_would_be():
    elements = [(0, ("a", 1)), (np.int64(0), ("a", 2)), ("0", ("a", 4))]
    elements += [(0.0, pa.table({"key": ["a"], "delta": [8]}))]
    elements += [pa.table({"stream": [0, 7, 0], "key": ["a"] * 3, "delta": [16, 32, 64]})]
    result = run(elements, LpNorm.PerKey())
    assert {stream: report.value for stream, report in result.reports} == {0: 91, "0": 4, 7: 32}


def test_streams_in_a_column_keep_their_own_ticks():
    events = small_stream()
    streams = pa.array(["odd" if n % 2 else "even" for n in range(len(events))]).dictionary_encode()
    result = run([as_table(events, stream=streams)], SparseRecover.PerKey(10, every=7))
    for name, part in ("even", events[::2]), ("odd", events[1::2]):
        found = {(None, r.time): counts_of(r) for stream, r in result.reports if stream == name}
        assert found == true_counts(part, 7)


def test_distinct_count_follows_deletions():
    events = [(0, ("a", 1)), (0, ("b", 1)), (1, ("a", -1))]
    result = run(timed(events), DistinctCount.Globally(every=1))
    assert [report.value for report in result.reports] == [2, 1]


def crowded_stream():
    """Dense for three ticks, with one heavy key, and then sparse again."""
    crowd = [(key % 3, (key, 1 + key % 2)) for key in range(6000)]
    heavy = [(time, ("heavy", 2000)) for time in range(3)]
    return crowd + heavy + [(3, (key, -delta)) for _, (key, delta) in crowd[5:]]


def test_estimates_keep_their_promises_and_give_way_to_exact_counts():
    events = crowded_stream()
    query = HeavyHitters.Globally(0.1, every=1, exact_keys=64, budget=10, secret=SECRET)
    result, truth = run(timed(events), query), true_counts(events, 1)
    assert [report.guarantee for report in result.reports] == ["proven"] * 3 + ["exact"]
    for report in result.reports:
        counts = truth[None, report.time]
        (hitter,) = report.hitters
        assert hitter.key == "heavy"
        assert hitter.low <= counts["heavy"] <= hitter.high
        assert report.low <= sum(counts.values()) == report.total <= report.high
    assert result.counters["switches"] == 2
    assert result.counters["updates"] == len(events)
    assert result.counters["reports"] == 4


def test_reports_depend_on_neither_order_nor_form_nor_shards():
    events = crowded_stream()
    shuffled = random.Random(2).sample(events, len(events))
    options = {"every": 1, "exact_keys": 64, "budget": 10, "secret": SECRET}
    numbers = [event for event in shuffled if event[1][0] != "heavy"]
    mixed = [(0, batch) for batch in as_table(numbers).to_batches(5000)]
    mixed += [event for event in shuffled if event[1][0] == "heavy"]
    expected = run(timed(events), LpNorm.Globally(**options)).reports
    assert expected[2].guarantee == "proven"
    assert run(timed(shuffled), LpNorm.Globally(shards=3, **options)).reports == expected
    assert run(timed(mixed), LpNorm.Globally(shards=16, **options)).reports == expected


def large_table(rows):
    return pa.table({"key": np.arange(rows), "delta": np.arange(rows) % 7 - 3})


@pytest.mark.parametrize("shards", [1, 2])
def test_a_tick_that_outgrows_the_tables_keeps_its_promises(shards):
    deltas = large_table(600_000)["delta"].to_numpy()
    batches = beam.Create([600_000]) | beam.FlatMap(lambda n: large_table(n).to_batches(100_000))
    query = LpNorm.Globally(secret=SECRET, shards=shards)
    spy = mock.patch.object(
        Accumulator, "make_dense", autospec=True, side_effect=Accumulator.make_dense
    )
    with spy as make_dense:
        result = run(batches, query)
    (report,), truth = result.reports, np.linalg.norm(deltas)
    assert make_dense.called
    assert (report.guarantee, report.total) == ("calibrated", deltas.sum())
    assert report.low <= truth <= report.high
    assert report.value == pytest.approx(truth, rel=0.1)
    assert result.counters["reads"] == 1
    assert result.distributions["state_bytes"].max > 100_000


def test_each_stream_and_each_default_secret_has_its_own_noise():
    table = pa.table({"key": range(4000), "time": pa.array([0, 1] * 2000, pa.timestamp("s"))})
    query = LpNorm.PerKey(every=1, exact_keys=64, budget=5)
    reports = [
        report for _ in range(2) for _, report in run([(0, table), (1, table)], query).reports
    ]
    assert len({report.value for report in reports if report.time == 2}) == 4


def test_a_key_that_is_second_in_every_batch_is_first_overall():
    batches = [pa.table({"key": [f"local {n}", "steady"], "delta": [10, 9]}) for n in range(4)]
    (report,) = run(batches, HeavyHitters.Globally(0.1, shards=4)).reports
    assert (report.hitters[0].key, report.hitters[0].count) == ("steady", 36)


def test_tuples_past_one_buffer_are_each_counted_once(monkeypatch):
    monkeypatch.setattr("beam_robust.transforms.input.batching.BUFFERED_UPDATES", 16)
    events = small_stream()
    windows = beam.WindowInto(SlidingWindows(20, 5))
    result = run(timed(events), SparseRecover.Globally(10, every=5), windows)
    assert by_tick(result) == true_counts(events, 5, size=20, period=5)
