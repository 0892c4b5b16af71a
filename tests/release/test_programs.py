"""Python programs as users of the first release wrote them."""

import copy
import dataclasses
import functools
import math
import pickle
import subprocess
import sys
from datetime import timedelta
from pkgutil import resolve_name

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms.window import FixedWindows, SlidingWindows, TimestampedValue

import beam_robust as br
from beam_robust.evaluation.game import play
from beam_robust.evaluation.truth import Promise
from beam_robust.robust import paper
from tests.release import cases, surface
from tests.release.promises import SECRET, check, feed, net
from tests.release.runner import Job

UPDATES = [("a", 3), ("b", -5), ("b", 1), ("gone", 2), ("gone", -2)]
A, B = br.Hitter("a", 3, 3, 3), br.Hitter("b", -4, -4, -4)
OPTIONS = {"budget": 7, "guarantee": "calibrated", "key_bytes": 20, "max_memory": 2**30}
L15 = (3**1.5 + 4**1.5) ** (2 / 3)
# The class, its arguments by position and by keyword, and the value and hitters for UPDATES.
QUESTIONS = [
    ("HeavyHitters", [0.4], {}, 7, [B, A]),
    ("HeavyHitters", [0.5, 2], {}, 5, [B, A]),
    ("HeavyHitters", [], {"threshold": 0.5, "p": 1.5, "exact_keys": 9, **OPTIONS}, L15, [B, A]),
    ("LpNorm", [], {}, 5, []),
    ("LpNorm", [1, 0.5], {}, 7, []),
    ("LpNorm", [], {"p": 1.5, "error": 0.5, "exact_keys": 9, **OPTIONS}, L15, []),
    ("DistinctCount", [], {}, 2, []),
    ("DistinctCount", [0.5], {}, 2, []),
    ("DistinctCount", [], {"error": 0.5, "exact_keys": 9, **OPTIONS}, 2, []),
]
RECOVERIES = [
    ("SparseRecover", [2], {}, 2, [B, A]),
    ("SparseRecover", [], {"capacity": 2, **OPTIONS}, 2, [B, A]),
]


def test_reports_are_frozen_values():
    fields = {"time": 6.0, "value": 5.0, "low": 4.0, "high": 7.0, "hitters": [A], "total": -1}
    fields |= {"budget_left": 9, "guarantee": "calibrated"}
    report = br.Report(*fields.values())
    assert report == br.Report(**fields) == pickle.loads(pickle.dumps(report))
    assert all(report != dataclasses.replace(report, **{name: 0}) for name in fields)
    assert list(dataclasses.asdict(report))[: len(fields)] == list(fields)
    assert {br.Hitter("a", 2, 1, 3)} == {br.Hitter(key="a", count=2, low=1, high=3)}
    for value in report, A:
        with pytest.raises(dataclasses.FrozenInstanceError):
            value.low = 0


@pytest.mark.parametrize(("kind", "arguments", "options", "value", "hitters"), QUESTIONS)
def test_a_monitor(kind, arguments, options, value, hitters):
    monitor = getattr(br, f"Robust{kind}")(*arguments, **options, secret=SECRET)
    monitor.update("a")
    monitor.update(key="b", delta=-5)
    monitor.update_many(["a", "b"])
    monitor.update_many(keys=pa.array(["a", "gone"]), deltas=np.array([1, 2]))
    monitor.update("gone", -2)
    value, left = pytest.approx(value), options.get("budget", 10_000)
    assert monitor.report() == br.Report(None, value, value, value, hitters, -1, left, "exact")
    assert type(monitor).from_bytes(data=monitor.to_bytes(), secret=SECRET).report().value == value
    assert monitor.nbytes > 0


@pytest.mark.parametrize(("kind", "options"), cases.DEFAULTS.values())
def test_the_defaults(kind, options):
    """Exact up to 16,384 keys at least. Beyond `exact_keys`, calibrated and within 10%."""
    make = getattr(br, f"Robust{kind}")
    assert feed(make(**options), cases.flat(16_384, 1)).report().guarantee == "exact"
    updates = [*cases.flat(3000, 2), ("fifteen letters", 500)]
    monitor = feed(make(**options, exact_keys=100, secret=SECRET), updates)
    report = monitor.report()
    check(report, net(updates), kind, options, "calibrated")
    assert report == monitor.report()
    assert report.budget_left in (9999, 10_000)
    assert all(hitter.key == "fifteen letters" for hitter in report.hitters)


def test_the_proven_guarantee():
    monitor = br.RobustLpNorm(error=0.5, guarantee="proven", budget=2, exact_keys=4, secret=SECRET)
    updates = cases.flat(20, 5)
    check(feed(monitor, updates).report(), net(updates), "LpNorm", {"error": 0.5}, "proven")


def test_keys_are_equal_as_in_a_dict():
    keys = [1, 1.0, True, np.int32(1), "1", b"1", (1, "1"), 1.5]
    report = feed(br.RobustHeavyHitters(0.1), [(key, 1) for key in keys]).report()
    found = {repr(hitter.key): hitter.count for hitter in report.hitters}
    assert found == {"1": 4, "'1'": 1, "b'1'": 1, "(1, '1')": 1, "1.5": 1}


def test_fingerprints_stay_the_same():
    found = br.fingerprint(cases.LONG, secret=SECRET)
    assert found == br.RobustHeavyHitters(0.5, secret=SECRET).fingerprint(key=cases.LONG)
    assert found == br.Fingerprint("1212624ea19c8e0e7de3d53ccd29a98e")
    assert br.fingerprint(key=cases.LONG, secret=SECRET, key_bytes=60) == cases.LONG


def test_errors_keep_their_types():
    monitor = br.RobustLpNorm()
    for errors, call in [
        ((TypeError, ValueError), lambda: monitor.update(None)),
        ((TypeError, ValueError), lambda: monitor.update("a", 2.5)),
        ((TypeError, ValueError), lambda: monitor.update_many(["a", "b"], [1])),
        (OverflowError, lambda: monitor.update_many(["a", "b"], [2**59, 2**59])),
        (ValueError, lambda: br.RobustLpNorm(p=3)),
        (ValueError, lambda: br.RobustHeavyHitters(0.01, max_memory=1000)),
        (br.StoredStateError, lambda: br.RobustLpNorm.from_bytes(b"junk", SECRET)),
        (Exception, lambda: copy.copy(monitor)),
    ]:
        with pytest.raises(errors):
            call()
    assert monitor.report().value == 0
    assert issubclass(br.StoredStateError, ValueError)


def test_monitors_do_not_import_beam():
    program = "import sys, beam_robust as br; br.RobustLpNorm; exit('apache_beam' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


def expect(collection, label, expected):
    assert_that(collection, equal_to(expected), label=f"Expect {label}")


def test_the_transforms_on_bounded_input():
    with beam.Pipeline("FnApiRunner") as pipeline:
        updates = pipeline | beam.Create(UPDATES)
        keyed = updates | beam.Map(lambda update: ("s", update))
        outputs, expected = [], []
        for n, (kind, arguments, options, value, hitters) in enumerate(QUESTIONS + RECOVERIES):
            family, source = getattr(br, kind), keyed if n % 2 else updates
            more = {"secret": SECRET, "shards": 2, "every": None} if options else {}
            query = (family.PerKey if n % 2 else family.Globally)(*arguments, **options, **more)
            value = pytest.approx(value)
            report = br.Report(None, *[value] * 3, hitters, -1, options.get("budget", 1), "exact")
            outputs.append(source | f"Query{n}" >> query | f"N{n}" >> beam.WithKeys(n))
            expected.append((n, ("s", report) if n % 2 else report))
        expect(outputs | beam.Flatten(), "reports", expected)


def row(**fields):
    return {"stream": None, "stream_type": None, "total": 4, "guarantee": "exact", **fields}


def test_arrow_windows_secrets_rows_and_metrics(tmp_path, monkeypatch):
    (tmp_path / "secret").write_bytes(SECRET)
    monkeypatch.setenv("RELEASE_SECRET", SECRET.decode())
    times = pa.array([5, 6], pa.timestamp("s"))
    table = pa.table({"stream": [7, 7], "key": [b"\xff"] * 2, "delta": [3, 1], "time": times})
    span = {"window_start": 0.0, "window_end": 60.0, "time": 30.0, "budget_left": 2}
    hitter = {"key": "ff", "key_type": "bytes", "count": 4, "low": 4, "high": 4}
    heavy = row(stream="7", stream_type="int", value=4, low=4, high=4, hitters=[hitter], **span)

    pipeline = beam.Pipeline("FnApiRunner")
    batches = pipeline | beam.Create([table])
    query = br.HeavyHitters.PerKey(
        0.5, every=timedelta(seconds=30), secret=br.FileSecret(path=tmp_path / "secret")
    )
    reports = batches | "Fixed" >> beam.WindowInto(FixedWindows(60)) | query
    rows = reports | br.ToRows()
    expect(rows, "rows", [heavy])
    _ = rows | beam.WindowInto(beam.window.GlobalWindows()) | beam.io.WriteToParquet(
        str(tmp_path / "rows"), br.ARROW_SCHEMA, shard_name_template=""
    )  # fmt: skip
    typed = reports | "Typed" >> br.ToRows(beam_schema=True)
    expect(typed | beam.Map(lambda r: (r._fields, tuple(r.hitters[0]))), "typed", [
        (tuple(br.ARROW_SCHEMA.names), tuple(hitter.values()))
    ])  # fmt: skip
    recover = br.SparseRecover.Globally(1, secret=br.EnvSecret(name="RELEASE_SECRET"))
    sliding = (
        pipeline
        | "Pairs" >> beam.Create([("a", 1), ("b", 3), ("c", 0.5)])
        | beam.Map(lambda update: TimestampedValue(update, 70))
        | "Sliding" >> beam.WindowInto(SlidingWindows(60, 30))
        | recover.with_side_outputs()
    )
    over = sliding.reports | beam.Map(
        lambda report: (report.time, report.hitters, report.guarantee)
    )
    expect(over, "over capacity", [(90, None, "exhausted"), (120, None, "exhausted")])
    expect(sliding.late, "late", [])
    expect(sliding.refused | beam.Map(lambda r: r.element) | beam.Distinct(), "bad", [("c", 0.5)])
    result = pipeline.run()
    result.wait_until_finish()

    assert pq.read_table(tmp_path / "rows").to_pylist() == [heavy]
    counted = counters(result)
    assert counted.items() >= {"updates": 6, "reports": 3, "exhausted": 2, "switches": 2}.items()
    assert counted["refused"] >= 1


def counters(result):
    found = result.metrics().query(MetricsFilter().with_namespace("beam_robust"))["counters"]
    return net((metric.key.metric.name, metric.result) for metric in found)


def test_the_metrics_of_a_streaming_job():
    streaming, stored = cases.JOBS["per_key"], cases.read("job_per_key")
    query = streaming.case.named()(**streaming.case.options, secret=SECRET)
    job = Job(query, streaming.windows).load(stored["state"])
    assert job.send(6, streaming.elements(cases.flat(300, 1)), 100)
    assert not job.send(5, [("a", ("late", 1))], 101)
    updates = job.metrics.get_cumulative()
    counted = {key.metric.name: count for key, count in updates.counters.items()}
    assert counted.items() >= {"updates": 601, "late": 1, "reports": 6, "restores": 2}.items()
    assert "reads" in counted
    assert {"state_bytes", "written_bytes"} <= {key.metric.name for key in updates.distributions}
    assert {key.metric.namespace for key in updates.counters} == {"beam_robust"}


def test_unbounded_input_with_side_outputs():
    stream = (
        Stream()
        .add_elements([TimestampedValue(("a", 5), 10), TimestampedValue(("b", 0.5), 20)])
        .advance_watermark_to(70)
        .add_elements([TimestampedValue(("a", -1), 30)])
        .advance_watermark_to(100)
        .add_elements([TimestampedValue(("a", -4), 40)])
        .advance_watermark_to_infinity()
    )
    SEEN.clear()
    options = PipelineOptions(["--runner=BundleBasedDirectRunner", "--streaming"])
    with beam.Pipeline(options=options) as pipeline:
        updates = pipeline | stream | beam.WindowInto(FixedWindows(60), allowed_lateness=30)
        outputs = updates | br.LpNorm.Globally(every=30).with_side_outputs()
        for name, output in zip(["reports", "late", "refused"], outputs, strict=True):
            _ = output | name >> beam.Map(see, name)
    assert [(report.time, report.value) for report in SEEN["reports"]] == [(30, 5), (90, 4)]
    (late,), (refused,) = SEEN["late"], SEEN["refused"]
    assert (late.element, late.window_start, late.window_end) == (("a", -4), 0, 60)
    assert refused.element == ("b", 0.5)
    assert late.reason and refused.reason


SEEN = {}


def see(element, name):
    # Beam may pickle this function with a copy of its globals.
    sys.modules[__name__].SEEN.setdefault(name, []).append(element)


def test_reading_files_and_summing_for_a_monitor(tmp_path):
    odd, plain = tmp_path / "odd.csv", tmp_path / "plain.parquet"
    odd.write_bytes('Export\nk;d;t;s\n"ő;1,50;03/04/2024 02:00;x\nb;?;;x\n'.encode("cp1250"))
    pq.write_table(pa.table({"k": ["a", "a"]}), plain)
    (bare := tmp_path / "bare.csv").write_text("a,5000\n")
    spelled = br.ReadUpdates(
        files=[odd], key="k", delta="d", time="t", by="s", scale=100, skip_bad_rows=True,
        encoding="cp1250", delimiter=";", header_line=2, quotes=False, decimal=",",
        date_order="dmy", timezone="Europe/Berlin",
    )  # fmt: skip
    headless = br.ReadUpdates(str(bare), key="1", time="2", header=False, time_format="ms")
    monitor, summary = br.RobustLpNorm(secret=SECRET), tmp_path / "summary"

    pipeline = beam.Pipeline("FnApiRunner")
    reports = pipeline | "Odd" >> spelled | br.SparseRecover.PerKey(9, every=1)
    brief = reports | beam.MapTuple(lambda stream, report: (stream, report.time, report.hitters))
    expect(brief, "odd", [("x", 1712102401, [br.Hitter('"ő', 150, 150, 150)])])
    rows = pipeline | "Plain" >> br.ReadUpdates(plain, key="k")
    expect(rows | beam.FlatMap(lambda batch: batch["key"].to_pylist()), "plain", ["a", "a"])
    reports = pipeline | "Bare" >> headless | br.LpNorm.Globally(every=1)
    expect(reports | beam.Map(lambda report: (report.time, report.value)), "bare", [(6, 1)])
    combine = br.SummaryCombineFn(monitor=monitor, secret=SECRET)
    summed = pipeline | beam.Create(UPDATES) | beam.CombineGlobally(combine)
    _ = summed | beam.Map(lambda data: summary.write_bytes(data))
    result = pipeline.run()
    result.wait_until_finish()

    assert counters(result)["bad_rows"] == 1
    monitor.fold(summary=summary.read_bytes())
    assert monitor.report().value == 5


def test_the_monitors_of_the_paper():
    more = {"secret": SECRET, "max_memory": 2**30}
    for monitor, value in [
        (paper.Algorithm2(100, 0.5, universe=50), 7),
        (paper.Algorithm2(length=100, threshold=0.5, p=2, universe=50, norm_budget=9, **more), 5),
        *((kind(100), 5) for kind in (paper.Algorithm4, paper.DenseSparse)),
        (paper.Algorithm4(100, 1, 0.5), 7),
        (paper.DenseSparse(length=100, p=1, error=0.5, **more), 7),
    ]:
        report = feed(monitor, [(1, 1)] * 3 + [(2, -1)] * 4).report()
        assert report.low <= value <= report.high
        assert report.value == pytest.approx(value, rel=0.15)
        assert monitor.nbytes > 0


class Sum:
    def __init__(self, seed):
        self.total = 0

    def update(self, key, delta):
        self.total += delta

    def estimate(self):
        return self.total


@pytest.mark.parametrize(
    "method", [None, "private median", "sketch switching", "computation paths"]
)
def test_robustified(method):
    options = {"method": method, "failure": 1e-3} if method else {}
    robust = paper.Robustified(Sum, error=0.2, chance=0.03, budget=3, secret=SECRET, **options)
    robust.update("a", 100)
    value, low, high, *rest = estimate = robust.estimate()
    assert (value, low, high) == (estimate.value, estimate.low, estimate.high)
    assert low <= 100 <= high
    assert rest == [estimate.budget_left, estimate.guarantee] == [2, "proven"]


def test_robust_count_sketch():
    sketch = paper.RobustCountSketch(error=0.1, budget=50, secret=SECRET)
    sketch.update_many(["a", "b", "c"], [900, -400, 7])
    assert sketch.vote(["a", "b", "c"], sizes=[250, 750]) == [750, -250, 0]


class OwnSketch:
    """Exact, but for a factor. It has only what the protocol `Target` asks for."""

    def __init__(self, factor):
        self.counts, self.factor = np.zeros(10**6, np.int64), factor
        self.used = 1

    def update_many(self, keys, deltas):
        assert keys.dtype == deltas.dtype == np.int64
        np.add.at(self.counts, keys, deltas)
        self.used = max(self.used, keys.max() + 1)

    def report(self):
        counts = self.counts[: self.used]
        norm = self.factor * math.sqrt(counts.astype(float) @ counts)
        heavy = np.flatnonzero(abs(counts) > 0.2 * norm).tolist()
        hitters = [br.Hitter(key, *[int(counts[key])] * 3) for key in heavy]
        return br.Report(None, norm, norm / 1.1, norm / 0.9, hitters, 0, 0, "exhausted")


@pytest.mark.parametrize("name", surface.ATTACKS)
def test_attacking_your_own_sketch(name):
    attack = resolve_name(name)
    if "keys" in surface.recorded()["signatures"][name]["positions"]:
        attack = functools.partial(attack, keys=64)
    promise = Promise(2, 0.1, 0.25, 4)
    assert promise == Promise(p=2, error=0.1, threshold=0.25, exact_keys=4)
    outcome = play(attack, OwnSketch(1), promise, reads=20, seed=1)
    assert outcome.fault is None
    assert 0 < outcome.reads <= min(outcome.rounds, 20)
    assert outcome.unit_updates > 0
    assert isinstance(play(attack, OwnSketch(2), promise, reads=20).fault, str)
