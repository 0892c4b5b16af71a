"""However a file is cut, every row is read once."""

import csv
import io
import random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from beam_robust.files.reading.delimited import Delimited
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.reader import Reader
from beam_robust.files.reading.sources import find_sources

fuzz = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("extra", ["", '5" disk'], ids=["regular", "stray quotes"])
def test_splits_end_between_rows_and_not_inside_quotes(
    read, small_splits, tmp_path, line_end, extra
):
    generator = random.Random(7)
    keys = ["<" + "".join(generator.choices('ab,"\né', k=9)) + ">" for _ in range(400)]
    rows = ['"{}",{},{}'.format(key.replace('"', '""'), n, extra) for n, key in enumerate(keys)]
    content = "\ufeff" + line_end.join(["Title", "key,n,extra", *rows])
    assert read(content, delta="n") == [(key, n) for n, key in enumerate(keys)]
    [source] = find_sources(str(tmp_path / "updates.csv"))
    assert len(Reader(source, Layout(key="key")).splits()) > 5


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_bad_row_in_a_late_split_has_its_true_line(read, small_splits, line_end):
    with pytest.raises(ValueError, match="line 1,502: "):
        read(line_end.join(["key,n", *["ab,1"] * 1500, "b,x", "c,1"]), delta="n")


def test_a_large_file_in_a_code_page_is_read_whole(read, small_splits):
    content = ("key\n" + "Köln\n" * 999).encode("cp1252")
    assert read(content, encoding="cp1252") == [("Köln",)] * 999


def test_zeros_between_lines_move_no_split(read, small_splits):
    content = "\0" * 999 + "key\n" + "".join(f"{n}\n" + "\0" * 20 * (n % 3) for n in range(500))
    assert read(content) == [(str(n),) for n in range(500)]


def test_json_lines_are_read_in_splits(read, small_splits):
    content = "".join(f'{{"key": {number}}}\n' for number in range(500))
    assert read(content, name="updates.jsonl") == [(number,) for number in range(500)]


@fuzz
@given(st.lists(st.text('ab ,;"\n\r\té\0', max_size=6).map("<{}>".format), max_size=60))
def test_whatever_the_csv_module_writes_reads_back(read, small_splits, keys):
    text = io.StringIO()
    csv.writer(text).writerows([("key", "n"), *((key, 1) for key in keys)])
    assert read(text.getvalue()) == [(key,) for key in keys]


@settings(fuzz, max_examples=300)
@given(st.lists(st.sampled_from(["a", "b,c\n", ",", '"', '"x"', " ", "\n", "\r"]), max_size=12))
def test_fuzzed_rows_read_the_same_with_and_without_arrow(read, tokens):
    def outcome():
        try:
            return read("key,other\n" + "".join(tokens), by="other")
        except ValueError as error:
            return str(error)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Delimited, "parse_quickly", lambda *_: None)
        slowly = outcome()
    assert outcome() == slowly


@settings(fuzz, max_examples=300)
@given(
    st.sampled_from([b"", b"key,n\n", b'{"key":"a","n":1}\n', b"\xff\xfe", b"\x1f\x8b", b"PAR1"]),
    st.binary(max_size=40) | st.text('{}[]":,keyn1.e-\\ \n\r', max_size=40).map(str.encode),
)
def test_fuzzed_bytes_give_rows_or_an_error_that_names_the_file(read, start, rest):
    try:
        rows = read(start + rest, name="fuzzed", delta="n", skip_bad_rows=True)
    except ValueError as error:
        assert "fuzzed: " in str(error)
    else:
        assert all(isinstance(amount, int) for _, amount in rows)
