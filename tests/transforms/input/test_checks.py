"""Mistakes show when the pipeline is built, and Beam's own type checks pass."""

import warnings
from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions, TypeOptions
from apache_beam.testing import test_stream
from apache_beam.transforms.trigger import AccumulationMode, AfterCount, Repeatedly
from apache_beam.transforms.window import FixedWindows, GlobalWindows, TimestampedValue
from apache_beam.typehints import typehints

import beam_robust as br
from tests.transforms.harness import BUNDLE_BASED, EMBEDDED, SECRET, counts_of, run

pytestmark = pytest.mark.filterwarnings("error::beam_robust.warning.BeamRobustWarning")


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
def test_panes_that_repeat_earlier_ones_get_a_warning_even_after_other_steps(options):
    sums = triggered(AccumulationMode.ACCUMULATING, **options) | "Sum" >> beam.CombinePerKey(sum)
    with pytest.warns(br.BeamRobustWarning, match="'Sum/GroupByKey' groups under an accumulating"):
        _ = sums | "Again" >> beam.WindowInto(GlobalWindows()) | br.HeavyHitters.Globally(0.01)


def test_triggers_that_repeat_nothing_get_no_warning():
    with warnings.catch_warnings(record=True, action="always") as caught:
        _ = triggered(AccumulationMode.DISCARDING) | beam.CombinePerKey(sum) | br.LpNorm.Globally()
        _ = triggered(AccumulationMode.ACCUMULATING) | beam.Reshuffle() | br.LpNorm.Globally()
    assert [warning for warning in caught if warning.category is br.BeamRobustWarning] == []


@pytest.mark.parametrize("flag", ["dataflow_service_options", "experiments"])
def test_at_least_once_delivery_gets_a_warning_on_unbounded_input_only(flag):
    query = br.LpNorm.Globally(every=1)
    updates = typed(str, [*BUNDLE_BASED, f"--{flag}=streaming_mode_at_least_once"])
    _ = updates | "Bounded" >> query
    updates.is_bounded = False
    with pytest.warns(br.BeamRobustWarning, match="counts twice"):
        _ = updates | query


def test_direct_runner_gets_a_warning_on_unbounded_input_only():
    query = br.LpNorm.Globally(every=1, budget=5)
    updates = typed(str, ["--runner=DirectRunner"])
    _ = updates | "Bounded" >> query
    _ = updates.pipeline | test_stream.TestStream() | "Kept to the watermark" >> query
    updates.is_bounded = False
    with pytest.warns(br.BeamRobustWarning, match="fall back to FnApiRunner.*PrismRunner"):
        _ = updates | query


@pytest.mark.parametrize(
    "source",
    [
        beam.Create(["a"]),
        beam.Create(["a"]) | beam.WindowInto(FixedWindows(60)),
        beam.Create([pa.table({"key": ["a"]})]),
        beam.Create([("a", 1)]) | beam.CombinePerKey(sum),
    ],
    ids=["created", "windowed", "table", "grouped"],
)
def test_ticks_without_timestamps_get_a_warning(source):
    with pytest.warns(br.BeamRobustWarning, match="these elements have no timestamps"):
        (report,) = run(source, br.DistinctCount.Globally(every=7)).reports
    assert report.value == 1


def test_the_hints_for_missing_timestamps_work():
    table = pa.table({"key": ["a"], "time": pa.array([3], pa.timestamp("s"))})
    source = beam.Create([0]) | beam.FlatMap(lambda _: [table, TimestampedValue("b", 3)])
    (report,) = run(source, br.DistinctCount.Globally(every=7)).reports
    assert (report.time, report.value) == (7, 2)


def test_a_column_that_is_nearly_the_time_gets_a_warning_where_time_matters():
    table = pa.table({"key": ["a"], "Time": pa.array([3], pa.timestamp("s"))})
    run([table], br.DistinctCount.Globally())
    with pytest.warns(br.BeamRobustWarning, match="'Time' is not called 'time'"):
        run([table], br.DistinctCount.Globally(every=7))
