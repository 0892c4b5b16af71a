"""Every shape of element gives the same counts, and nothing is read by guesswork."""

import dataclasses
import tracemalloc
from collections import Counter, namedtuple
from datetime import datetime

import apache_beam as beam
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import beam_robust as br
from tests.transforms.harness import SECRET, counts_of, run

EVENTS = [
    {"change": 5, "tenant": "t", "port": 80, "client": "a"},
    {"change": -5, "tenant": "t", "port": 80, "client": "a"},
    {"change": 3, "tenant": "t", "port": 443, "client": "a"},
    {"change": 2, "tenant": "a tenant with a long name", "port": 80, "client": "b"},
]


def record_of(make_class, fields):
    """Beam pickles some elements to measure them, so their class must be found by its name."""
    name = "_".join([make_class.__name__, *fields])
    kind = globals().setdefault(name, make_class(name, list(fields)))
    kind.__module__ = __name__
    return kind(**fields)


def named_tuple(fields):
    return record_of(namedtuple, fields)


def data_class(fields):
    return record_of(dataclasses.make_dataclass, fields)


def row(fields):
    return beam.Row(**fields)


def arrow_table(records):
    return pa.Table.from_pylist(records)


def arrow_batch(records):
    return pa.RecordBatch.from_pylist(records)


TABLES = [arrow_table, arrow_batch, pd.DataFrame, pl.DataFrame]
ORDERED = [row, named_tuple, data_class]


def in_every_form(records):
    """The records, once in each of eight forms. They are made on the worker and never encoded."""

    def make(_):
        yield from (form(record) for form in [dict, *ORDERED] for record in records)
        yield from (form(records) for form in TABLES)

    return beam.Create([0]) | beam.FlatMap(make)


def summary_counts(elements, **fields):
    monitor = br.RobustHeavyHitters(0.01, secret=SECRET)
    combine = br.SummaryCombineFn(monitor, SECRET, **fields)
    combine.setup()
    summed = combine.add_inputs(combine.create_accumulator(), elements)
    coder = combine.get_accumulator_coder()
    monitor.fold(combine.extract_output(coder.decode(coder.encode(summed))))
    return counts_of(monitor.report())


def pick(record, names):
    return record[names] if isinstance(names, str) else tuple(record[name] for name in names)


def truth(key, delta=None, by=None):
    counts = Counter()
    for event in EVENTS:
        counts[by and pick(event, by), pick(event, key)] += 8 * event.get(delta, 1)
    return {pair: count for pair, count in counts.items() if count}


@pytest.mark.parametrize(
    "fields",
    [
        {"key": "client", "delta": "change"},
        {"key": ("client", "port")},
        {"key": ("port", "client"), "delta": "change", "by": "tenant"},
        {"key": "client", "by": ["tenant", "port"]},
    ],
)
def test_fields_are_picked_by_name_in_every_form(fields):
    query = br.SparseRecover.PerKey if "by" in fields else br.SparseRecover.Globally
    reports = run(in_every_form(EVENTS), query(10, **fields)).reports
    reports = reports if "by" in fields else [(None, report) for report in reports]
    found = {(stream, h.key): h.count for stream, report in reports for h in report.hitters}
    assert found == truth(**fields)


@pytest.mark.parametrize("form", [dict, *ORDERED, *TABLES])
def test_a_summary_reads_the_same_fields(form):
    def elements(records):
        return [form(records)] if form in TABLES else list(map(form, records))

    assert summary_counts(elements([{"delta": 5, "key": 101}])) == {101: 5}
    assert summary_counts(elements([{"delta": 5, "key": 101}]), delta=1) == {101: 1}
    found = summary_counts(elements(EVENTS), key=("client", "port"), delta="change")
    assert found == {("a", 443): 3, ("b", 80): 2}


def test_the_default_names_need_no_options():
    records = [{"delta": 5, "other": None, "key": 101, "stream": "s"}]
    ((stream, report),) = run(in_every_form(records), br.HeavyHitters.PerKey(0.01)).reports
    assert (stream, counts_of(report)) == ("s", {101: 40})


def test_a_stream_may_stand_beside_any_update():
    source = in_every_form([{"delta": 5, "key": 101}]) | beam.FlatMap(
        lambda update: [("s", update), ["s", 101], ("s", (101, 2))]
    )
    ((stream, report),) = run(source, br.HeavyHitters.PerKey(0.01)).reports
    assert (stream, counts_of(report)) == ("s", {101: 8 * (5 + 1 + 2)})


@pytest.mark.parametrize(
    ("query", "encoded"),
    [
        (br.HeavyHitters.Globally(0.01), False),
        (br.LpNorm.Globally(), True),
        (br.DistinctCount.Globally(), False),
        (br.SparseRecover.Globally(10), True),
    ],
)
def test_selected_rows_are_counted_before_and_after_beam_encodes_them(query, encoded):
    source = beam.Create([101, 102]) | beam.Select(delta=lambda _: 5, key=lambda key: key)
    result = run(source | beam.Reshuffle() if encoded else source, query.with_side_outputs())
    assert (result.reports[0].total, result.refused) == (10, [])


def test_a_bare_key_counts_one():
    (report,) = run(["ab", "ab", b"ab", 7, 2.5, ("ab", 3)], br.SparseRecover.Globally(9)).reports
    assert counts_of(report) == {"ab": 5, b"ab": 1, 7: 1, 2.5: 1}
    assert summary_counts(["ab", "ab", 7]) == {"ab": 2, 7: 1}


def test_a_row_is_a_tuple_as_a_key_and_as_a_stream():
    def updates(_):
        yield "s", (beam.Row(ip="a", port=80), 1)
        yield "s", (("a", 80), 2)
        yield beam.Row(site="s"), ((beam.Row(ip="a"), 80), 4)

    reports = run(beam.Create([0]) | beam.FlatMap(updates), br.SparseRecover.PerKey(5)).reports
    found = {stream: counts_of(report) for stream, report in reports}
    assert found == {"s": {("a", 80): 3}, ("s",): {(("a",), 80): 4}}


@pytest.mark.parametrize("form", [dict, *ORDERED, *TABLES])
@pytest.mark.parametrize(
    "fields",
    [
        {"ip": "a", "port": 443},
        {"key": 101, "sent": 5},
        {"count": 5, "key": 101},
        {"key": 101, "count": 5, "note": "n"},
        {"delta": 5, "client": 101},
        {"Delta": 5, "Key": 101},
        {"client": 101, "port": 80, "change": 5},
    ],
    ids=str,
)
def test_fields_that_could_be_misread_are_refused_and_listed(form, fields):
    with pytest.raises(ValueError, match=r"the (fields|columns) are") as error:
        summary_counts([form([fields] if form in TABLES else fields)])
    assert str(list(fields)) in str(error.value)


@pytest.mark.parametrize("name", ["Delta", "DELTA", " delta", "deltas"])
@pytest.mark.parametrize("form", [pa.table, pd.DataFrame, pl.DataFrame])
def test_a_column_that_is_nearly_the_delta_is_refused_with_hints_that_work(form, name):
    table = form({"key": ["a", "a"], name: [5, -5]})
    with pytest.raises(ValueError, match=f"give delta={name!r}, or delta=1"):
        summary_counts([table])
    assert summary_counts([table], delta=name) == {}
    assert summary_counts([table], delta=1) == {"a": 2}


def test_what_cannot_be_read_is_refused_whole_with_its_cause():
    causes = {
        "'Delta' may or may not": pa.table({"stream": [1], "key": ["a"], "Delta": [5]}),
        "several columns named 'key'": pd.DataFrame([[1, 2, 3]], columns=["key", "key", "stream"]),
        "none named 'stream'": beam.Row(key=101, delta=5),
        "fields are ['client', 'bytes']": beam.Row(client="a", bytes=5),
        "has no stream": "a",
        "is a set": ("s", {1}),
        "is a Series": ("s", pd.Series([1])),
        "key None": {"stream": "s", "key": None, "note": "kept", "delta": 1},
    }
    result = run(list(causes.values()), br.DistinctCount.PerKey().with_side_outputs())
    assert (result.reports, len(result.refused)) == ([], len(causes))
    for cause, element in causes.items():
        (letter,) = (letter for letter in result.refused if cause in letter.reason)
        assert repr(letter.element) == repr(element)


def test_a_pair_is_refused_where_fields_are_named():
    with pytest.raises(TypeError, match="is a tuple, which has no named fields for key="):
        summary_counts([("a", 1)], key="client")


def test_the_bad_rows_of_a_frame_are_set_aside_and_the_rest_counts():
    columns = {"client": ["a", None, "b", "c"], "change": [1, 1, 0.5, 2], "note": [0, 1, 2, 3]}
    frames = [pd.DataFrame(columns, index=[0.5, 9, 9, 2]), pl.DataFrame(columns, strict=False)]
    query = br.SparseRecover.Globally(10, key="client", delta="change").with_side_outputs()
    result = run(frames, query)
    assert counts_of(result.reports[0]) == {"a": 2, "c": 4}
    assert sorted(letter.element["note"] for letter in result.refused) == [1, 1, 2, 2]


def test_a_few_bad_rows_are_found_in_a_large_table():
    rows, bad = np.arange(5000), [0, 256, 2499, 2500, 4999]
    table = pa.table({"key": pa.array(rows % 3, mask=np.isin(rows, bad)), "row": rows})
    result = run([table], br.SparseRecover.Globally(10, delta=1).with_side_outputs())
    assert sorted(letter.element["row"] for letter in result.refused) == bad
    assert counts_of(result.reports[0]) == Counter(row % 3 for row in rows if row not in bad)


def test_a_frame_keeps_python_objects_apart_and_ignores_other_columns():
    frame = pd.DataFrame({"key": ["a", b"a", 2**70], "port": 80, "other": [object(), {}, 1j]})
    assert summary_counts([frame]) == {"a": 1, b"a": 1, 2**70: 1}
    assert set(summary_counts([frame], key=("key", "port"))) == {(k, 80) for k in frame["key"]}


def test_a_frame_gives_each_row_its_time():
    columns = {"key": ["a", "b"], "time": [datetime(1970, 1, 1, 0, 0, s) for s in (1, 12)]}
    frames = [pd.DataFrame(columns), pl.DataFrame(columns)]
    frames += [pa.Table.from_batches([], pa.table(columns).schema)]
    reports = run(frames, br.SparseRecover.Globally(10, every=10)).reports
    assert [(report.time, report.total) for report in reports] == [(10, 2), (20, 4)]


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame])
def test_one_long_string_does_not_pad_the_others(form):
    frame = form({"key": ["a"] * 50_000 + ["b" * 2_000]})
    summary_counts([frame[-2:]])  # Loads the kernels.
    tracemalloc.start()
    counts = summary_counts([frame])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts == {"a": 50_000}
    assert peak < 40e6  # Padded, the keys alone would take 400 MB.


def test_a_huge_table_is_read_in_slices(monkeypatch):
    monkeypatch.setattr("beam_robust.transforms.input.columns.TABLE_ROWS", 3)
    (report,) = run(in_every_form(EVENTS), br.SparseRecover.Globally(10, key="port")).reports
    assert counts_of(report) == {80: 24, 443: 8}
