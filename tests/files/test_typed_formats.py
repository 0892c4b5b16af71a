"""JSON Lines and Parquet, whose values have types."""

import json
from collections import Counter
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_robust.files.reading.json_lines import MAX_DEPTH

DAY = datetime(2024, 1, 31, tzinfo=UTC)


@pytest.fixture
def jsonl(read):
    def jsonl(*lines, **layout):
        text = "".join(
            (line if isinstance(line, str) else json.dumps(line)) + "\n" for line in lines
        )
        return read(text, name="updates.jsonl", **layout)

    return jsonl


@pytest.fixture
def parquet(read, tmp_path):
    def parquet(columns, **layout):
        pq.write_table(pa.table(columns), tmp_path / "updates.parquet", row_group_size=60)
        return read(tmp_path / "updates.parquet", **layout)

    return parquet


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_is_recognised_without_its_extension(read, encoding):
    content = '{"Key": " Zürich ", "n": 2, "t": "2024-01-31"}\r\n\r\n'.encode(encoding)
    assert read(content, name="log", delta="n", time="t") == [("Zürich", 2, DAY)]


def test_json_keys_keep_their_types(jsonl):
    keys = [1, 1.5, 2**63]
    assert Counter(key for [key] in jsonl(*({"key": key} for key in keys))) == Counter(keys)
    with pytest.raises(ValueError, match="--text-keys"):
        jsonl({"key": 1}, {"key": "1"})
    assert jsonl({"key": 1}, {"key": "1"}, text_keys=True) == [("1",), ("1",)]


def test_a_list_that_is_too_short_is_a_bad_row(jsonl, parquet):
    lists = [["a", "b"], [], None, ["c"], ["d", "e"]]
    layout = {"key": "key.1", "skip_bad_rows": True}
    records = ({"key": items} for items in lists)
    assert jsonl(*records, **layout) == parquet({"key": lists}, **layout) == [("b",), ("e",)]


def test_json_integers_keep_every_digit_beside_floats(jsonl):
    rows = jsonl({"key": "a", "n": 1.0}, {"key": "b", "n": 2**53 + 1}, delta="n")
    assert rows == [("a", 1), ("b", 2**53 + 1)]


def test_json_amounts_may_be_numbers_or_text(jsonl):
    rows = jsonl(*({"key": "a", "n": n} for n in (3, 19.99, "1,200.50")), delta="n", scale=100)
    assert [amount for _, amount in rows] == [300, 1999, 120050]


def test_a_dot_reaches_into_a_nested_field(jsonl, parquet):
    client = {"ip": "10.0.0.7", "port": 80}
    layout = {"key": "client.ip", "by": "client.port"}
    assert jsonl({"client": client}, **layout) == [("10.0.0.7", 80)]
    assert parquet({"client": [client]}, **layout) == [("10.0.0.7", 80)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"key": null}', "has no value"),
        ('{"other": 1}', "has no value"),
        ('{"key": [1]}', "neither text nor a number"),
        ('{"key": NaN}', "NaN"),
        ('{"key": "\\ud800"}', "encoding"),
        ('{"key": 1' + "0" * 30 + "}", "more than 64 bits"),
        ('{"key": "b"', "not valid JSON"),
        ("[1]", "not a JSON object"),
        ('{"key": "b", "x": ' + "[" * 10**5 + "]" * 10**5 + "}", f"limit of {MAX_DEPTH} levels"),
    ],
    ids=lambda value: value[:16],
)
def test_a_bad_json_line_is_named_or_skipped(jsonl, line, cause):
    with pytest.raises(ValueError, match=f"line 2: .*{cause}"):
        jsonl({"key": "a"}, line)
    assert jsonl({"key": "a"}, line, skip_bad_rows=True) == [("a",)]


def test_brackets_in_text_are_not_nesting(jsonl):
    assert jsonl({"key": "[" * 999}) == [("[" * 999,)]


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_is_refused_with_the_way_out(jsonl, indent):
    with pytest.raises(ValueError, match=r"jq -c '\.\[\]'"):
        jsonl(json.dumps([{"key": "a"}], indent=indent))


def test_a_wrong_json_field_lists_the_fields(jsonl):
    with pytest.raises(ValueError, match=r"the columns are 'a', 'b\.c'"):
        jsonl({"a": 1, "b": {"c": 2}})


@pytest.mark.parametrize(
    ("column", "key"),
    [
        (pa.array(["a "]).dictionary_encode(), "a"),
        (pa.array(["a"], pa.large_string()), "a"),
        (pa.array([b"\xff "]), b"\xff "),
        (pa.array([2**64 - 1], pa.uint64()), 2**64 - 1),
        (pa.array([date(2024, 1, 31)]), "2024-01-31"),
    ],
)
def test_parquet_keys_of_any_plain_type_are_read(parquet, column, key):
    assert parquet({"key": column}) == [(key,)]


@pytest.mark.parametrize(
    "time", [pa.array([DAY.date()]), pa.array([DAY], pa.timestamp("ns")), pa.array([1706659200])]
)
def test_parquet_decimals_and_times_are_read(parquet, time):
    columns = {"key": [1], "n": [Decimal("1.250")], "t": time}
    assert parquet(columns, delta="n", time="t", scale=100) == [(1, 125, DAY)]


def test_bad_parquet_rows_are_named_across_splits(parquet, small_splits, receipts):
    columns = {"key": ["a"] * 250 + [None, "b", "c"], "n": [1.0] * 251 + [0.5, 2.0]}
    assert parquet(columns, delta="n", skip_bad_rows=True) == [("a", 1)] * 250 + [("c", 2)]
    named = [row.split(": ")[1] for receipt in receipts for row in receipt.first_skipped]
    assert named == ["row 251", "row 252"]


def test_an_empty_parquet_file_gives_no_rows(parquet):
    assert parquet({"key": pa.array([], pa.string())}) == []


def test_a_long_key_repeated_through_a_dictionary_is_refused_in_bounded_memory(read, tmp_path):
    keys = pa.DictionaryArray.from_arrays(pa.array([0] * 50_000), ["k" * 15_000])
    pq.write_table(pa.table({"key": keys}), tmp_path / "long.parquet", store_schema=False)
    pool = pa.default_memory_pool()
    peak = pool.max_memory()
    with pytest.raises(ValueError, match=r"row 1: .* limit of 8,192 bytes"):
        read(tmp_path / "long.parquet")
    assert pool.max_memory() <= max(peak, 400e6)  # Spelled out once, it takes 750 MB.


def test_a_long_name_above_many_fields_is_refused(jsonl):
    with pytest.raises(ValueError, match="full names together are longer than the limit"):
        jsonl({"key": "a", "p" * 100_000: dict.fromkeys(map(str, range(2000)), 1)})


def test_a_nested_key_is_read_across_row_groups(read, tmp_path):
    table = pa.table({"client": [{"ip": ip} for ip in "abcab"]})
    pq.write_table(table, tmp_path / "nested.parquet", row_group_size=2)
    assert read(tmp_path / "nested.parquet", key="client.ip") == [(ip,) for ip in "abcab"]
