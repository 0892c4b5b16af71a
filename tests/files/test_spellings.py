"""A file as people save it reads like the clean one."""

import bz2
import gzip
from datetime import UTC, datetime

import pyarrow as pa
import pytest

CLEAN = """time,key,amount
2024-03-01T08:15:00Z,Zürich,1200
2024-03-14T09:00:00Z,007,-35
2024-03-02T10:30:00Z,NA,7
2024-03-20T23:59:59Z,São Paulo,15000
"""
ROWS = [
    ("Zürich", 1200, datetime(2024, 3, 1, 8, 15, tzinfo=UTC)),
    ("007", -35, datetime(2024, 3, 14, 9, tzinfo=UTC)),
    ("NA", 7, datetime(2024, 3, 2, 10, 30, tzinfo=UTC)),
    ("São Paulo", 15000, datetime(2024, 3, 20, 23, 59, 59, tzinfo=UTC)),
]
HEADER, BODY = CLEAN.split("\n", 1)
QUOTED = "".join(f'"{line}"\n'.replace(",", '","') for line in CLEAN.splitlines())

SPELLINGS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "a mark before a quote": QUOTED.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "big-endian utf-16": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "excel's unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Sales, by city\n\n" + CLEAN,
    "title that names a column": "key\n" + CLEAN,
    "export details": "Exported,2024-04-01\nBy,Ann\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "header case and spaces": " Time , KEY,Amount \n" + BODY,
    "spaces around values": CLEAN.replace(",", " , "),
    "no-break spaces": CLEAN.replace(",NA", ",\u00a0NA\u00a0"),
    "all quoted": QUOTED,
    "spaces before quotes": QUOTED.replace(",", ", "),
    "a delimiter ends each line": CLEAN.replace("\n", ",\n"),
    "a delimiter ends each row": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "gzipped utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_a_spelling_gives_the_clean_rows(read, content):
    assert read(content, delta="amount", time="time") == ROWS


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_a_spelling_gives_the_clean_keys_when_only_they_are_named(read, content):
    assert read(content) == [row[:1] for row in ROWS]


@pytest.mark.parametrize(
    ("encoding", "name", "key", "cause"),
    [
        ("latin-1", "key", "Köln", "line 2"),
        ("cp1250", "größe", "Łódź", "no column 'größe'.*line 1"),
        ("cp932", "key", "東京の表", "line 2"),
        ("utf-16-le", "key", "Köln", "byte-order mark"),
        ("utf-16-be", "key", "Köln", "byte-order mark"),
    ],
)
def test_an_encoding_without_a_mark_must_be_named(read, encoding, name, key, cause):
    content = f"{name},n\n{key},1\n".encode(encoding)
    with pytest.raises(ValueError, match=f"{cause}.*--encoding") as refusal:
        read(content, key=name)
    assert "--skip-bad-rows" not in str(refusal.value)
    assert read(content, key=name, encoding=encoding) == [(key,)]


def test_a_mark_comes_before_the_named_encoding(read):
    assert read("key\nKöln\n".encode("utf-8-sig"), encoding="cp1252") == [("Köln",)]


def test_bytes_that_do_not_decode_spoil_only_a_row_that_needs_them(read):
    assert read(b"key,note\na,\xff\n") == [("a",)]
    with pytest.raises(ValueError, match=r"line 3: .*--encoding"):
        read("key\na\nbc".encode("utf-16")[:-1])


def test_keys_with_separate_accents_stay_as_typed_and_a_note_says_so(read, receipts):
    assert read("key\ne\u0301\n\u00e9\n") == [("e\u0301",), ("\u00e9",)]
    assert "counted apart" in receipts[-1].notes[0]


@pytest.mark.parametrize("again", ["key,n", "\ufeffkey,n", "KEY, N", '\ufeff"key","n"'])
def test_joined_files_do_not_count_their_headers(read, again):
    assert read(f"key,n\na,1\n{again}\nb,1\n") == [("a",), ("b",)]


def test_a_key_may_equal_the_name_of_its_column(read):
    assert read("key\na\nkey\n") == [("a",), ("key",)]


def test_quoted_keys_keep_delimiters_quotes_and_line_breaks(read):
    content = 'key,n\n"a,b",1\n"say ""hi""",1\n"two\nlines",1\n5" disk,1\n'
    assert read(content) == [("a,b",), ('say "hi"',), ("two\nlines",), ('5" disk',)]


def test_quotes_can_be_ordinary_characters(read):
    content = 'key\tn\n"best" pizza\t1\n"open\t2\n'
    assert read(content, delta="n", quotes=False) == [('"best" pizza', 1), ('"open', 2)]


def test_a_field_of_a_tsv_may_span_lines_that_are_no_rows(read):
    assert read('key\tq\na\t"red\nshoes"\nb\tx\n') == [("a",), ("b",)]


def test_one_column_can_be_both_key_and_stream(read):
    assert read("key\na\n", by="key") == [("a", "a")]


def test_a_header_alone_gives_no_rows(read):
    assert read("key,amount\n", delta="amount") == []
