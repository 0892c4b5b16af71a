"""The final report on a window, and the expiry of idle streams."""

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.transforms.window import FixedWindows

import beam_robust as br
from beam_robust.robust.timeline.schedule import END_OF_TIME, MICROS
from tests.transforms.harness import SECRET, Watermark, run, run_stream, timed
from tests.transforms.streaming.stages import Stages

OPTIONS = {"every": 1, "secret": SECRET}


def timeline(reports):
    return [(report.time, report.value, report.final) for report in reports]


def test_each_window_ends_with_one_final_report_whether_bounded_or_not():
    events = [(1, ("a", 1)), Watermark(5), (11, ("a", 2)), Watermark(15), (19, ("a", 4))]
    events += [Watermark(20), Watermark(21)]
    query, windows = br.LpNorm.Globally(every=5, final=True), beam.WindowInto(FixedWindows(10))
    expected = [(5, 1, False), (10, 1, True), (15, 2, False), (20, 6, True)]
    assert timeline(run_stream(events, query, windows).reports) == expected
    assert timeline(run(timed(events), query, windows).reports) == expected


def test_the_final_report_waits_for_the_allowed_lateness():
    stages = Stages(br.LpNorm.Globally(final=True), window=10, lateness=5)
    assert timeline(stages.tick([("a", 1)])) == [(10, 1, False)]
    assert stages.advance(14) == []
    assert timeline(report for _, report in stages.advance(15)) == [(15, 1, True)]
    assert not stages.engines.cells and not stages.engines.timers


def test_no_report_is_final_unless_asked_for():
    assert timeline(Stages(br.LpNorm.Globally(), window=10).tick([("a", 1)])) == [(10, 1, False)]


def test_the_global_window_ends_with_its_input():
    query, expected = br.LpNorm.Globally(final=True, **OPTIONS), [(1, 3, False), (1, 3, True)]
    stages = Stages(query)
    reports = stages.tick([("a", 3)]) + [r for _, r in stages.advance(END_OF_TIME // MICROS + 1)]
    assert timeline(reports) == expected
    assert sorted(timeline(run([("a", 3)], query).reports)) == expected
    assert timeline(run([("a", 3)], br.LpNorm.Globally(final=True)).reports) == [(None, 3, True)]


@pytest.mark.parametrize("ticks", [1, 2])
def test_a_final_report_from_the_sketch_spends_nothing(forgetful, ticks):
    stages = Stages(br.LpNorm.Globally(final=True, exact_keys=64, **OPTIONS), window=10)
    for tick in range(ticks):
        (last,) = stages.tick([pa.table({"key": range(3000), "delta": [5**tick] * 3000})])
    ((_, final),) = stages.advance(10)
    assert (final.guarantee, final.final) == ("proven" if ticks == 1 else "calibrated", True)
    assert (final.value, final.budget_left) == (last.value, last.budget_left)


def test_an_idle_stream_leaves_nothing_behind():
    stages = Stages(br.LpNorm.PerKey(expire_after=3, **OPTIONS))
    stages.tick([(stream, ("a", 1)) for stream in range(20)])
    for _ in range(2):
        stages.tick([("busy", ("a", 1))])
    assert len(stages.engines.cells) == len(stages.engines.timers) == 21
    assert [report.value for report in stages.tick([("busy", ("a", 1))])] == [3]
    assert len(stages.engines.cells) == len(stages.engines.timers) == 1
    assert [report.value for report in stages.tick([(0, ("a", 1))])] == [1]


def test_expiry_depends_on_event_time_alone():
    events = [(time, ("a", 1)) for time in (0, 3, 7, 8, 900)]
    query = br.LpNorm.Globally(expire_after=3, final=True, **OPTIONS)
    expected = [(1, 1, False), (4, 2, False), (7, 2, True), (8, 1, False), (9, 2, False)]
    expected += [(12, 2, True), (901, 1, False), (904, 1, True)]
    assert timeline(run(timed(events), query).reports) == expected
    for watermarks in [1000], [*range(15), 1000]:
        stages = Stages(query)
        for time, update in events:
            stages.send([update], time)
        assert timeline(r for time in watermarks for _, r in stages.advance(time)) == expected
        assert not stages.engines.cells


@pytest.mark.parametrize("keys", [1, 3000])
def test_report_times_never_go_back_after_an_expiry(keys):
    stages = Stages(br.LpNorm.PerKey(1, every=10, final=True, expire_after=15, secret=SECRET))
    reports = []
    for count in 1, keys, 1:
        stages.send([("s", pa.table({"key": range(count)}))], time=12)
        reports += [report for _, report in stages.advance(100)]
    assert [report.time for report in reports] == [20, 35, 40, 55, 60, 75]
    assert [report.value for report in reports[::2]] == [1, keys, 1]


def test_a_stream_that_was_dense_does_not_get_its_budget_back(forgetful):
    stages = Stages(br.LpNorm.PerKey(expire_after=1, exact_keys=64, budget=3, **OPTIONS))
    reports = []
    for _ in range(5):
        for growth in 1, 9:
            table = pa.table({"key": range(1500), "delta": [growth] * 1500})
            reports += stages.tick([("s", table)])
        stages.tick([])
        assert 0 < sum(len(v) for c in stages.engines.cells.values() for v in c["header"]) < 1000
        assert stages.meter.held < 4000
    assert [report.total for report in reports] == [1500, 15_000] * 5
    assert [report.budget_left for report in reports] == sorted(
        (report.budget_left for report in reports), reverse=True
    )
    assert (reports[1].guarantee, reports[-1].guarantee) == ("calibrated", "exhausted")


@pytest.mark.parametrize(
    ("options", "window"),
    [({"every": 1, "expire_after": 5}, 10), ({"every": 10, "expire_after": 5}, None)],
)
def test_an_expiry_that_cannot_work_is_refused(options, window):
    with pytest.raises(ValueError, match="expire_after is for the global window"):
        Stages(br.LpNorm.PerKey(**options), window)


@pytest.mark.parametrize("options", [{"final": "yes"}, {"expire_after": "1h"}, {"expire_after": 0}])
def test_a_bad_option_is_named(options):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(options))}="):
        br.LpNorm.PerKey(**options)
