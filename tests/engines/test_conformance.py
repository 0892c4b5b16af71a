"""One suite for every runner: the same secret and ticks must give the same reports."""

import itertools
import random
import zlib
from collections import Counter
from unittest import mock

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.window import FixedWindows, GlobalWindows, SlidingWindows

import beam_robust as br
from beam_robust.transforms import messages
from beam_robust.transforms.streaming import limits
from tests.engines.servers import ENGINES, JAVA_FLAGS
from tests.transforms import harness
from tests.transforms import test_questions as questions
from tests.transforms.harness import Record, Watermark, counts_of, recorded

OPTIONS = {"every": 10, "budget": 20, "secret": harness.SECRET, "shards": 2}
SMALL = {"exact_keys": 64, **OPTIONS}
UNIVERSE = {"deletions": "matched", "guarantee": "proven", "universe": 2**16}
CASES = {
    "hitters": (br.HeavyHitters.Globally(0.1, **SMALL), GlobalWindows()),
    "norms": (br.LpNorm.PerKey(final=True, **SMALL), FixedWindows(40)),
    "distinct": (br.DistinctCount.Globally(**SMALL), FixedWindows(40)),
    "counts": (br.SparseRecover.PerKey(64, **OPTIONS), SlidingWindows(40, 20)),
    "matched": (br.HeavyHitters.Globally(0.1, deletions="matched", **SMALL), GlobalWindows()),
    "universe": (br.HeavyHitters.Globally(0.1, **UNIVERSE, **SMALL), GlobalWindows()),
    "none": (br.HeavyHitters.Globally(0.1, deletions="none", **SMALL), FixedWindows(40)),
    "panes": (br.HeavyHitters.Globally(0.1, deletions="none", **SMALL), SlidingWindows(40, 10)),
}

PRISM = [f"--prism_location={ENGINES / 'bin' / 'prism'}"]
FLINK = [
    "--runner=FlinkRunner",
    f"--flink_job_server_jar={ENGINES / 'flink-job-server.jar'}",
    *(f"--job_server_jvm_properties={flag}" for flag in JAVA_FLAGS),
    "--environment_type=LOOPBACK",
    "--parallelism=2",
    "--sdk_location=container",
]
BOUNDED = {
    "one process": harness.EMBEDDED,
    "two processes": harness.TWO_PROCESSES,
    "prism": ["--runner=DirectRunner", *PRISM],
    "flink": FLINK,
}
UNBOUNDED = {
    "bundle based": harness.BUNDLE_BASED,
    # DirectRunner would hand a TestStream to the runner above.
    "prism": ["--runner=PrismRunner", "--streaming", *PRISM],
    "flink": [*FLINK, "--streaming"],
}


def events():
    """Stream "big" is exact, dense for four ticks, and exact again. Stream 7 stays exact."""
    rng, found = random.Random(5), []
    crowd = [pa.table({"key": range(n, 6000, 4), "delta": [(-4) ** n] * 1500}) for n in range(4)]
    for tick in range(6):
        # Some updates belong to the next tick, and none comes in order.
        for _ in range(12):
            update = (rng.choice(["a", b"a", 1.5, ("a", 1)]), rng.randint(-5, 9))
            found.append((10 * tick + rng.randrange(15), (rng.choice(["big", 7]), update)))
        if 1 <= tick <= 4:
            found.append((10 * tick + 5, ("big", crowd[tick - 1])))
            found.append((10 * tick + 1, ("big", ("heavy", 500 * 4**tick))))
        for table in crowd if tick == 5 else []:
            found.append((55, ("big", table.set_column(1, "delta", pa.compute.negate(table[1])))))
        found.append(Watermark(10 * tick + 10))
    return found


def without_stream(element):
    return element[1]


def as_promised(update, deletions, time=beam.DoFn.TimestampParam):
    """With whole numbers as keys, and only those deletions that are promised."""
    if isinstance(update, tuple):
        return 6000 + zlib.crc32(repr(update[0]).encode()) % 1000, abs(update[1])
    deltas = pa.compute.abs(update[1])
    undoes = deletions == "matched" and time == 55
    return update.set_column(1, "delta", pa.compute.negate(deltas) if undoes else deltas)


def run_cases(source, flags, folder):
    pipeline = beam.Pipeline(options=PipelineOptions(flags))
    updates = pipeline | "Source" >> source
    unkeyed = updates | beam.Map(without_stream)
    for name, (query, windows) in CASES.items():
        elements = updates if query.keyed else unkeyed
        if deletions := query.display_data().get("deletions"):
            elements |= f"{name} updates" >> beam.Map(as_promised, deletions)
        reports = elements | f"{name} windows" >> beam.WindowInto(windows) | name >> query
        _ = reports | f"{name} record" >> beam.ParDo(Record(folder / name))
        _ = reports | f"{name} after" >> grouped(folder / f"{name} grouped")
    result = pipeline.run()
    result.wait_until_finish()
    return result, {name: checked_output(folder / name) for name in CASES}


@beam.ptransform_fn
def grouped(outputs, folder):
    """A runner drops what reaches a grouping behind the watermark, so this loses what is late."""
    if isinstance(outputs.windowing.windowfn, GlobalWindows):
        outputs |= beam.WindowInto(FixedWindows(10))
    groups = outputs | beam.WithKeys(0) | beam.GroupByKey()
    return groups | beam.FlatMap(lambda group: group[1]) | beam.ParDo(Record(folder))


def checked_output(folder):
    """The reports with their windows. Each must be on time, and must pass a later grouping."""
    found, after = recorded(folder), recorded(f"{folder} grouped")
    assert Counter(repr(seen.value) for seen in after) == Counter(repr(s.value) for s in found)
    for value, window, timestamp in found:
        report = value[1] if isinstance(value, tuple) else value
        # The last instant of its tick, which some runners keep only to the millisecond.
        assert 0 < report.time - timestamp < 0.0011
        assert window is None or window[0] < report.time <= window[1]
    return [seen[:2] for seen in found]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    return run_cases(harness.timed(events()), harness.EMBEDDED, folder)[1]


def true_updates(stream=None, deletions=None):
    for time, (name, update) in (e for e in events() if not isinstance(e, Watermark)):
        update = as_promised(update, deletions, time) if deletions else update
        if stream in (None, name):
            rows = (
                [update]
                if isinstance(update, tuple)
                else zip(*update.to_pydict().values(), strict=True)
            )
            yield from ((time, row) for row in rows)


def test_the_expected_reports_are_true_and_cover_both_regimes(expected):
    truth = harness.true_counts(list(true_updates()), 10)
    hitters = [report for report, _ in expected["hitters"]]
    labels = [label for label, _ in itertools.groupby(report.guarantee for report in hitters[:6])]
    assert labels == ["exact", "proven", "calibrated", "exact"]
    assert hitters[-1].budget_left < OPTIONS["budget"]
    for report in hitters:
        counts = truth[None, report.time]
        assert report.low <= sum(map(abs, counts.values())) <= report.high
        assert all(hitter.low <= counts[hitter.key] <= hitter.high for hitter in report.hitters)
    met = {(stream, report.guarantee) for (stream, report), _ in expected["norms"]}
    assert met == {(7, "exact"), ("big", "exact"), ("big", "proven")}
    assert {report.guarantee for report, _ in expected["distinct"]} == set(labels)
    small = {(w, r.time): counts_of(r) for (stream, r), w in expected["counts"] if stream == 7}
    assert small == harness.true_counts(list(true_updates(7)), 10, size=40, period=20)


def check_fewer_deletions(reports, deletions, label, size=None, period=None):
    truth = harness.true_counts(list(true_updates(deletions=deletions)), 10, size, period)
    assert {report.guarantee for report, _ in reports} == {"exact", label}
    assert [(window, report.time) for report, window in reports] == sorted(truth)
    for report, window in reports:
        counts = truth[window, report.time]
        assert report.total == sum(counts.values())
        assert all(report.bounds(key)[0] <= n <= report.bounds(key)[1] for key, n in counts.items())
        heavy = {key for key, n in counts.items() if n >= 0.1 * report.total}
        assert heavy <= {hitter.key for hitter in report.hitters}


def test_the_expected_reports_are_true_for_matched_deletions(expected):
    check_fewer_deletions(expected["matched"], "matched", "proven")
    check_fewer_deletions(expected["universe"], "matched", "proven")


def check_the_same(reports, expected):
    """Without deletions the bounds depend on the order, so they are held to the truth instead."""
    check_fewer_deletions(reports["none"], "none", "proven", size=40)
    check_fewer_deletions(reports["panes"], "none", "proven", size=40, period=10)
    assert reports | {"none": None, "panes": None} == expected | {"none": None, "panes": None}


@pytest.mark.parametrize("runner", BOUNDED)
def test_bounded_input_gives_the_same_reports(runner, expected, tmp_path):
    result, reports = run_cases(harness.timed(events()[::-1]), BOUNDED[runner], tmp_path)
    check_the_same(reports, expected)
    # DirectRunner falls back in silence when Prism fails.
    assert ("portable_runner" in type(result).__module__) == (runner in ("prism", "flink"))


@pytest.mark.parametrize("runner", UNBOUNDED)
def test_unbounded_input_gives_the_same_reports(runner, expected, tmp_path):
    # The bundle-based runner drops what any timer emits in the last jump, before a grouping.
    steps = map(Watermark, range(70, 110, 10)) if runner == "bundle based" else ()
    source = harness.streamed([*events(), *steps])
    check_the_same(run_cases(source, UNBOUNDED[runner], tmp_path)[1], expected)


@pytest.mark.parametrize(
    ("runner", "flags", "source"),
    [(f"bounded {name}", flags, harness.timed) for name, flags in BOUNDED.items()]
    + [(f"unbounded {name}", flags, harness.streamed) for name, flags in UNBOUNDED.items()],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_drawn_secret_and_summaries_work_with_rows_that_have_times(
    runner, flags, source, tmp_path
):
    """A bounded table may be stamped long after its rows, when the watermark has passed them."""
    key, is_bounded = "a key that is long enough to depend on the secret", source is harness.timed
    times = pa.array([1, 2, 11, 25], pa.timestamp("s"))
    tables = [
        pa.table({"key": [key] * 4, "delta": [delta] * 4, "time": times}) for delta in (5, -2)
    ]
    events = [(10**6 if is_bounded else 0, table) for table in tables]
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        updates = pipeline | source([*events, *map(Watermark, range(5, 45, 5))])
        updates |= beam.Reshuffle() if is_bounded else beam.Map(lambda table: table)
        updates |= beam.WindowInto(FixedWindows(10))
        secret = harness.SECRET if runner == "unbounded flink" else None
        reports = updates | br.SparseRecover.Globally(5, secret=secret, shards=2)
        _ = reports | "Reports" >> grouped(tmp_path / "reports")
        summaries = updates | br.Summarize(br.RobustLpNorm(), harness.SECRET)
        _ = summaries | "Summaries" >> grouped(tmp_path / "summaries")
    expected = {(0, 10): 6, (10, 20): 3, (20, 30): 3}
    found = [(seen.window, counts_of(seen.value)) for seen in recorded(tmp_path / "reports")]
    assert found == [(window, {key: count}) for window, count in expected.items()]
    for seen, window in zip(recorded(tmp_path / "summaries"), expected, strict=True):
        (monitor := br.RobustLpNorm(secret=harness.SECRET)).fold(seen.value)
        assert (seen.window, monitor.report().value) == (window, expected[window])


@pytest.mark.parametrize(
    ("source", "flags"),
    [(harness.timed, BOUNDED["prism"]), (harness.streamed, UNBOUNDED["prism"])],
)
def test_networks_and_distinct_heavy_hitters_keep_their_promises(source, flags, tmp_path):
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        rows = pipeline | source(questions.EVENTS) | beam.WindowInto(FixedWindows(60))
        for number, (query, _) in enumerate(questions.CASES):
            _ = rows | query | f"After {number}" >> grouped(tmp_path / str(number))
    for number, (_, check) in enumerate(questions.CASES):
        questions.assert_right(recorded(tmp_path / str(number)), check)


@pytest.mark.parametrize("runner", ["prism", "flink"])
def test_work_that_is_spread_over_timers_gives_the_same_reports(runner, monkeypatch):
    """The workers are threads of this process, so they see the smaller limits."""
    query = br.LpNorm.PerKey(error=0.4, expire_after=20, final=True, **SMALL)
    spaced = [*events(), (100, ("big", ("a", 1))), Watermark(110), Watermark(200)]
    expected = harness.run(harness.timed(spaced), query).reports
    monkeypatch.setattr(messages, "CHUNK_BYTES", 2**13)
    monkeypatch.setattr(limits, "BUNDLE_BYTES", 2**14)
    with mock.patch.object(limits.BundleFull, "__init__", return_value=None) as full:
        found = harness.run(harness.streamed(spaced), query, flags=UNBOUNDED[runner]).reports
    assert full.call_count > 10
    assert [(s, r, r.final) for s, r in found] == [(s, r, r.final) for s, r in expected]


@pytest.mark.parametrize("runner", UNBOUNDED)
def test_a_late_update_is_either_in_a_report_or_on_the_side_output(runner):
    """Which of the two is up to the runner, which may hold a watermark back."""
    events = [(1, ("a", 1)), (2, ("a", 0.5))]
    for number in range(1, 12):
        events += [Watermark(3 * number), (2, ("a", 2**number))]
    query = br.SparseRecover.Globally(10, every=5, secret=harness.SECRET).with_side_outputs()
    windows = beam.WindowInto(FixedWindows(10), allowed_lateness=10)
    flags = [*UNBOUNDED[runner], "--max_bundle_size=1"]  # Or Flink takes all in one, on time.
    result = harness.run(harness.streamed(events), query, windows, flags)
    late = sum(rejected.element[1] for rejected in result.late)
    assert result.reports[-1].total + late == 2**12 - 1
    assert late % 2**7 == 0  # The watermark was below 20 for these.
    assert len({report.time for report in result.reports}) == len(result.reports)
    assert [rejected.element for rejected in result.refused] == [("a", 0.5)]


@pytest.mark.parametrize("runner", UNBOUNDED)
def test_a_window_that_closed_while_the_input_was_idle_has_each_report_once(runner):
    tables = [pa.table({"key": range(start, start + 3000)}) for start in (0, 3000)]
    events = [Watermark(100), (2, tables[0]), (7, tables[0]), Watermark(101), (2, tables[1])]
    query = br.LpNorm.Globally(1, every=5, shards=4, secret=harness.SECRET).with_side_outputs()
    flags = [*UNBOUNDED[runner], "--max_bundle_size=1"]
    result = harness.run(harness.streamed(events), query, beam.WindowInto(FixedWindows(10)), flags)
    assert len({report.time for report in result.reports}) == len(result.reports)
    reported = result.reports[-1].total if result.reports else 0  # On Flink all of them are late.
    assert reported + sum(late.element[1] for late in result.late) == 9000
