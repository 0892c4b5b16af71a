"""Each hint about a file, followed: the advice is in the message, and gives the right counts."""

import gzip
import json
import lzma
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

LINE = '192.0.2.7 - - [04/Mar/2024:09:00:06 +0100] "GET /a HTTP/1.1" 200 368 "-" "curl/8.4.0"\n'
EVENTS = (
    '{"before":null,"after":{"k":"a"},"op":"c"}\n{"before":null,"after":{"k":"b"},"op":"c"}\n'
    '{"before":{"k":"a"},"after":null,"op":"d"}\n'
)
A_AND_B = {"a": 1, "b": 1}
SKIP = "--skip-bad-rows"


@pytest.fixture
def top(cli):
    """Runs the command on some content. The result has the counts, or None if it failed."""

    def top(content, flags):
        Path("data").write_bytes(content.encode() if isinstance(content, str) else content)
        run = cli("heavy-hitters data --threshold 1% --format jsonl --key k", *shlex.split(flags))
        counts = None if run.status else {h["key"]: h["count"] for h in run.reports[-1]["hitters"]}
        return counts, run

    return top


@pytest.mark.parametrize(
    ("content", "flags", "advice", "counts"),
    [
        ("k,n\na,1\nb,0.5\n", "--delta n", "--scale 100", {"a": 100, "b": 50}),
        ("k,n\na,1\nb,0.125\n", "--delta n", "--scale 1000", {"a": 1000, "b": 125}),
        ('{"k":"a","n":0.00025}', "--delta n --scale 100", "--scale 100000", {"a": 25}),
        ("k,n\na,2\n", "--scale 10", "--delta n", {"a": 20}),
        ("k;n\na;1,234\n", "--delta n", "--decimal .", {"a": 1234}),
        ("k;n\na;1.234\n", "--delta n", "--decimal ,", {"a": 1234}),
        ("k,n\na,1\nb,x\n", "--delta n", SKIP, {"a": 1}),
        ("k,n\na,1\nb,1\nTotal,2\n", "--delta n", SKIP, A_AND_B),
        ('k\tq\na\t"x\nb\ty\n', "", "--no-quotes", A_AND_B),
        ('k\tq\na\t"x" y\nb\t"z"\nb\tz\nb\tz\n', "", "--no-quotes", {"a": 1, "b": 3}),
        ('k\tq\na\t"x\nb\ty"\n', "", "--no-quotes", A_AND_B),
        ('k,q\n"a","x,y"\n"b","x,y"\n"c","x\n', "", SKIP, A_AND_B),
        ("a;1,5\nb;2,5\n", "--no-header --key 1", "--delimiter ';'", A_AND_B),
        ("a 1\nb 2\n", "--no-header --key 1", "--delimiter space", A_AND_B),
        ("a,1\nb,2\n", "--key 3 --key 1 --delta 2", "--no-header", {"a": 1, "b": 2}),
        ("k q\na x,y\nb x,y z\n", "--skip-bad-rows", "--delimiter ' '", {"a": 1}),
        ("k:n\na:1\nb:2\n", "", "--delimiter ':'", A_AND_B),
        ("By,Cy\nOn,May\nk,n\na,1\nb,2\n", "", "--header-line 3", A_AND_B),
        ("name\na\nb\n", "--key nme", "--key name", A_AND_B),
        ("k\nKöln\n".encode("cp1252"), "", "--encoding cp1252", {"Köln": 1}),
        ("k\nİz\n".encode("utf-16-le"), "", "--encoding utf-16-le", {"İz": 1}),
        ("a b\nc d\n", "--no-header --key 1", "--delimiter tab", {"a b": 1, "c d": 1}),
        (EVENTS, "", "--op op", {"b": 1}),
        (EVENTS, "--key after.k", "--op op", {"b": 1}),
        ("k,n\na,b\n", "--key n", "--key k,n", {"a,b": 1}),
        (LINE + LINE[:-5] + "\n" + LINE, "--key client", SKIP, {"192.0.2.7": 2}),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_a_flag_that_is_advised_gives_the_right_counts(top, content, flags, advice, counts):
    wrong, run = top(content, flags)
    assert wrong != counts
    flag, *value = shlex.split(advice)
    told = {"--key": value, "--encoding": [flag], "--delta": [flag], "--delimiter": [flag]}
    assert re.search(rf"{re.escape(told.get(flag, [advice])[0])}(?!\d)", run.err)
    assert top(content, f"{flags} {advice}")[0] == counts


@pytest.mark.parametrize(
    ("content", "flags", "harmful"),
    [
        ('k,q\n"a","x,y"\n"b","x\n"c","x,y"\n', "", "--no-quotes"),
        ("k,n\na,1\nb,0.5\n", "--delta n", SKIP),
        ("k;n\na;1.5\nb;2.5\nc;1,5\n", "--delta n --scale 10", SKIP),
        ("k,t\na,01/02/2024\nb,13/02/2024\n", "--time t --date-order mdy", SKIP),
        ("k,op\na,insert\na,update\n", "--op op", SKIP),
        (EVENTS, "--key after.k", SKIP),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_a_flag_that_would_spoil_the_counts_is_not_advised(top, content, flags, harmful):
    counts, run = top(content, flags)
    assert counts is None
    assert harmful not in run.err


@pytest.mark.parametrize(
    ("time", "advice", "seconds"),
    [
        ("03/04/2024", "--date-order dmy", 1_712_102_400),
        ("03/04/2024", "--date-order mdy", 1_709_510_400),
        ("3/4/24", "--date-order mdy", 1_709_510_400),
        ("20240304", "--time-format '%Y%m%d'", 1_709_510_400),
        ("202403040100", "--time-format '%Y%m%d%H%M'", 1_709_514_000),
        ("2024", "--time-format %Y", 1_704_067_200),
        ("45355", "--time-format excel", 1_709_510_400),
        ("45355", "--time-format s", 45_355),
        ("20000000000", "--time-format ms", 20_000_000),
    ],
)
def test_an_ambiguous_time_is_settled_as_advised(top, time, advice, seconds):
    assert advice in top(f"k,t\na,{time}\n", "--time t")[1].err
    _, run = top(f"k,t\na,{time}\n", f"--time t --window 1s {advice}")
    assert run.reports[0]["window_start"] == seconds


@pytest.mark.parametrize(
    ("content", "flags", "hint", "mended", "counts"),
    [
        ('k,q\n"a,b",x\n', "--no-quotes", "leave --no-quotes out", "", {"a,b": 1}),
        ("k,o,n\na,i,3\na,d,-1\n", "--delta n --op o", "leave --op out", "--delta n", {"a": 2}),
        ("k\na\n", "--header-line 9", "check --header-line", "--header-line 1", {"a": 1}),
        (
            "k,t\na,4 III\n",
            "--time t",
            "--time-format",
            "--time 2024,t --time-format '%Y %m III'",
            {"a": 1},
        ),
        ("k,d,t\na,4.3.2024,9:00\n", "--time t", "--time date,time", "--time d,t", {"a": 1}),
    ],
    ids=["quotes", "op", "header", "time", "date"],
)
def test_a_flag_that_is_blamed_is_the_one_to_change(top, content, flags, hint, mended, counts):
    assert hint in top(content, flags)[1].err
    assert top(content, mended)[0] == counts


@pytest.mark.parametrize(
    ("content", "flags", "hint", "mended", "counts"),
    [
        ("k,n\na,b,1\n", "", "quote values that contain ','", 'k,n\n"a,b",1\n', {"a,b": 1}),
        ('k\n"a"\n"b"c"\n', "", 'as ""', 'k\n"a"\n"b""c"\n', {"a": 1, 'b"c': 1}),
        ("k,k\na,b\n", "", "rename all but one", "k,l\na,b\n", {"a": 1}),
        ("\n" * 100 + "k\na\n", "", "remove them", "k\na\n", {"a": 1}),
        (lzma.compress(b"k\na\n"), "", "use gzip", gzip.compress(b"k\na\n"), {"a": 1}),
        (f'{{"k":{2**64}}}', "", "write it as text", f'{{"k":"{2**64}"}}', {str(2**64): 1}),
        ("k,o\na,x\n", "--op o", "write insert or delete", "k,o\na,insert\n", {"a": 1}),
        ("k,o\na,i\nb,u\n", "--op o", "a delete and an insert", "k,o\na,i\na,d\nb,i\n", {"b": 1}),
        ("k,o\na,i\n,t\nb,i\n", "--op o", "the rows that follow", "k,o\nb,i\n", {"b": 1}),
    ],
    ids=lambda value: "",
)
def test_a_file_that_is_mended_as_advised_is_read(top, content, flags, hint, mended, counts):
    assert hint in top(content, flags)[1].err
    assert top(mended, flags)[0] == counts


@pytest.mark.parametrize("prefix", ["web-1  | ", "shop.example ", "Mar  4 09:00:06 nginx - - - "])
def test_the_advised_pattern_finds_the_client(top, prefix):
    clients = ["192.0.2.7", "192.0.2.7:4001", "6.6.6.6, 192.0.2.7", "2001:db8::1"]
    content, flags = (
        "".join(prefix + LINE.replace("192.0.2.7", client) for client in clients),
        "--key client --time time",
    )
    [advice] = re.findall(r"--pattern '.*'", top(content, flags)[1].err)
    assert top(content, f"{flags} {advice}")[0] == {"192.0.2.7": 3, "2001:db8::1": 1}


MONGO = {"before": None, "after": '{"k":"a"}', "source": {"collection": "users"}, "op": "c"}


@pytest.mark.skipif(not shutil.which("jq"), reason="jq is not installed")
@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (json.dumps([{"k": "a"}]), ""),
        (json.dumps([{"k": "a"}], indent=2), ""),
        (json.dumps({"k": "a"}, indent=2), ""),
        (json.dumps(MONGO), "--op op"),
        (json.dumps({"schema": {"type": "struct"}, "payload": MONGO}), "--op op"),
    ],
    ids=["array", "indented array", "indented", "mongodb", "wrapped mongodb"],
)
def test_the_advised_jq_command_converts_the_file(top, content, flags):
    [command] = re.findall(r"jq -c (?:'.*'|\.)", top(content, flags)[1].err)
    converted = subprocess.check_output([*shlex.split(command), "data"])
    assert top(converted, flags)[0] == {"a": 1}


def test_a_glob_that_misses_a_folder_points_to_the_whole(cli):
    Path("dir/sub").mkdir(parents=True)
    Path("dir/a.csv").write_text("k\na\n")
    Path("dir/sub/b.csv").write_text("k\nb\n")
    Path("dir/_metadata").write_text("no data")
    assert "name dir to read it all" in cli("distinct dir/* --key k").err
    for files in ("dir", "dir/_metadata dir/a.csv dir/sub"):  # The second is a shell's dir/*.
        assert cli(f"distinct {files} --key k --format jsonl").reports[0]["value"] == 2


@pytest.mark.parametrize("runner", ["", "--runner=FnApiRunner"])
def test_skipping_every_row_fails_with_the_first_cause(top, runner):
    _, run = top("k,n\na,x\n" + "b,y\n" * 20, f"--delta n {SKIP} {runner}")
    assert (run.status, run.out) == (1, "")
    assert "every row is bad; the first is data: line 2: amount 'x'" in run.err


@pytest.mark.parametrize(
    "flags",
    [
        "--key client --time time",
        "--no-header --key 1 --time 4",
        "--no-header --delimiter space --key 1 --time 4 --time-format '[%d/%b/%Y:%H:%M:%S'",
    ],
)
def test_a_log_gives_its_clients_at_its_own_times(top, flags):
    counts, run = top(LINE + LINE.replace("curl", '\\"curl\\" '), f"{flags} --window 1h {SKIP}")
    assert counts == {"192.0.2.7": 2}
    assert run.reports[0]["window_start"] == 1_709_539_200  # 08:00 UTC.


def test_a_key_flag_that_is_given_twice_points_to_the_composite_key(cli):
    Path("access.log").write_text(LINE + LINE.replace("/a", "/b"))
    twice = cli("heavy-hitters access.log --top 5 --key client --key path")
    [advised] = re.findall(r"(--key \S+) takes both together", twice.err)
    assert advised == "--key client,path"
    [report] = cli(f"heavy-hitters access.log --top 5 {advised} --format jsonl").reports
    assert {hitter["key"] for hitter in report["hitters"]} == {"192.0.2.7,/a", "192.0.2.7,/b"}
