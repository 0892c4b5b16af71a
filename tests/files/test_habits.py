"""What real servers and writers do to files: the right counts, or a refusal with the way out.

Every case runs in the command and in `ReadUpdates`.
"""

import gzip
import io
import json
import os
import re
import tarfile
from collections import Counter
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that

import beam_robust as br
from beam_robust.cli.main import main
from beam_robust.files.reading import reader

LINE = '192.0.2.7 - - [04/Mar/2024:09:00:06 +0100] "GET /a HTTP/1.1" 200 368 "-" "curl/8.4.0"\n'
CLIENT = {"key": "client"}
MARCH_4 = 19_786  # In days since 1970.


def parquet(columns, **options):
    pq.write_table(pa.table(columns), out := io.BytesIO(), **options)
    return out.getvalue()


def tar(text):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo("access.log")
        member.size = len(text)
        archive.addfile(member, io.BytesIO(text.encode()))
    return gzip.compress(out.getvalue())


def from_clients(*clients):
    return "".join(LINE.replace("192.0.2.7", client) for client in clients)


def events(*changes, **source):
    source = {"connector": "postgresql", "table": "t", "ts_ms": MARCH_4 * 86_400_000} | source
    records = (
        {"before": old, "after": new, "source": source, "op": op} for op, old, new in changes
    )
    return "".join(json.dumps(record) + "\n" for record in records)


def row(number, key, **more):
    return {"id": number, "key": key, **more}


def with_a_damaged_amount():
    options = {"write_page_checksum": True, "compression": "none", "use_dictionary": False}
    data = parquet({"key": ["a"], "n": [0x41414141]}, write_statistics=False, **options)
    return data.replace(b"AAAA", b"BAAA", 1)


def with_no_total():
    data = parquet({"key": ["a"] * 3}, store_schema=False)
    # In Thrift, the file's number of rows comes just before the list of row groups.
    damaged = data.replace(b"\x16\x06\x19\x1c\x19", b"\x16\x00\x19\x1c\x19")
    assert pq.read_metadata(io.BytesIO(damaged)).num_rows == 0
    return damaged


def moments(unit, zone=None):
    return parquet({"key": pa.array([datetime(2024, 3, 4, tzinfo=UTC)], pa.timestamp(unit, zone))})


TABLE = {"t/dt=1/a.csv": "key\na\n", "t/dt=1/b.csv": "key\nb\n"}
DELTA = TABLE | {"t/_delta_log/0.json": "{}"}
MIXED = {"d/a.csv": "key\n7\n", "d/b.parquet": parquet({"key": [7]})}
TSV = 'key\tq\na\t"x\n' + "b\ty\n" * 50 + 'c\tz"\n'
ZEEK = "#separator \\x09\n#fields\tts\tid.orig_h\tn\n#types\ttime\taddr\tcount\n"
ZEEK += "1709539200.5\ta\t-\n1709539201.5\ta\t5\n#close\t2024-03-04\n"
IIS = '#Software: Microsoft IIS\n#Fields: date time c-ip ua\n2024-03-04 09:00:06 a "x\n'
BALANCER = 'h2 2024-03-04T09:00:06Z a "GET / HTTP/2" "Mozilla/5.0 (X11; Linux; rv:120.0)"\n' * 3
SYSLOG = "key,t\na,Mar  4 09:00:06\n"
INSERTED = [("c", None, row(1, "paid", n=5)), ("c", None, row(2, "new", n=7))]
SQL_SERVER = "__$operation,key\n2,a\n2,b\n1,a\n3,b\n4,c\n"
OP = {"op": "op"}

# By name: the content, or files by their paths; the options; and the counts, or the refusal.
# With a time, a count is that of a key and its day.
CASES = {
    "a file named twice": ({"x.csv": "key\na\n"}, {"files": ["x.csv", "x*"]}, {"a": 1}),
    "a link to a file": ({"d/x.csv": "key\na\n", "d/y": Path("x.csv")}, {"files": ["d"]}, {"a": 1}),
    "a partition of a table": (DELTA, {"files": ["t/dt=1"]}, "a table of Delta Lake"),
    "a glob in a table": (DELTA, {"files": ["t/**/*.csv"]}, "a table of Delta Lake"),
    "a shell's glob in a table": (DELTA, {"files": list(TABLE)}, "a table of Delta Lake"),
    "a sink of Spark": (TABLE | {"t/_spark_metadata/0": "v1"}, {"files": ["t"]}, "uncommitted"),
    "a tar archive": (tar(LINE), CLIENT, "tar archive; unpack it"),
    "zeros after truncation": (b"\0" * (2**22 + 9) + LINE.encode(), CLIENT, {"192.0.2.7": 1}),
    "a site before the client": (LINE + "shop.example " + LINE, CLIENT, "line 2: .*--pattern"),
    "a syslog prefix": (LINE + "Mar  4 09:00:06 web nginx: " + LINE, CLIENT, "line 2: .*--pattern"),
    "a site before the request": (
        LINE.replace('] "', '] "shop.example" "'), {"key": "path"}, "line 1: .*--pattern"
    ),
    "ports and lists": (
        from_clients("192.0.2.7:4001", "192.0.2.7:4002", "6.6.6.6, 192.0.2.7", "[::1]:80", "::1"),
        CLIENT,
        {"192.0.2.7": 3, "::1": 2},
    ),
    "a forwarded address": (
        LINE.replace("\n", ' "198.51.100.1"\n') + LINE.replace("\n", ' "x y,198.51.100.1:5"\n'),
        {"key": "forwarded"},
        {"198.51.100.1": 2},
    ),
    "zeek": (ZEEK * 2, {"key": "id.orig_h", "delta": "n", "time": "ts"}, {("a", MARCH_4): 10}),
    "iis": (IIS * 2, {"key": "c-ip", "time": "date,time"}, {("a", MARCH_4): 2}),
    "new columns": (IIS + "#Fields: c-ip date\n", {"key": "c-ip"}, "line 4: the columns change"),
    "a balancer": (BALANCER, {"key": "3,1", "header": False}, {"a,h2": 3}),
    "a balancer's first column": (BALANCER, {"key": "1", "header": False}, {"h2": 3}),
    "a damaged page": (with_a_damaged_amount(), {"delta": "n"}, "damaged.*checksum"),
    "a footer without a total": (with_no_total(), {}, {"a": 3}),
    "int96": (
        parquet({"key": [datetime(9999, 12, 30)]}, use_deprecated_int96_timestamps=True),
        {},
        {"9999-12-30 00:00:00": 1},
    ),
    "a time in two units": (
        {"d/a": moments("ms", "UTC"), "d/b": moments("us", "Europe/Berlin")},
        {"files": ["d"]},
        {"2024-03-04 00:00:00Z": 2},
    ),
    "a number and its text": (MIXED, {"files": ["d"]}, "both numbers and text.*--text-keys"),
    "keys as text": (MIXED, {"files": ["d"], "text_keys": True}, {"7": 2}),
    "two stray quotes": (TSV, {"skip_bad_rows": True}, "line 2: .*52 lines.*--no-quotes"),
    "no year": (SYSLOG, {"time": "t", "time_format": "%b %d %H:%M:%S"}, "--time 2024,time"),
    "no date": ("key,t\na,09:00\n", {"time": "t", "time_format": "%H:%M"}, "--time date,time"),
    "a year joined": (
        SYSLOG, {"time": "2024,t", "time_format": "%Y %b %d %H:%M:%S"}, {("a", MARCH_4): 1}
    ),
    "a list": ('{"h":{"User-Agent":["curl"]}}', {"key": "h.User-Agent"}, "mean 'h.User-Agent.0'"),
    "an item of a list": (
        {"d/a": '{"h":{"UA":["x","curl"]}}', "d/b": parquet({"h": [{"UA": ["x", "curl"]}]})},
        {"files": ["d"], "key": "h.UA.1"},
        {"curl": 2},
    ),
    "a filler of zero": (
        events(*INSERTED, ("d", row(1, "paid", n=0), None)),
        OP | {"delta": "n", "skip_bad_rows": True},
        "line 3: .*'n' may be a filler.*REPLICA IDENTITY FULL",
    ),
    "a filler that is the default": (
        events(*INSERTED, ("d", row(1, "new", n=0), None)), OP, "line 3: .*REPLICA IDENTITY FULL"
    ),
    "whole old rows": (
        events(*INSERTED, ("d", row(1, "paid", n=5), None)), OP | {"delta": "n"}, {"new": 7}
    ),
    "an incremental snapshot": (
        events(("r", None, row(1, "a")), snapshot="incremental"), OP, "incremental snapshot"
    ),
    "the time of a row": (
        events(("c", None, row(1, "a", at=1))), OP | {"time": "at"}, "--time source.ts_ms"
    ),
    "days": (f"key,t\na,{MARCH_4}\n", {"time": "t"}, "--time-format days"),
    "days as advised": (
        f"key,t\na,{MARCH_4}\n", {"time": "t", "time_format": "days"}, {("a", MARCH_4): 1}
    ),
    "sql server": (SQL_SERVER, {"op": "__$operation"}, {"c": 1}),
    "sql server without old values": (
        SQL_SERVER.replace("3,b\n", ""), {"op": "__$operation"}, "'all update old'$"
    ),
    "codes of another column": (
        SQL_SERVER.replace("__$operation", "op"), OP | {"skip_bad_rows": True}, "'2' is unknown"
    ),
    "a code page": ("key\na\nKöln\n".encode("cp1252"), {}, "line 3: .*--encoding"),
    "a pattern and conditions": (
        "a=1 x\nno row\nb=20 x\nb=3 y\n",
        {"pattern": r"(?P<key>\w)=(?P<n>\d+) (?P<tag>x|(y))", "where": ["n>1", "tag!=y"]},
        {"b": 1},
    ),
}  # fmt: skip


def as_flags(options):
    for name, value in options.items():
        flag = ("--no-" if value is False else "--") + name.replace("_", "-")
        for each in value if isinstance(value, list) else [value]:
            yield flag if isinstance(each, bool) else f"{flag}={each}"


def check_the_command(files, options, expected, capsys):
    flags = [*as_flags(options), *["--window=1d"] * ("time" in options)]
    status = main(["heavy-hitters", *files, "--top=9", "--format=jsonl", *flags])
    out, err = capsys.readouterr()
    if status:
        assert not out
        raise ValueError(err.strip())
    counts = {}
    for report in map(json.loads, out.splitlines()):
        day = report["window_start"] and report["window_start"] // 86_400
        counts |= {(h["key"], day) if day else h["key"]: h["count"] for h in report["hitters"]}
    assert counts == expected


def check_the_transform(files, options, expected, _):
    def check(batches):
        counts = Counter()
        for each in (each for batch in batches for each in batch.to_pylist()):
            key = (
                (each["key"], each["time"].timestamp() // 86_400) if "time" in each else each["key"]
            )
            counts[key] += each.get("delta", 1)
        assert {k: n for k, n in counts.items() if n} == expected

    try:
        with beam.Pipeline(FnApiRunner()) as pipeline:
            batches = pipeline | br.ReadUpdates(files, **options)
            if not isinstance(expected, str):
                assert_that(batches, check)
    except Exception as error:  # Beam wraps it, and names the step.
        raise ValueError(re.sub(r" \[while running .*", "", str(error).strip())) from error


@pytest.fixture(params=[check_the_command, check_the_transform], ids=["command", "transform"])
def check(request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def check(contents, options, expected):
        for name, content in contents.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, Path):
                Path(name).symlink_to(content)
            else:
                Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        options = {"key": "key"} | options
        files = options.pop("files", ["data"])
        refused = isinstance(expected, str)
        with pytest.raises(ValueError, match=expected) if refused else nullcontext():
            request.param(files, options, expected, capsys)

    return check


@pytest.mark.parametrize(("content", "options", "expected"), CASES.values(), ids=CASES)
def test_the_counts_are_right_or_refused(check, content, options, expected):
    check(content if isinstance(content, dict) else {"data": content}, options, expected)


def rename():
    os.rename("logs/a.1", "logs/a.2")
    os.rename("logs/a", "logs/a.1")
    Path("logs/a").write_text(from_clients("next"))


def truncate():
    Path("logs/a").write_text(from_clients("next") * 9)


def grow():
    with open("logs/a.1", "a") as log:
        log.write(from_clients("next"))


@pytest.mark.parametrize(
    ("rotate", "expected"),
    [
        (rename, "as when logs rotate"),
        (truncate, "as when logs rotate"),
        (grow, {"new": 6, "old": 1}),
    ],
)
def test_a_file_is_read_as_it_was_listed_or_refused(check, monkeypatch, rotate, expected):
    results, pending = reader.Account.results, [rotate]

    def rotate_after_the_first_rows(*arguments):
        yield from results(*arguments)
        while pending:
            pending.pop()()

    monkeypatch.setattr(reader.Account, "results", rotate_after_the_first_rows)
    logs = {"logs/a": from_clients("new") * 6, "logs/a.1": from_clients("old")}
    check(logs, CLIENT | {"files": ["logs"]}, expected)
