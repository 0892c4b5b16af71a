import io
import json
from dataclasses import asdict
from datetime import UTC, date, datetime
from decimal import Decimal
from ipaddress import ip_address
from uuid import UUID
from xml.etree import ElementTree

import apache_beam as beam
import fastavro
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.gcp import bigquery_tools
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.window import FixedWindows, GlobalWindows

import beam_robust as br
from tests.transforms.harness import EMBEDDED, run, timed

KEYS = {1: 6, "1": 5, b"1": 4, ("a", 1.5): 3}
HITTERS = [
    {"key": key, "key_type": kind, "count": count, "low": count, "high": count}
    for key, kind, count in [
        ("1", "int", 6),
        ("1", "str", 5),
        ("31", "bytes", 4),
        ("('a', 1.5)", "tuple", 3),
    ]
]


def test_json_and_parquet_sinks_take_the_same_rows(tmp_path):
    with beam.Pipeline(options=PipelineOptions(EMBEDDED)) as pipeline:
        rows = (
            pipeline
            | timed([(3, (7, update)) for update in KEYS.items()])
            | beam.WindowInto(FixedWindows(10))
            | br.HeavyHitters.PerKey(0.05)
            | br.ToRows()
            | "Together" >> beam.WindowInto(GlobalWindows())
        )
        path, single = str(tmp_path / "rows"), {"shard_name_template": ""}
        _ = rows | beam.io.WriteToParquet(f"{path}.parquet", br.ARROW_SCHEMA, **single)
        _ = rows | beam.Map(json.dumps) | beam.io.WriteToText(f"{path}.jsonl", **single)
    (row,) = pq.read_table(tmp_path / "rows.parquet").to_pylist()
    assert row == json.loads((tmp_path / "rows.jsonl").read_text())
    assert row["hitters"] == HITTERS
    assert (row["stream"], row["stream_type"], row["window_end"], row["total"]) == (
        "7",
        "int",
        10,
        18,
    )
    assert [field["name"] for field in br.BIGQUERY_SCHEMA["fields"]] == list(row)


TYPED_KEYS = {
    ip_address("192.0.2.7"): ("192.0.2.7", "IPv4Address"),
    ip_address("2001:db8::1"): ("2001:db8::1", "IPv6Address"),
    UUID(int=5): ("00000000-0000-0000-0000-000000000005", "UUID"),
    date(2024, 3, 4): ("2024-03-04", "date"),
    datetime(2024, 3, 4, 9): ("2024-03-04T09:00:00", "datetime"),
    datetime(2024, 3, 4, 9, tzinfo=UTC): ("2024-03-04T09:00:00+00:00", "datetime"),
    Decimal("19.99"): ("19.99", "Decimal"),
    (date(2024, 3, 4), 80): ("(datetime.date(2024, 3, 4), 80)", "tuple"),
}


def test_keys_and_streams_of_every_type_come_back_as_themselves_and_as_text():
    records = [{"stream": key, "key": key} for key in TYPED_KEYS]
    frame = pd.DataFrame(records, dtype=object)
    query = br.SparseRecover.PerKey(10) | beam.Reshuffle()
    reports = run([*records, frame], query).reports
    assert {stream: report.hitters for stream, report in reports} == {
        key: [br.Hitter(key, 2, 2, 2)] for key in TYPED_KEYS
    }
    rows = run(reports, br.ToRows()).reports
    assert {(row["stream"], row["stream_type"]) for row in rows} == set(TYPED_KEYS.values())
    hitters = [hitter for row in json.loads(json.dumps(rows)) for hitter in row["hitters"]]
    assert {(hitter["key"], hitter["key_type"]) for hitter in hitters} == set(TYPED_KEYS.values())


NOON = datetime(2024, 3, 4, 12, 0, 0, 250_000, tzinfo=UTC)
DOUBTED = {"key": "b", "key_type": "str", "count": 4, "low": 2, "high": 6}


DOUBTFUL = br.Report(
    NOON.timestamp(), 9, 8, float("inf"), [br.Hitter("a", 5, 5, 5)], 9, 0, "exhausted",
    unlisted=3, undecided=[br.Hitter("b", 4, 2, 6)], final=True,
)  # fmt: skip


def row_from(to_rows):
    steps = beam.WindowInto(FixedWindows(60)) | to_rows
    (row,) = run(timed([(NOON.timestamp(), DOUBTFUL)]), steps).reports
    return row


def test_avro_and_parquet_take_real_timestamps():
    to_rows = br.ToRows(timestamps=True)
    row, file = row_from(to_rows), io.BytesIO()
    assert (row["time"], row["window_start"]) == (NOON, datetime(2024, 3, 4, 12, tzinfo=UTC))
    assert list(row.items())[-3:] == [("unlisted", 3), ("undecided", [DOUBTED]), ("final", True)]
    writer = bigquery_tools.AvroRowWriter(file, to_rows.bigquery_schema)
    writer.write(row)
    writer.flush()
    assert list(fastavro.reader(io.BytesIO(file.getvalue()))) == [row]
    assert pa.Table.from_pylist([row], to_rows.arrow_schema).to_pylist() == [row]


def test_rows_with_a_beam_schema_keep_real_timestamps_when_encoded():
    to_rows = br.ToRows(beam_schema=True, timestamps=True)
    row = row_from(to_rows | beam.Reshuffle() | beam.Map(lambda row: (row.time, row.unlisted)))
    assert (row[0].to_utc_datetime(has_tz=True), row[1]) == (NOON, 3)


def test_a_window_before_the_year_one_has_no_real_timestamps():
    steps = br.LpNorm.Globally() | br.ToRows(timestamps=True)
    (row,) = run(timed([(-(10**12), "a")]), steps, beam.WindowInto(FixedWindows(60))).reports
    assert (row["window_start"], row["time"], row["total"]) == (None, None, 1)


@pytest.mark.parametrize("beam_schema", [False, True])
def test_flat_rows_and_the_table_have_one_row_for_each_key(beam_schema):
    norm = br.Report(None, 5, 4, 6, [], 7, 1, "calibrated")
    to_rows = br.ToRows(flat=True, beam_schema=beam_schema)
    steps = (
        to_rows
        | beam.Reshuffle()
        | beam.Map(lambda row: row if type(row) is dict else row._asdict())
    )
    rows = run([(7, DOUBTFUL), norm], steps).reports
    table = br.to_table([(7, DOUBTFUL), norm])
    names = ["stream", "key", "count_low", "undecided", "high", "guarantee", "unlisted"]
    expected = [
        ("7", "a", 5, False, None, "exhausted", 3),
        ("7", "b", 2, True, None, "exhausted", 3),
        (None, None, None, None, 6, "calibrated", None),
    ]
    assert {tuple(row[name] for name in names) for row in rows} == set(expected)
    assert [tuple(row.values()) for row in table.select(names).to_pylist()] == expected
    assert table["time"].to_pylist() == [NOON, NOON, None]
    assert table.schema == br.ToRows(flat=True, timestamps=True).arrow_schema
    assert list(rows[0]) == [field["name"] for field in to_rows.bigquery_schema["fields"]]


def test_what_is_no_report_is_named():
    with pytest.raises(TypeError, match="'a' is neither a Report"):
        br.to_table(["a"])


def test_a_notebook_shows_keys_as_text():
    keys = ["<script>alert(1)</script>", "$x$\u202e", ("<b>", 1), *range(100)]
    monitor = br.RobustHeavyHitters(top=200)
    monitor.update_many(keys, range(1103, 1000, -1))
    page = ElementTree.fromstring(f"<div>{monitor.report()._repr_html_()}</div>")
    assert {node.tag for node in page.iter()} == {"div", "p", "table", "tr", "td"}
    shown = [[cell.text for cell in row][:2] for row in page.iter("tr")]
    assert shown[1:4] == [[repr(key), f"1,{103 - n}"] for n, key in enumerate(keys[:3])]
    assert page[0].text.startswith("exact: value 108,356")
    assert (len(shown), "3 more keys" in page[0].text) == (101, True)


def test_the_coder_keeps_every_field():
    doubted = [br.Hitter(ip_address("192.0.2.7"), 4, 2, 6)]
    report = br.Report(None, 9, 8, 10, [], 9, 0, "exhausted", 3, doubted, final=True, signed=False)
    coder = beam.coders.registry.get_coder(br.Report)
    assert asdict(coder.decode(coder.encode(report))) == asdict(report)
