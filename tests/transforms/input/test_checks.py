"""Mistakes show when the pipeline is built, and Beam's own type checks pass."""

from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions, TypeOptions
from apache_beam.testing import test_stream
from apache_beam.transforms.trigger import AccumulationMode, AfterCount, Repeatedly
from apache_beam.transforms.window import (
    FixedWindows,
    GlobalWindows,
    SlidingWindows,
    TimestampedValue,
)
from apache_beam.typehints import typehints

import beam_robust as br
from tests.transforms.harness import BUNDLE_BASED, EMBEDDED, SECRET, counts_of, run, timed


class Event(NamedTuple):
    tenant: str | None
    port: int
    share: float
    client: str


def typed(hint, flags=EMBEDDED):
    pipeline = beam.Pipeline(options=PipelineOptions(flags))
    return pipeline | beam.Create([]).with_output_types(hint)


@pytest.mark.parametrize(
    ("hint", "query", "message"),
    [
        (Event, br.LpNorm.Globally(key="Client"), "none named 'Client'; give key='client'"),
        (Event, br.LpNorm.Globally(key="port", delta="n"), "'client'], with none named 'n'"),
        (Event, br.LpNorm.Globally(), "none named 'key'; choose among them with key="),
        (Event, br.LpNorm.PerKey(key="port"), "none named 'stream'; choose among them with by="),
        (tuple[str, Event], br.LpNorm.PerKey(key=("port", "host")), "none named 'host'"),
    ],
)
def test_a_wrong_field_of_a_schema_fails_when_the_pipeline_is_built(hint, query, message):
    with pytest.raises(ValueError, match=message):
        _ = typed(hint) | query


def test_a_field_called_key_is_never_the_delta():
    def rows():
        return beam.Create([beam.Row(count=5, key=101)])

    with pytest.raises(ValueError, match=r"fields are \['count', 'key'\].* give delta='count'"):
        _ = beam.Pipeline(options=PipelineOptions(EMBEDDED)) | rows() | br.LpNorm.Globally()
    (report,) = run(rows(), br.HeavyHitters.Globally(0.01, delta="count")).reports
    assert counts_of(report) == {101: 5}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key": 0}, "key=0 is neither a field name"),
        ({"key": ()}, "neither a field name"),
        ({"key": len}, "beam.Select"),
        ({"delta": 2}, "delta=2 is not a field name"),
        ({"by": "tenant"}, r"use LpNorm\.PerKey"),
    ],
)
def test_a_field_option_of_the_wrong_kind_is_refused(options, message):
    with pytest.raises(TypeError, match=message):
        br.LpNorm.Globally(**options)


@pytest.mark.parametrize(
    ("hint", "fields", "stream"),
    [
        (tuple[str, tuple[int, int]], {}, str),
        (tuple[tuple[bytes, int], str], {}, tuple[bytes, int]),
        (Event, {"key": "client", "by": "tenant"}, str),
        (Event, {"key": "client", "by": ("port", "tenant")}, tuple[int, str]),
        (Event, {"key": "client", "by": "share"}, typehints.Any),  # 2.0 comes back as 2.
        (pa.Table, {}, typehints.Any),
    ],
)
def test_per_key_keeps_the_type_of_the_stream(hint, fields, stream):
    reports = typed(hint) | br.DistinctCount.PerKey(**fields)
    assert reports.element_type == typehints.Tuple[typehints.normalize(stream), br.Report]


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("keyed", [True, False])
def test_the_strictest_type_checks_pass_with_side_outputs(bounded, keyed, capsys):
    events = [Event("t", 80, 2.0, "a"), Event("t", 80, 0.5, "b")]
    if bounded:
        source = beam.Create(events)
    else:
        source = test_stream.TestStream().add_elements(
            [TimestampedValue(event, 1) for event in events]
        )
        source.advance_watermark_to(20).advance_watermark_to_infinity()
    fields = {"key": "client", "delta": "share"}
    query = br.LpNorm.PerKey(by="tenant", **fields) if keyed else br.LpNorm.Globally(**fields)
    flags = [*(EMBEDDED if bounded else BUNDLE_BASED), "--runtime_type_check"]
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        updates = pipeline | source.with_output_types(Event)
        if not bounded:
            updates |= beam.WindowInto(FixedWindows(10))
        checks = pipeline.options.view_as(TypeOptions)  # A TestStream itself would not pass.
        checks.type_check_strictness = "ALL_REQUIRED"
        reports, _, refused = updates | query.with_side_outputs()
        rows = reports | br.ToRows()
        _ = rows | beam.Map(lambda row: print(row["stream"], row["value"])).with_output_types(None)
        _ = refused | beam.Map(lambda bad: print(bad.element.client)).with_output_types(None)
        if not bounded:
            checks.type_check_strictness = "DEFAULT_TO_ANY"
    assert set(capsys.readouterr().out.splitlines()) == {"t 2.0" if keyed else "None 2.0", "b"}


def test_a_summary_passes_the_type_checks_at_run_time(capsys):
    combine = br.SummaryCombineFn(br.RobustLpNorm(secret=SECRET), SECRET)
    with beam.Pipeline(options=PipelineOptions([*EMBEDDED, "--runtime_type_check"])) as pipeline:
        updates = pipeline | beam.Create([("s", "a")]).with_output_types(tuple[str, str])
        summaries = updates | beam.CombinePerKey(combine)
        _ = summaries | beam.Map(lambda pair: print(type(pair[1]))).with_output_types(None)
    assert capsys.readouterr().out == "<class 'bytes'>\n"


def test_the_output_is_checked_against_the_next_step():
    with pytest.raises(beam.typehints.TypeCheckError, match="Report"):
        _ = typed(str) | br.LpNorm.Globally() | beam.Map(len).with_input_types(str)


def triggered(mode, **options):
    options = options or {"trigger": Repeatedly(AfterCount(1))}
    windows = beam.WindowInto(FixedWindows(10), accumulation_mode=mode, **options)
    return typed(tuple[str, int]) | windows


@pytest.mark.parametrize("options", [{}, {"allowed_lateness": 5}])
def test_panes_that_repeat_earlier_ones_are_refused_even_after_other_steps(options):
    sums = triggered(AccumulationMode.ACCUMULATING, **options) | "Sum" >> beam.CombinePerKey(sum)
    with pytest.raises(ValueError, match="'Sum/GroupByKey' groups under an accumulating"):
        _ = sums | "Again" >> beam.WindowInto(GlobalWindows()) | br.HeavyHitters.Globally(0.01)


def test_triggers_that_repeat_nothing_are_taken():
    sums = triggered(AccumulationMode.DISCARDING) | beam.CombinePerKey(sum)
    for updates in sums, triggered(AccumulationMode.ACCUMULATING) | beam.Reshuffle():
        assert (updates | br.LpNorm.Globally()).element_type is br.Report


OWN = ["--input=a", "--input=b"]  # A program's own flags reach Beam too.
CHECKPOINTS, FINISH = "--checkpointing_interval=1000", "--finish_bundle_before_checkpointing"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--dataflow_service_options=streaming_mode_at_least_once"], "count twice"),
        (["--experiments=streaming_mode_at_least_once"], "count twice"),
        ([CHECKPOINTS, FINISH, "--checkpointing_mode=AT_LEAST_ONCE"], "count twice"),
        ([CHECKPOINTS], f"give {FINISH}"),
        (["--checkpointing_interval", "1000", f"{FINISH}=false"], f"give {FINISH}"),
    ],
)
def test_options_that_repeat_or_delay_updates_are_refused_in_a_streaming_job(flags, message):
    query = br.LpNorm.Globally(every=1)
    _ = typed(str, [*EMBEDDED, *flags]) | query
    with pytest.raises(ValueError, match=message):
        _ = typed(str, [*BUNDLE_BASED, *flags]) | query


def test_options_are_also_checked_as_keywords():
    def build(**options):
        pipeline = beam.Pipeline(options=PipelineOptions([*BUNDLE_BASED, *OWN], **options))
        return pipeline | beam.Create([]) | br.LpNorm.Globally(every=1)

    build(checkpointing_interval=-1)
    build(checkpointing_interval=1000, finish_bundle_before_checkpointing=True)
    with pytest.raises(ValueError, match=FINISH):
        build(checkpointing_interval=1000)


def test_unbounded_input_is_refused_where_direct_runner_could_pick_fn_api_runner():
    query = br.LpNorm.Globally(every=1, budget=5)
    updates = typed(str, ["--runner=DirectRunner"])
    _ = updates | "Bounded" >> query
    _ = updates.pipeline | test_stream.TestStream() | "Kept to the watermark" >> query
    topic = beam.io.ReadFromPubSub("projects/project/topics/topic")
    _ = updates.pipeline | topic | "Also kept to it" >> query
    updates.is_bounded = False
    with pytest.raises(ValueError, match=r"falls back to FnApiRunner.*PrismRunner"):
        _ = updates | query


@pytest.mark.parametrize(
    ("windows", "every"),
    [(GlobalWindows(), 7), (FixedWindows(60), None), (SlidingWindows(60, 30), None)],
)
def test_elements_without_timestamps_are_refused_where_time_matters(windows, every):
    def source(root):
        created = root | beam.Create(["a", pa.table({"key": ["b"], "timestamp": [3]})])
        grouped = root | "Pairs" >> beam.Create([("c", 1)]) | beam.CombinePerKey(sum)
        return (created, grouped) | beam.Flatten()

    query = br.DistinctCount.Globally(every=every).with_side_outputs()
    result = run(beam.ptransform_fn(source)(), query, beam.WindowInto(windows))
    assert result.reports == []
    assert {type(letter.element) for letter in result.refused} == {str, pa.Table, tuple}
    assert all("have no timestamps" in letter.reason for letter in result.refused)


def test_the_hints_for_missing_timestamps_work():
    table = pa.table({"key": ["a"], "time": pa.array([3], pa.timestamp("s"))})
    source = beam.Create([0]) | beam.FlatMap(lambda _: [table, TimestampedValue("b", 3)])
    (report,) = run(source, br.DistinctCount.Globally(every=7)).reports
    assert (report.time, report.value) == (7, 2)


def test_a_column_that_is_nearly_the_time_is_refused_where_time_matters():
    table = pa.table({"key": ["a"], "Time": pa.array([3], pa.timestamp("s"))})
    assert run([table], br.DistinctCount.Globally()).reports[0].value == 1
    with pytest.raises(Exception, match="'Time' is not called 'time'"):
        run([table], br.DistinctCount.Globally(every=7))


@pytest.mark.parametrize(
    ("windows", "options"),
    [(FixedWindows(60), {}), (GlobalWindows(), {"every": 1, "expire_after": 30})],
)
def test_a_deletion_may_miss_its_insertion_where_counts_start_again(windows, options):
    events = [(0, ("a", 5)), (61, ("a", -5)), (61, ("b", 6))]
    query = br.LpNorm.Globally(p=1, deletions="matched", **options)
    reports = run(timed(events), query, beam.WindowInto(windows)).reports
    assert [(report.low, report.high) for report in reports] == [(5, 5), (11, 11)]
