from collections import Counter

import apache_beam as beam
import polars as pl
import pyarrow as pa
import pytest
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms.window import FixedWindows, GlobalWindows, SlidingWindows

import beam_robust as br
from tests.transforms.harness import EMBEDDED, Watermark, run, run_stream, timed, true_counts

SECRET = b"summary"
UPDATES = [(number % 3000, 1) for number in range(9000)] + [("heavy", 5000), (7, -3)]


def new_monitor(secret=SECRET, exact_keys=100):
    return br.RobustHeavyHitters(0.2, budget=10, exact_keys=exact_keys, secret=secret)


def new_fn(**options):
    fn = br.SummaryCombineFn(new_monitor(**options), SECRET)
    fn.setup()
    return fn


def summed(fn, updates):
    accumulator = fn.create_accumulator()
    for update in updates:
        accumulator = fn.add_input(accumulator, update)
    return accumulator


def answer(summary, **options):
    monitor = new_monitor(**options)
    monitor.fold(summary)
    return monitor.report()


def test_a_monitor_answers_for_what_beam_summed():
    def digest(summary):
        report = answer(summary)
        return report.guarantee, report.total, [hitter.key for hitter in report.hitters]

    with beam.Pipeline(argv=EMBEDDED) as pipeline:
        fn = br.SummaryCombineFn(new_monitor(), SECRET)
        reports = pipeline | beam.Create(UPDATES) | beam.CombineGlobally(fn) | beam.Map(digest)
        assert_that(reports, equal_to([("proven", 13_997, ["heavy"])]))


def test_stored_and_merged_accumulators_keep_every_update():
    fn, truth = new_fn(exact_keys=5000), Counter()
    for key, delta in UPDATES:
        truth[key] += delta
    coder = fn.get_accumulator_coder()
    stored = [coder.encode(summed(fn, part)) for part in (UPDATES[:10], [], UPDATES[10:])]
    first, *others = map(coder.decode, stored)
    merged = fn.merge_accumulators([first, *others])
    assert [coder.encode(other) for other in others] == stored[1:]
    assert fn.extract_output(merged) == fn.extract_output(merged)
    report = answer(fn.extract_output(merged), exact_keys=5000)
    assert (report.guarantee, report.value) == ("exact", truth.total())


def test_a_summary_counts_once_and_its_list_needs_no_shared_secret():
    fn, monitor = new_fn(), new_monitor(b"another")
    first, twin = (fn.extract_output(summed(fn, [("a", 3)])) for _ in range(2))
    monitor.fold(first)
    monitor.fold(twin)
    with pytest.raises(ValueError, match="folded before"):
        monitor.fold(first)
    assert monitor.report().total == 6


def test_no_input_is_an_empty_summary():
    fn = new_fn()
    assert answer(fn.extract_output(fn.merge_accumulators([]))).value == 0


def test_a_summary_for_another_monitor_is_refused_and_changes_nothing():
    fn, monitor = new_fn(), br.RobustLpNorm(secret=SECRET)
    monitor.update("a")
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match="different kind"):
        monitor.fold(fn.extract_output(summed(fn, UPDATES)))
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(("bad", "cause"), [((1, 2, 3), "not .key, delta"), (("a", 2.5), "2.5")])
def test_a_bad_element_is_named(bad, cause):
    fn = new_fn()
    with pytest.raises((TypeError, ValueError), match=cause):
        fn.extract_output(summed(fn, [bad]))


def test_a_summary_past_the_limit_changes_nothing():
    fn, monitor = new_fn(), new_monitor()
    monitor.update_many(range(200))
    before = monitor.to_bytes()
    with pytest.raises(OverflowError, match="limit"):
        monitor.fold(fn.extract_output(summed(fn, [("z", 2**60 - 1)])))
    assert monitor.to_bytes() == before


def test_swapped_arguments_do_not_show_the_secret():
    with pytest.raises(TypeError, match=r"^a bytes is no monitor, such as [\w(.)]+$"):
        br.SummaryCombineFn(SECRET, new_monitor())


def timed_table(events):
    times, updates = zip(*events, strict=True)
    keys, deltas = zip(*updates, strict=True)
    return pa.table({"key": keys, "delta": deltas, "time": pa.array(times, pa.timestamp("s"))})


EVENTS = [(time * 7 % 30, (time % 3, time + 1)) for time in range(12)]


def totals_by_window(result):
    assert len({seen.window for seen in result.seen}) == len(result.seen)
    return {seen.window: answer(seen.value).total for seen in result.seen}


@pytest.mark.parametrize(
    ("windows", "shape"),
    [(GlobalWindows(), ()), (FixedWindows(10), (10,)), (SlidingWindows(25, 10), (25, 10))],
)
def test_each_row_is_summarized_once_in_each_window_of_its_time(windows, shape):
    table = timed_table(EVENTS)
    events = [(3, table), (50, table.to_pandas()), (0, pl.from_arrow(table)), *EVENTS]
    truth = {
        w: sum(counts.values()) for (w, _), counts in true_counts(4 * EVENTS, 100, *shape).items()
    }
    summarize, into = br.Summarize(new_monitor(), SECRET), beam.WindowInto(windows)
    assert totals_by_window(run(timed(events), summarize, into)) == truth
    if shape:
        steps = [*events, *map(Watermark, range(5, 70, 5))]
        assert totals_by_window(run_stream(steps, summarize, into)) == truth


def test_a_combine_fn_refuses_rows_with_times_of_their_own():
    with pytest.raises(ValueError, match=r"column 'time'.* use beam_robust\.Summarize"):
        summed(new_fn(), [timed_table(EVENTS)])


def test_summarize_refuses_elements_without_timestamps_in_windows():
    with pytest.raises(Exception, match="have no timestamps"):
        run(
            beam.Create(["a"]),
            br.Summarize(new_monitor(), SECRET),
            beam.WindowInto(FixedWindows(9)),
        )


@pytest.mark.parametrize("question", ["top", "distinct"])
def test_days_roll_up_into_a_week(question):
    def monitor():
        options = {"deletions": "none", "exact_keys": 100, "secret": SECRET}
        if question == "top":
            return br.RobustHeavyHitters(0.05, **options)
        return br.RobustDistinctCount(0.3, **options)

    days = [[*range(2000 * day, 2000 * day + 4000), *[-1] * 500] for day in range(7)]
    events = [(day, pa.table({"key": keys})) for day, keys in enumerate(days)]
    steps = (
        "Days" >> br.Summarize(monitor(), SECRET)
        | beam.WindowInto(FixedWindows(7))
        | "Week" >> br.Summarize(monitor(), SECRET)
    )
    (summary,) = run(timed(events), steps, "Daily" >> beam.WindowInto(FixedWindows(1))).reports
    (week := monitor()).fold(summary)
    report = week.report()
    assert (report.guarantee, report.total) == ("proven", 7 * 4500)
    if question == "top":
        assert [(hit.key, hit.low <= 3500 <= hit.high) for hit in report.hitters] == [(-1, True)]
    else:
        assert report.low <= 16_001 <= report.high


def test_a_damaged_or_foreign_summary_is_not_counted_as_a_key():
    fn, other = new_fn(), br.SummaryCombineFn(new_monitor(), b"another")
    other.setup()
    summary = fn.extract_output(summed(fn, ["a"]))
    assert answer(fn.extract_output(summed(fn, [summary, (summary, 1), "a"]))).total == 3
    with pytest.raises(br.StoredStateError):
        summed(fn, [summary[:-1]])
    with pytest.raises(ValueError, match="different secret"):
        summed(other, [summary])
