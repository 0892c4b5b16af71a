"""Rows pass the encoder of the Storage Write API, which needs Google's libraries to load."""

import apache_beam as beam
from apache_beam.io.gcp.bigquery import StorageWriteToBigQuery

import beam_robust as br
from tests.transforms.harness import run
from tests.transforms.test_rows import DOUBTED, NOON, row_from


def test_the_storage_write_api_encodes_dicts_with_real_timestamps():
    to_rows = br.ToRows(timestamps=True)
    convert = StorageWriteToBigQuery.ConvertToBeamRows(to_rows.bigquery_schema, False)
    encoded = convert.with_output_types() | beam.Reshuffle()
    decoded = beam.Map(lambda row: (row.time, row.high, row.undecided[0]._asdict(), row.final))
    ((time, *others),) = run([row_from(to_rows)], encoded | decoded).reports
    assert (time.to_utc_datetime(has_tz=True), *others) == (NOON, None, DOUBTED, True)
