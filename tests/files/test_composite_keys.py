"""Several columns make one key, written as a row of CSV."""

import csv
import itertools
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest


@pytest.mark.parametrize("key", ["source,port", "Source, Port", ["source", "port"]])
@pytest.mark.parametrize("delimiter", ",;\t ")
def test_the_parts_are_joined_in_the_order_named(read, key, delimiter):
    content = "port,source\n443,a\n80,b\n".replace(",", delimiter)
    assert read(content, key=key) == [("a,443",), ("b,80",)]


def test_a_column_of_that_very_name_comes_first(read):
    assert read('"a,b",a,b\nx,1,2\n', key="a,b") == read("a,b;c\nx;1\n", key="a,b") == [("x",)]
    assert read('"a,b",a,b\nx,1,2\n', key=["a", "b"]) == [("1,2",)]


def test_different_parts_never_give_the_same_key(read):
    pairs = list(itertools.product(["", "a", ",", '"', "a,", ",a", '"a"', '","'], repeat=2))
    content = "\n".join(json.dumps({"a": a, "b": b}) for a, b in pairs)
    keys = [key for (key,) in read(content, name="pairs.jsonl", key="a,b")]
    assert list(map(tuple, csv.reader(keys))) == pairs


def test_all_formats_give_the_same_key(read, tmp_path):
    pq.write_table(pa.table({"a": ["x"], "b": [443], "c": [b"\xff,"]}), tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet", key="a,b") == [("x,443",)]
    assert read('{"a": "x", "b": 443}', name="a.jsonl", key="a,b") == [("x,443",)]
    assert read(tmp_path / "a.parquet", key="b,c") == [(b'443,"\xff,"',)]


def test_streams_may_be_composite_too(read):
    assert read("key,a,b\nx,1,2\n", by="a,b") == [("x", "1,2")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,c\nx,y\n", "no column 'b'"),
        ("a,b\nx,\n", "line 2: column 'b' is empty"),
        ("a,b\n" + "x" * 5000 + "," + "y" * 5000, "limit of 8,192 bytes"),
    ],
    ids=["missing", "empty", "long"],
)
def test_a_fault_in_a_part_is_named(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, key="a,b")
