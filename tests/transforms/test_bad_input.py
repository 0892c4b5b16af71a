import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.runner import PipelineRunner
from apache_beam.transforms.window import FixedWindows, Sessions, SlidingWindows

import beam_robust as br
from tests.transforms.harness import EMBEDDED, Watermark, counts_of, run, run_stream, streamed

LIMIT = 2**60 - 1


def recover(per_key=False, **options):
    query = br.SparseRecover.PerKey if per_key else br.SparseRecover.Globally
    return query(10, **options).with_side_outputs()


def build(transform, source=None, windows=None, runner=None):
    pipeline = beam.Pipeline(runner, PipelineOptions(EMBEDDED))
    updates = pipeline | "Source" >> (source or beam.Create([("a", 1)]))
    return (updates | beam.WindowInto(windows) if windows else updates) | transform


@pytest.mark.parametrize(
    ("element", "message"),
    [
        (("a", 2.5), "delta 2.5 for key 'a' is not a whole number"),
        (pa.table({"key": ["a", None]}), "key None cannot be counted"),
        ((1, 2, 3), r"element \(1, 2, 3\) is a tuple of 3, not \(key, delta\)"),
    ],
)
def test_a_bad_element_fails_the_job_with_its_name(element, message):
    with pytest.raises(Exception, match=message):
        run([("b", 1), element], br.LpNorm.Globally())


def test_bad_elements_go_to_the_side_output_and_the_rest_is_counted():
    bad = [
        (None, 1),
        ("a", 2.5),
        ("a", None),
        ("a", "x"),
        ("a", 2**63),
        ([], 1),
        None,
        {1},
        (1, 2, 3),
    ]
    result = run([("a", 1), *bad, ("a", 2)], recover())
    assert counts_of(result.reports[0]) == {"a": 3}
    assert sorted(map(repr, bad)) == sorted(repr(letter.element) for letter in result.refused)
    assert (result.counters["updates"], result.counters["refused"]) == (2, len(bad))


def test_bad_streams_are_refused():
    bad = [(None, ("a", 1)), ([], ("a", 1)), (float("nan"), ("a", 1)), ("s", None), ("s",)]
    table = pa.table({"stream": ["s", None], "key": ["a", "b"]})
    result = run([("s", ("a", 1)), table, *bad], recover(per_key=True))
    assert [(stream, counts_of(report)) for stream, report in result.reports] == [("s", {"a": 2})]
    assert len(result.refused) == len(bad) + 1


def test_bad_rows_are_refused_once_however_many_windows_there_are():
    times = pa.array([1, 1, 1, None, 2**60], pa.timestamp("s"))
    table = pa.table({"key": ["a", None, "c", "d", "e"], "delta": [1, 1, 0.5, 1, 1], "time": times})
    result = run([table], recover(), beam.WindowInto(SlidingWindows(10, 5)))
    assert [counts_of(report) for report in result.reports] == [{"a": 1}] * 2
    reasons = {letter.element["key"]: letter.reason.split()[0] for letter in result.refused}
    assert reasons == {None: "key", "c": "delta", "d": "time", "e": "time"}
    assert len(result.refused) == 4


def test_a_bad_row_is_refused_in_a_batch_of_any_column_types():
    table = pa.table({"key": pa.array(["a", None, "b"], pa.string_view())})
    result = run([table], recover())
    assert (counts_of(result.reports[0]), len(result.refused)) == ({"a": 1, "b": 1}, 1)


def test_a_batch_of_the_wrong_shape_is_refused_whole():
    tables = [pa.table({"name": ["a"]}), pa.table({"key": ["a"], "time": [5]})]
    reasons = sorted(letter.reason for letter in run(tables, recover()).refused)
    assert "none named 'key'" in reasons[1]
    assert "cast it to an Arrow timestamp" in reasons[0]


def test_counts_past_the_limit_are_never_wrapped():
    with pytest.raises(Exception, match="limit"):
        run([("a", LIMIT)] * 16 + [("a", 17)], br.LpNorm.Globally(shards=2))


def test_a_tick_that_passes_the_limit_is_refused_and_the_stream_goes_on():
    events = [(0, ("a", LIMIT)), Watermark(1), (1, ("a", 1)), Watermark(2), (2, ("a", -5))]
    result = run_stream(events, recover(every=1, budget=5))
    assert [(r.time, counts_of(r)) for r in result.reports] == [
        (1, {"a": LIMIT}),
        (3, {"a": LIMIT - 5}),
    ]
    assert [letter.element for letter in result.refused] == [("a", 1)]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"p": 3}, ValueError, "p"),
        ({"every": 0}, ValueError, "every=0"),
        ({"every": 0.0015}, ValueError, "milliseconds"),
        ({"every": float("nan")}, ValueError, "every=nan"),
        ({"every": "1m"}, TypeError, "give seconds"),
        ({"shards": 0}, ValueError, "shards=0"),
        ({"secret": b""}, ValueError, "secret is empty"),
        ({"secret": 7}, TypeError, "give bytes"),
        ({"evry": 1}, TypeError, "evry"),
        ({"error": 0.001, "max_memory": 10**6}, ValueError, "max_memory"),
    ],
)
def test_bad_options_are_refused_at_construction(options, error, message):
    with pytest.raises(error, match=message):
        br.LpNorm.Globally(**options)


def test_a_query_must_be_global_or_per_key():
    with pytest.raises(TypeError, match=r"HeavyHitters\.Globally"):
        br.HeavyHitters(threshold=0.1)


def test_merging_windows_are_refused():
    with pytest.raises(ValueError, match="Sessions merges windows"):
        build(br.LpNorm.Globally(), windows=Sessions(10))


def test_windows_with_gaps_are_refused():
    with pytest.raises(ValueError, match="leave gaps"):
        build(br.LpNorm.Globally(), windows=SlidingWindows(10, 60))


def test_unbounded_input_is_refused_on_the_runner_that_fires_timers_early():
    with pytest.raises(ValueError, match="FnApiRunner fires timers ahead"):
        build(br.LpNorm.Globally(), streamed([]), FixedWindows(10))


def test_dask_is_refused():
    class DaskRunner(PipelineRunner):
        pass

    with pytest.raises(ValueError, match="DaskRunner has no state"):
        build(br.LpNorm.Globally(), runner=DaskRunner())


def test_an_endless_window_must_state_its_ticks_and_needs_no_budget():
    with pytest.raises(ValueError, match="every="):
        build(br.LpNorm.Globally(), streamed([]))
    build(query := br.LpNorm.Globally(every=1), streamed([]), runner="BundleBasedDirectRunner")
    assert query.display_data()["budget"] == 10_000


@pytest.mark.parametrize(
    ("every", "windows", "budget"),
    [
        (None, None, 1),
        (1, None, 10_000),
        (7, FixedWindows(60), 9),
        (1, FixedWindows(86400), 10_000),
    ],
)
def test_the_default_budget_is_no_more_than_the_ticks_of_a_window(every, windows, budget):
    query = br.LpNorm.Globally(every=every)
    build(query, windows=windows)
    assert query.display_data()["budget"] == budget
