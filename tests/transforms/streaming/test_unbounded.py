import random

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.transforms.userstate import BagStateSpec
from apache_beam.transforms.window import FixedWindows, SlidingWindows

from beam_robust.robust.timeline.schedule import MICROS
from beam_robust.robust.timeline.scope import Scope
from beam_robust.transforms.queries import LpNorm, SparseRecover
from beam_robust.transforms.streaming import late_log, preaggregate
from beam_robust.transforms.streaming.cache import cache
from beam_robust.transforms.streaming.results import join_results
from tests.transforms.harness import (
    SECRET,
    Watermark,
    counts_of,
    run,
    run_stream,
    timed,
    true_counts,
)
from tests.transforms.streaming.stages import Stages


def timeline(result):
    return [(report.time, counts_of(report)) for report in result.reports]


def fixed(size, lateness=0):
    return beam.WindowInto(FixedWindows(size), allowed_lateness=lateness)


def unordered_stream():
    """Updates come up to 20 seconds ahead of the watermark, in any order."""
    rng, events = random.Random(3), []
    for now in range(0, 60, 6):
        events += [
            (now + rng.randrange(20), (rng.randrange(5), rng.randint(-3, 3))) for _ in "abcd"
        ]
        events.append(Watermark(now + 6))
    return events


@pytest.mark.parametrize(
    ("windows", "shape"),
    [
        (None, {}),
        (fixed(20), {"size": 20}),
        (beam.WindowInto(SlidingWindows(20, 10)), {"size": 20, "period": 10}),
    ],
    ids=["global", "fixed", "sliding"],
)
def test_out_of_order_updates_are_applied_in_event_time_order(windows, shape):
    events = unordered_stream()
    result = run_stream(events, SparseRecover.Globally(10, every=4, budget=50, shards=2), windows)
    found = [((item.window, item.value.time), counts_of(item.value)) for item in result.seen]
    assert found == sorted(true_counts(events, 4, **shape).items())


def test_a_tick_is_reported_once_the_watermark_passes_it_and_not_before():
    events = [(1, ("a", 1)), Watermark(9), (2, ("a", 2)), Watermark(10), (3, ("a", 4))]
    result = run_stream(events, SparseRecover.Globally(10, every=10, budget=5))
    assert timeline(result) == [(10, {"a": 3}), (20, {"a": 7})]


def test_rows_of_a_batch_wait_for_their_own_ticks():
    table = pa.table({"key": ["a", "b"], "time": pa.array([25, 3], pa.timestamp("s"))})
    events = [(0, table), Watermark(10), (21, ("c", 1))]
    result = run_stream(events, SparseRecover.Globally(10), fixed(10))
    assert timeline(result) == [(10, {"b": 1}), (30, {"a": 1, "c": 1})]


def test_late_updates_within_the_allowed_lateness_give_one_corrected_report():
    events = [(1, ("a", 5)), Watermark(12), (2, ("a", -1)), Watermark(13), (3, ("a", -1))]
    result = run_stream(events, SparseRecover.Globally(10).with_side_outputs(), fixed(10, 5))
    assert timeline(result) == [(10, {"a": 5}), (15, {"a": 3})]
    assert {item.window for item in result.seen} == {(0, 10)}
    assert result.late == []


def test_ticks_go_on_through_the_allowed_lateness():
    events = [(1, ("a", 5)), Watermark(11), (2, ("a", -1)), Watermark(16), (3, ("a", -1))]
    result = run_stream(events, SparseRecover.Globally(10, every=5), fixed(10, 60))
    assert timeline(result) == [(5, {"a": 5}), (15, {"a": 4}), (20, {"a": 3})]


def test_a_late_update_from_a_shard_with_a_slow_clock_joins_the_next_tick():
    stages = Stages(LpNorm.Globally(1, every=5, shards=2, secret=SECRET))
    stages.tick([("a", 1)])
    stages.send([pa.table({"key": range(1000)})], time=2)
    assert sorted(tag for *_, tag in stages.shards.timers) == ["10000000", "5000000"]
    assert stages.advance(7) == []
    assert [report.value for _, report in stages.advance(10)] == [1001]


def test_late_updates_without_a_side_output_are_logged_at_a_limited_rate(monkeypatch, caplog):
    monkeypatch.setattr(preaggregate, "late_log", late_log.LateLog())
    stages = Stages(LpNorm.Globally(), window=10)
    stages.tick([("a", 1)])
    for pause in 60, 60, 60, 0:
        monkeypatch.setattr(late_log, "PAUSE", pause)
        stages.send([("private", 1), ("b", 1)], time=2)
    assert [record.args for record in caplog.records if record.name == "beam_robust"] == [
        (2,),
        (8,),
    ]
    assert "late updates" in caplog.text and "private" not in caplog.text


def test_a_window_that_closed_while_the_input_was_idle_is_reported_once():
    stages = Stages(LpNorm.Globally(1, secret=SECRET).with_side_outputs(), window=10)
    stages.advance(100)
    reports = []
    for start in 0, 100, 200:
        stages.send([(key, 1) for key in range(start, start + 100)], time=2)
        reports += stages.advance(100)
    assert [report.value for _, report in reports] == [100]
    assert len(stages.shards.rejected) == 200


def split_results(stages, watermark):
    """Each shard's result for a table that is split by key, with that of the stream's own last."""
    stages.send([pa.table({"key": range(3000)})], time=2)
    parts = stages.shards.advance(watermark * MICROS)
    return sorted(parts, key=lambda part: not join_results([part[1][1]])[0][0].follows)


@pytest.mark.parametrize("every", [None, 5])
@pytest.mark.parametrize("slide", [0, 5])
@pytest.mark.parametrize("order", [1, -1])
def test_it_is_reported_once_though_each_shard_ends_it_in_its_own_time(every, slide, order):
    query = LpNorm.Globally(1, every=every, shards=4, secret=SECRET).with_side_outputs()
    stages = Stages(query, window=10, slide=slide)
    stages.advance(100)
    reports = []
    for part in split_results(stages, 100)[::order]:
        stages.engines.receive([part])
        reports += [report for _, report in stages.advance(100)]
    assert len(reports) == (2 if slide else 1)
    late = stages.engines.rejected
    assert {rejected.reason for rejected in late} == {"its window had closed"}
    assert sum(report.value for report in reports) + len(late) == 3000 * len(reports)


@pytest.mark.parametrize(("every", "slide"), [(5, 0), (None, 5)])
def test_it_does_not_start_from_zero_if_one_shards_results_come_apart(every, slide):
    query = LpNorm.Globally(1, every=every, secret=SECRET).with_side_outputs()
    stages = Stages(query, window=10, slide=slide)
    stages.advance(100)
    stages.send([("a", 1)], time=2)
    stages.send([("b", 10)], time=7)
    values = []
    for part in stages.shards.advance(100 * MICROS):
        stages.engines.receive([part])
        reports = stages.advance(100)
        values += [r.value for scope, r in reports if Scope.from_bytes(scope).span[0] == 0]
    assert values == [1]
    assert [rejected.element for rejected in stages.engines.rejected] == [("b", 10)]


def test_a_backlog_goes_on_after_its_first_tick_is_refused():
    stages = Stages(LpNorm.Globally(1, every=5, secret=SECRET).with_side_outputs(), window=20)
    stages.send([("a", 2**60 - 1), ("b", 2**60 - 1)], time=2)
    stages.send([("c", 10)], time=7)
    assert [(report.time, report.value) for _, report in stages.advance(100)] == [(10, 10)]
    assert sorted(rejected.element[0] for rejected in stages.engines.rejected) == ["a", "b"]
    assert not stages.engines.cells


def test_without_side_outputs_those_other_parts_are_logged_as_late(monkeypatch):
    noted = []
    monkeypatch.setattr(late_log.late_log, "note", noted.append)
    stages = Stages(LpNorm.Globally(1, shards=4, secret=SECRET), window=10)
    *others, own = split_results(stages, 100)
    stages.engines.receive(others)
    assert stages.advance(100) == []
    stages.engines.receive([own])
    ((_, report),) = stages.advance(100)
    assert 0 < report.value == 3000 - sum(noted) < 3000
    assert not stages.engines.cells


def test_the_other_shards_wait_for_the_streams_own_while_the_window_is_open():
    query = LpNorm.Globally(1, every=5, shards=4, secret=SECRET).with_side_outputs()
    stages = Stages(query, window=20)
    *others, own = split_results(stages, 5)
    stages.engines.receive(others)
    assert stages.advance(10) == []
    stages.engines.receive([own])
    assert [(report.time, report.value) for _, report in stages.advance(20)] == [(15, 3000)]
    assert not stages.engines.rejected and not stages.engines.cells


def test_a_deletion_after_its_window_closed_is_counted_and_offered():
    events = [(1, ("s", ("a", 5))), Watermark(16), (2, ("s", ("a", -5))), (17, ("s", ("b", 1)))]
    result = run_stream(events, SparseRecover.PerKey(10).with_side_outputs(), fixed(10, 5))
    assert [counts_of(report) for _, report in result.reports] == [{"a": 5}, {"b": 1}]
    (late,) = result.late
    assert (late.element, late.window_start, late.window_end) == (("s", ("a", -5)), 0, 10)
    assert result.counters["late"] == 1


def test_every_shard_knows_that_a_window_has_closed():
    table = pa.table({"key": range(2000)})
    events = [(1, ("a", 5)), Watermark(10), (2, table)]
    result = run_stream(events, SparseRecover.Globally(10, shards=8), fixed(10))
    assert timeline(result) == [(10, {"a": 5})]
    assert result.counters["late"] == 2000


def test_an_update_is_late_only_for_the_sliding_windows_that_have_closed():
    events = [(6, ("a", 1)), Watermark(11), (7, ("a", 2))]
    windows = beam.WindowInto(SlidingWindows(10, 5))
    result = run_stream(events, SparseRecover.Globally(10).with_side_outputs(), windows)
    assert timeline(result) == [(10, {"a": 1}), (15, {"a": 3})]
    assert [late.window_end for late in result.late] == [10]


def growing_stream(ticks=8):
    """Every tick doubles the counts and leaves their total at zero, so each needs a fresh read."""
    events = []
    for tick in range(ticks):
        table = pa.table({"key": range(1500), "delta": [2**tick, -(2**tick)] * 750})
        events += [(tick, table), Watermark(tick + 1)]
    return events


def test_an_endless_window_goes_on_as_exhausted():
    result = run_stream(growing_stream(5), LpNorm.Globally(every=1, exact_keys=64, budget=2))
    assert [(report.guarantee, report.budget_left) for report in result.reports[-3:]] == [
        ("calibrated", 0),
        ("exhausted", 0),
        ("exhausted", 0),
    ]
    assert result.counters["exhausted"] == 2


def dense_norm():
    return LpNorm.Globally(every=1, exact_keys=64, budget=6, secret=SECRET, shards=2)


def test_a_worker_that_forgets_everything_after_each_tick_gives_the_same_reports(monkeypatch):
    expected = run(timed(growing_stream()), dense_norm()).reports
    monkeypatch.setattr(cache, "take", lambda stamp: None)
    result = run_stream(growing_stream(), dense_norm())
    assert result.reports == expected
    assert result.counters["restores"] == 7


def test_values_past_the_chunk_size_travel_in_chunks(monkeypatch):
    expected = run(timed(growing_stream(3)), dense_norm()).reports
    monkeypatch.setattr("beam_robust.transforms.messages.CHUNK_BYTES", 5000)
    monkeypatch.setattr(cache, "take", lambda stamp: None)
    assert run_stream(growing_stream(3), dense_norm()).reports == expected


@pytest.mark.parametrize(("windows", "left"), [(fixed(10, 5), False), (None, True)])
def test_only_an_open_window_has_state(monkeypatch, windows, left):
    from apache_beam.runners.direct.direct_userstate import DirectUserStateContext

    stored, commit = {}, DirectUserStateContext.commit
    kept_by_shards = "clock", "progress", "history"

    def spy(context):
        commit(context)
        for (key, _, spec), state in context.cached_states.items():
            if type(context.dofn).__name__ == "ApplyInOrder" or spec.name not in kept_by_shards:
                value = state.read()
                stored[key, spec.name] = list(value) if isinstance(spec, BagStateSpec) else value

    monkeypatch.setattr(DirectUserStateContext, "commit", spy)
    events = [(1, ("a", 1)), Watermark(6), (7, ("a", 1)), (12, ("a", 1)), Watermark(40)]
    result = run_stream(events, LpNorm.Globally(every=5, budget=9), windows)
    assert len(result.reports) == 3
    assert any(stored.values()) == left


def test_equal_small_bundles_take_three_messages_and_are_still_compacted():
    stages = Stages(LpNorm.Globally(1, secret=SECRET), window=10)
    for _ in range(2000):
        stages.send([("a", 1)])
    assert stages.meter.messages < 3.5 * 2000  # The cursor is read, a bag grows, a timer is set.
    assert stages.meter.most_held < stages.meter.shuffled / 4
    assert [report.value for _, report in stages.advance(10)] == [2000]
