"""Nothing is misread silently, and input past a limit is refused."""

import gzip
import tracemalloc

import pytest

from beam_robust.files.reading.chunks import MAX_LINE_BYTES
from beam_robust.files.reading.layout import MAX_COLUMNS, Layout
from beam_robust.updates.keys import MAX_KEY_BYTES


def test_a_wrong_name_lists_the_columns_and_suggests_one(read):
    with pytest.raises(ValueError, match=r"did you mean 'Amount'.*are 'key', 'Amount', 'day'$"):
        read("Title\n\nkey;Amount;day\na;1,5;x\nb;2,5;y\n", delta="amont")


def test_a_value_is_not_mistaken_for_the_name_of_a_column(read):
    with pytest.raises(ValueError, match="no column 'Bern'"):
        read("city,n\nBasel,1\nBern,2\nChur,3\n", key="Bern")


def test_two_columns_of_one_name_are_refused(read):
    with pytest.raises(ValueError, match="2 columns are named 'key'"):
        read("key,key\na,b\n")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (b"b", "1 field where 2"),
        (b"b,1,200", "3 fields where 2"),
        (b"b,", "amount is empty"),
        (b" ,1", "column 'key' is empty"),
        (b'"b" c,1', "--no-quotes"),
        (b"b" * (MAX_KEY_BYTES + 1) + b",1", "limit of 8,192 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_row_is_named_by_file_and_line_or_skipped_and_counted(read, receipts, row, cause):
    content = 'Title\nkey,n\n"ü\nö",1\n\n'.encode() + row + b"\nc,2\n"
    with pytest.raises(ValueError, match=rf"updates\.csv: line 6: .*{cause}.*--skip-bad-rows"):
        read(content, delta="n")
    assert read(content, delta="n", skip_bad_rows=True) == [("ü\nö", 1), ("c", 2)]
    assert sum(receipt.skipped for receipt in receipts) == 1


def test_an_unclosed_quote_cannot_swallow_the_rows_below(read):
    with pytest.raises(ValueError, match=r"line 3: a quoted field does not end"):
        read('n,key\n1,a\n2,"b\n3,c\n4,d\n', skip_bad_rows=True)


@pytest.mark.parametrize("label", ["Total", "total", "Grand total", "Total: All", "Sum (2 rows)"])
def test_a_row_of_totals_is_not_counted_twice(read, label):
    with pytest.raises(ValueError, match=r"line 4: this last row, '.*', looks like a total"):
        read(f"key,n\na,1\nb,2\n{label},3\n", delta="n")


def test_a_key_called_total_is_a_key(read):
    assert len(read("key,n\nTotal,1\nShell,2\nTotal,3\n", delta="n")) == 3
    assert len(read("key,n\nShell,5\nBP,7\nTotal,3\n", delta="n")) == 3


def test_the_longest_key_is_accepted(read):
    assert read("key\n" + "k" * MAX_KEY_BYTES) == [("k" * MAX_KEY_BYTES,)]


@pytest.mark.parametrize(
    ("start", "filler", "cause"),
    [(b"", b"x", "line 3 is longer"), (b'"', b"x" * 999 + b"\n", "line 3 opens a quote")],
)
def test_an_endless_row_is_refused_in_bounded_memory(read, start, filler, cause):
    member = gzip.compress(filler * (MAX_LINE_BYTES // len(filler)))
    bomb = gzip.compress(b"key\na\n" + start) + member * 250
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{cause}.* limit of 4,194,304 bytes"):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 20 * MAX_LINE_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"key\n" + b"a\n" * 999)[:-12], "damaged"),
        (b"PAR1\x15\x04 cut short", "damaged"),
        (b"PK\x03\x04\x14\x00", "save the sheet as CSV"),
        (b"\x7fELF\x02\x01\x01\0\0\0", "not CSV, TSV, JSON Lines or Parquet"),
        ("key\na\n".encode("utf-32"), "save UTF-32 as UTF-8"),
        (b"key" + b"," * MAX_COLUMNS, "limit of 65,536"),
    ],
    ids=["gzip", "parquet", "workbook", "program", "utf-32", "columns"],
)
def test_a_broken_or_foreign_file_is_named_with_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=rf"updates\.csv: .*{cause}"):
        read(content, skip_bad_rows=True)


@pytest.mark.parametrize(
    "option",
    [
        {"scale": 0},
        {"decimal": ";"},
        {"date_order": "ymd"},
        {"time_format": "iso"},
        {"delimiter": "::"},
        {"header_line": 101},
        {"encoding": "klingon"},
        {"timezone": "Mars/Olympus"},
    ],
    ids=str,
)
def test_a_bad_option_is_refused_by_value(option):
    [value] = option.values()
    with pytest.raises(ValueError, match=repr(value)):
        Layout(key="key", delta="n", **option)
