"""`pattern` says what a line's columns are, and `where` which rows count."""

import json
import operator
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.pattern import MAX_PATTERN

SIGNS = {"=": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


@pytest.mark.parametrize("form", ["csv", "jsonl", "floats", "decimals"])
@pytest.mark.parametrize("sign", SIGNS)
def test_numbers_are_compared_by_value(read, tmp_path, form, sign):
    numbers = [-5, 9, 10, 11, 100]
    content = "key,n\n" + "".join(f"k{n},{n}\n" for n in numbers)
    if form == "jsonl":
        content = "".join(json.dumps({"key": f"k{n}", "n": n}) + "\n" for n in numbers)
    elif form != "csv":
        values = [float(n) if form == "floats" else Decimal(f"{n}.00") for n in numbers]
        content = tmp_path / "numbers"
        pq.write_table(pa.table({"key": [f"k{n}" for n in numbers], "n": values}), content)
    meets = getattr(operator, SIGNS[sign])
    rows = read(content, name="numbers", where=f"n {sign} 10")
    assert rows == [(f"k{n}",) for n in numbers if meets(n, 10)]


@pytest.mark.parametrize(
    ("values", "where", "kept"),
    [
        (["7", "007", " 7 "], "v=7", [0, 2]),
        (["GET", "get", ""], "v='GET'", [0]),
        (["GET", "get", ""], "v!=GET", [1, 2]),
        (["a=b", ""], "v=a=b", [0]),
        (["a", ""], "v=", [1]),
        (["/api/a", "/a/api"], "v~^/(api)", [0]),
        (["1.234,5", "999,5", ""], "v>1000", [0]),
        (["0.25", "0.5", "1e3"], "v>=0.5", [1, 2]),
        ([str(2**53), str(2**53 + 1)], f"v>{2**53}", [1]),
        (["13/01/2024", "02/02/2024"], "v>=2024-02-01", [1]),
        (["04/Mar/2024:00:30:00 +0100", "04/Mar/2024:01:30:00 +0100"], "v<2024-03-04", [0]),
    ],
)
def test_text_is_compared_as_it_is_meant(read, values, where, kept):
    content = "key;v\n" + "".join(f"{n};{value}\n" for n, value in enumerate(values))
    assert read(content, where=where) == [(str(n),) for n in kept]


def test_typed_times_and_flags_are_compared(read, tmp_path):
    days = [datetime(2024, 3, day, tzinfo=UTC) for day in (3, 4, 4)]
    table = pa.table({"key": [1, 2, 3], "t": days, "ok": [True, True, None]})
    pq.write_table(table, tmp_path / "typed")
    assert read(tmp_path / "typed", where=["t=2024-03-04", "ok=true"]) == [(2,)]


def test_a_row_that_is_left_out_need_not_be_sound(read):
    content = '{"event":"start"}\n{"event":"login","key":"a","n":1}\n{"key":"b","n":"x"}\n'
    assert read(content, name="log", delta="n", where="event=login") == [("a", 1)]


def test_a_value_that_cannot_be_compared_is_a_bad_row(read):
    with pytest.raises(ValueError, match=r"line 4: .*'n/a' is not a number"):
        read("key,n\na,1\nb,\nc,n/a\n", where="n>0")


def test_a_changed_row_counts_while_it_meets_the_condition(read):
    new, paid = ({"key": "a", "state": state} for state in ("new", "paid"))
    changes = [("t", "c", None, new), ("other", "t", None, None), ("t", "u", new, paid)]
    content = "".join(
        json.dumps({"before": old, "after": now, "op": op, "source": {"table": table}}) + "\n"
        for table, op, old, now in changes
    )
    rows = read(content, name="log", op="op", where=["state=new", "source.table=t"])
    assert rows == [("a", 1), ("a", -1)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": "key"}, "is not like 'status>=400'"),
        ({"where": "key>b"}, "no number and no time"),
        ({"where": "kye=a"}, "did you mean 'key'"),
        ({"where": "key~("}, "--where is not in the syntax of RE2"),
        ({"pattern": r"(?P<key>a)\1"}, "--pattern is not in the syntax of RE2"),
        ({"pattern": "(a)"}, "names no column"),
        ({"pattern": "(?P<key>a)(?P<key>b)"}, "2 columns are named 'key'"),
        ({"pattern": "(?P<key>a)" + "[" * MAX_PATTERN}, "limit of 2,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(read, options, cause):
    with pytest.raises(ValueError, match=cause):
        read("key\na\n", **options)


def test_a_condition_is_checked_before_any_file():
    with pytest.raises(ValueError, match="--where"):
        Layout(key="key", where=["a=1", "b"])


def test_brackets_that_open_no_group_stay(read):
    pattern = r"[(]\((x)?\Q(\E[[:digit:](](?<key>[^])]+)"
    assert read("(((1ab)\n", pattern=pattern) == [("ab",)]


def test_no_line_stops_a_pattern_and_the_others_are_counted(read, receipts, small_splits):
    content = b"k=a\r\n\nnoise\nk=\xff\nk=b\rk=c\n" * 100
    rows = read(content, pattern="^k=(?P<key>.*)$")
    assert Counter(key for [key] in rows) == {"a": 100, r"\xff": 100, "b\rk=c": 100}
    assert sum(receipt.unmatched for receipt in receipts) == 100


def test_a_bad_value_in_a_pattern_has_its_line(read):
    with pytest.raises(ValueError, match="line 3: amount 'x'"):
        read("a 1\nnoise\nb x\n", pattern=r"(?P<key>\w) (?P<n>\w)", delta="n")


def test_a_pattern_that_would_backtrack_for_ever_ends(read):
    assert read("a" * 100_000 + "!\naa\n", pattern="^(?P<key>(a+)+)$") == [("aa",)]
