"""An open pipe gives the rows of a file, each as soon as its line is whole."""

import gzip
import os
import tracemalloc

import pytest

from beam_robust.files.reading import pipe
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.pipe import PipeReader, read_pipe
from beam_robust.files.reading.receipts import Receipt

LOG = '192.0.2.7 - - [04/Mar/2024:09:00:06 +0100] "GET /a HTTP/1.1" 200 368 "-" "curl/8.4.0"\n'


def rows_of(results):
    batches = (result.to_pydict() for result in results if not isinstance(result, Receipt))
    return [row for batch in batches for row in zip(*batch.values(), strict=True)]


def receipt_of(results):
    return sum((result for result in results if isinstance(result, Receipt)), Receipt())


@pytest.mark.parametrize("step", [1, 7, 1000])
@pytest.mark.parametrize(
    ("content", "layout"),
    [
        (
            '\ufeffTitle\r\nkey;n\r\n"a\nb";1,5\r\nKöln;2\r\nc;3'.encode(),
            {"delta": "n", "scale": 10},
        ),
        ("key\tn\nKöln\t1\nb\t2\n".encode("utf-16"), {"delta": "n"}),
        ("key,n\na,1\nKöln,2\n".encode("cp1252"), {"encoding": "cp1252"}),
        (b"#Fields: n key\n1\ta\n#End\n", {}),
        (b"a=1\nnoise\nb=2", {"pattern": "(?P<key>.)=(?P<n>.)", "where": "n>1"}),
        (b"a,1\nb,2\n", {"key": "1,2", "header": False}),
        (b'{"key":"a","op":"insert"}\n\n{"key":"a","op":"delete"}\n', {"op": "op"}),
        (LOG.encode() * 2, {"key": "client", "delta": "bytes", "time": "time", "by": "status"}),
    ],
    ids=["csv", "utf-16", "cp1252", "fields", "pattern", "no header", "json", "log"],
)
def test_however_the_bytes_arrive_the_rows_are_those_of_the_file(read, content, layout, step):
    reader = PipeReader(Layout(**{"key": "key"} | layout))
    blocks = [content[at : at + step] for at in range(0, len(content), step)]
    results = [result for block in [*blocks, b""] for result in reader.feed(block)]
    assert rows_of(results) == read(content, name="file", **layout) != []


def test_each_row_comes_with_the_end_of_its_line():
    reader = PipeReader(Layout(key="k"))
    assert rows_of(reader.feed(b"k\na\nb")) == [("a",)]
    assert rows_of(reader.feed(b'\n5" disk\n')) == [("b",), ('5" disk',)]
    assert rows_of(reader.feed(b'"c\n')) == []
    assert "line 5 opens a quote" in reader.waiting
    assert rows_of(reader.feed(b'd"\n')) == [("c\nd",)]
    assert reader.waiting is None


def test_a_bad_row_has_its_line_and_a_note_comes_once():
    strict = PipeReader(Layout(key="k", time="t"))
    lenient = PipeReader(Layout(key="k", time="t", skip_bad_rows=True))
    list(strict.feed(b"k,t\na,1\n"))
    with pytest.raises(ValueError, match="standard input: line 3: time 'x'"):
        list(strict.feed(b"b,x\n"))
    assert len(receipt_of(lenient.feed(b"k,t\na,1\n")).notes) == 1
    later = receipt_of(lenient.feed(b"b,x\nc,2\n"))
    assert (later.rows, later.skipped, later.notes) == (1, 1, [])


def test_a_doubt_is_settled_by_the_rows_so_far():
    reader = PipeReader(Layout(key="k", time="t"))
    lines = [b"k,t\n", b"a,03/03/2024\n", b"a,03/13/2024\n", b"a,04/05/2024\n"]
    times = [time for line in lines for _, time in rows_of(reader.feed(line))]
    assert [(time.month, time.day) for time in times] == [(3, 3), (3, 13), (4, 5)]


def test_a_missing_column_is_told_while_the_pipe_is_open(monkeypatch):
    monkeypatch.setattr(pipe, "PATIENCE", 0.01)
    ours, theirs = os.pipe()
    os.write(theirs, b"name,n\na,1\n")
    results = read_pipe(ours, Layout(key="nome"))
    assert "did you mean 'name'" in next(results).notes[0]
    os.close(theirs)
    with pytest.raises(ValueError, match="no column 'nome'"):
        next(results)
    os.close(ours)


def test_a_wrong_column_of_a_log_is_refused_at_the_first_line():
    with pytest.raises(ValueError, match="no column 'ip'; the columns are 'client'"):
        list(PipeReader(Layout(key="ip")).feed(LOG.encode()))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(gzip.compress(b"key\na\n"), "unpack it"), (b"PAR1\x15\x04\x15\x00\0\0", "leave --live out")],
    ids=["gzip", "parquet"],
)
def test_what_has_no_lines_is_refused(content, cause):
    with pytest.raises(ValueError, match=cause):
        list(PipeReader(Layout(key="key")).feed(content))


def test_memory_stays_flat():
    reader, total = PipeReader(Layout(key="key", delta="n", skip_bad_rows=True)), Receipt()
    list(reader.feed(b"key,n\n"))
    sizes = []
    tracemalloc.start()
    try:
        for block in range(60):
            lines = b"%d,1\n%d,x\n" % (block, block) + b"a" * 5000 + b",1\n"
            total += receipt_of(reader.feed(lines))
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert (total.rows, total.skipped, len(total.first_skipped)) == (120, 60, 5)
    assert sizes[-1] - sizes[10] < 50_000  # Of 250,000 bytes read in between.
