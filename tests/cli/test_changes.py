from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from beam_robust.cli.engines import Engines
from beam_robust.robust.questions.heavy_changes import HeavyChanges
from beam_robust.robust.timeline.schedule import MICROS, TickSchedule
from beam_robust.updates.keyring import Keyring
from tests.truth import assert_hitter_promises

SALES = "changes sales.csv --key item --delta n --time time --window 1h --top 5"


def counts(report):
    return {hitter["key"]: hitter["count"] for hitter in report["hitters"]}


@pytest.mark.parametrize("more", ["", "--runner=FnApiRunner"])
def test_each_window_is_compared_with_the_one_before_until_the_input_ends(cli, more):
    reports = cli(f"{SALES} --format jsonl {more}").reports
    assert list(map(counts, reports)) == [{"tea": 5, "jam": 5}, {"tea": -7, "jam": -5}]
    assert [(report["value"], report["total"]) for report in reports] == [(10, 10), (12, -12)]


def test_the_table_and_the_page_say_that_counts_are_changes(cli, tmp_path):
    table = cli(f"{SALES} --html page.html").out
    assert "Total of changes 12, net change -12" in table
    for text in table, (tmp_path / "page.html").read_text():
        assert "Top 5 changes of item values" in text and "Each count is a change" in text


@pytest.mark.parametrize("flags", ["", "--time time --window 1h --slide 25m"])
def test_windows_that_cannot_be_compared_are_refused(cli, flags):
    run = cli(f"changes sales.csv --key item --top 5 {flags}")
    assert run.status == 2 and "give a --window" in run.err


@pytest.mark.parametrize(("p", "slide"), [(1, 4), (2, 2)])
def test_sketched_changes_keep_their_promises(p, slide):
    rng = np.random.default_rng(0)
    times = rng.integers(0, 12, 30_000)
    keys = np.where(rng.random(30_000) < 0.2, -(times // 3), rng.integers(1, 5000, 30_000))
    schedule = TickSchedule(4 * MICROS, slide * MICROS)
    plan = schedule.plan(HeavyChanges._make_plan, {"threshold": 0.1, "p": p, "exact_keys": 50})
    engines = Engines(plan, Keyring(b"fixed"), schedule, keyed=False)
    engines.add(pa.record_batch({"key": keys, "time": pa.array(times, pa.timestamp("s"))}))
    results = engines.finish()
    assert [result.window_start for result in results] == list(range(slide - 4, 12, slide))
    for result in results:
        since = times - result.window_start
        changes = Counter(keys[(since >= 0) & (since < 4)].tolist())
        changes.subtract(keys[(since >= -4) & (since < 0)].tolist())
        assert result.report.guarantee in ("proven", "calibrated") and result.report.hitters
        assert_hitter_promises(result.report, changes, p, 0.1)


@pytest.mark.parametrize("slide", [10, 5])
def test_a_pause_reports_no_later_window_and_changes_none(slide):
    schedule = TickSchedule(10 * MICROS, slide * MICROS, every=5 * MICROS)
    plan, ends = schedule.plan(HeavyChanges._make_plan, {"top": 5}), []
    for pauses in False, True:
        engines, results = Engines(plan, Keyring(), schedule, keyed=False), []
        for second, key in (1, "a"), (7, "b"), (12, "a"), (18, "c"):
            results += engines.advance(second * MICROS)
            engines.add(pa.record_batch({"key": [key]}), second * MICROS)
            if pauses:
                assert {result.time for result in engines.pause()} == {second // 5 * 5 + 5}
        ends.append(results + engines.finish(18 * MICROS))
    assert ends[0] == ends[1] and ends[0][-1].time == 20
    (second_window,) = (r.report for r in ends[0] if (r.window_start, r.time) == (10, 20))
    assert {hit.key: hit.count for hit in second_window.hitters} == {"b": -1, "c": 1}
