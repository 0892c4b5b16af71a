"""Access logs of Apache and nginx. Nothing that a client sends may hide a row."""

import gzip
from datetime import UTC, datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from beam_robust.files.reading.access_log import NAMES

TIME = "[04/Mar/2024:09:00:06 +0100]"
LINE = f'192.0.2.7 - - {TIME} "GET /a HTTP/1.1" 200 368 "-" "curl/8.4.0"\n'
EIGHT = datetime(2024, 3, 4, 8, 0, 6, tzinfo=UTC)
ALL = {"key": "client", "delta": "bytes", "time": "time", "by": "status"}
ROW = ("192.0.2.7", 368, EIGHT, "200")


@pytest.fixture
def log(read):
    return lambda content, **layout: read(content, name="access.log", **layout)


def test_every_column_has_its_field(log):
    line = f'2001:db8::1 - ann {TIME} "POST /a?b=c HTTP/2.0" 304 - "http://r/" "A B (C; D)"'
    line += ' "198.51.100.1"'
    values = [log(line, key=name)[0][0] for name in NAMES]
    assert values == [
        *("2001:db8::1", "ann", "04/Mar/2024:09:00:06 +0100", "POST", "/a?b=c"),
        *("304", "0", "http://r/", "A B (C; D)", "198.51.100.1"),
    ]
    assert log(line, **ALL) == [("2001:db8::1", 0, EIGHT, "304")]


@pytest.mark.parametrize(
    "line",
    [
        LINE,
        LINE.replace(' "-" "curl/8.4.0"', ""),
        LINE.replace("\n", "\r\n"),
        LINE.replace("\n", ' "203.0.113.9, 10.0.0.1" 0.003\n'),
        LINE.replace("- -", "ident frank"),
        LINE.replace("- -", '- ""'),
        LINE.replace("- -", "- "),
        LINE.replace(TIME, "[2024-03-04T09:00:06+01:00]"),
        "www.example.org:443 " + LINE,
        "\0" * 99 + LINE,
        "==> access.log <==\n" + LINE + "\n",
    ],
)
def test_usual_variants_give_the_same_row(log, line):
    assert log(line * 3, **ALL) == [ROW] * 3


def test_a_log_may_be_compressed_marked_or_large(log, small_splits):
    assert log(gzip.compress(LINE.encode()), **ALL) == log("\ufeff" + LINE, **ALL) == [ROW]
    assert log(LINE * 50, **ALL) == [ROW] * 50


def test_the_zone_of_each_line_is_kept(log):
    lines = LINE + LINE.replace("09:00:06 +0100", "00:30:06 -0730")
    assert log(lines, **ALL, timezone="Asia/Tokyo") == [ROW, ROW]
    with pytest.raises(ValueError, match=r"line 3: .*does not exist"):
        log(lines + LINE.replace("04/Mar", "30/Feb"), **ALL)


@pytest.mark.parametrize("delimiter", [None, " "])
def test_columns_also_go_by_number(log, delimiter):
    layout = {"header": False, "delimiter": delimiter, "time_format": "[%d/%b/%Y:%H:%M:%S"}
    assert log(LINE, key="1", delta="8", time="4", by="7", **layout) == [ROW]


def test_fields_between_all_spaces_can_be_asked_for(log):
    assert log(LINE, key="7", header=False, delimiter=" ", quotes=False) == [("/a",)]


@pytest.mark.parametrize(
    "layout", [{"key": "client"}, {"key": "1", "header": False, "delimiter": " "}]
)
@pytest.mark.parametrize("cut", [-5, 50, 20])
@pytest.mark.parametrize("at", [0, 963])
def test_a_line_that_is_cut_off_is_one_bad_row(log, receipts, layout, cut, at):
    content = LINE * at + LINE[:cut] + "\n" + LINE * (999 - at)
    with pytest.raises(ValueError, match=f"line {at + 1}: .*--skip-bad-rows"):
        log(content, **layout)
    assert log(content, skip_bad_rows=True, **layout) == [("192.0.2.7",)] * 999
    assert sum(receipt.skipped for receipt in receipts) == 1


@pytest.mark.parametrize("length", [50, len(LINE) - 5])
def test_a_line_that_runs_into_the_next_is_a_bad_row(log, length):
    with pytest.raises(ValueError, match="line 2: the line is cut off"):
        log(LINE + LINE[:length] + LINE, key="client")


@pytest.mark.parametrize(
    ("request_", "method", "path"),
    [
        ("-", "-", "-"),
        ("", "-", "-"),
        (r"\x16\x03\x01", r"\x16\x03\x01", "-"),
        ("GET /a b HTTP/1.1", "GET", "/a b"),
        ("GET /a", "GET", "/a"),
        (r"GET /\" 404 1 \" HTTP/1.1", "GET", r"/\" 404 1 \""),
    ],
)
def test_a_malformed_request_is_a_row(log, request_, method, path):
    line = LINE.replace("GET /a HTTP/1.1", request_)
    assert log(line, key="method", by="path", delta="bytes") == [(method, 368, path)]


def test_a_long_value_is_shortened_and_stays_apart(log, receipts):
    paths = ["/" + "x" * 9000 + end for end in "aab"]
    keys = log("".join(LINE.replace("/a", path) for path in paths), key="client,path")
    assert keys[0] == keys[1] != keys[2]
    assert keys[0][0].startswith("192.0.2.7,/xxx")
    assert len(keys[0][0]) < 300


def test_bytes_that_are_no_text_change_no_other_row(log):
    content = LINE.replace("/a", "/é").encode() + LINE.encode().replace(b"/a", b"/\xff\xfe\xfd")
    assert log(content, key="path") == [("/é",), (r"/\xff\xfe\xfd",)]


SENT = st.lists(
    st.sampled_from(
        [
            *(b'"', b"\\", b" ", b"[", b"] ", b"\r", b"\t", b",", b"\0", b"\xff", b"-", b"a"),
            *(TIME.replace("2024", "1999").encode(), b' "GET / HTTP/1.1" 500 1', b",client,bytes,"),
        ]
    ),
    max_size=6,
).map(b"".join)
ESCAPES = [(b"\\\\", b'\\"'), (b"\\x5C", b"\\x22")]  # Of Apache and of nginx.


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(
    st.lists(st.tuples(SENT, SENT, SENT, SENT), min_size=1, max_size=4), st.sampled_from(ESCAPES)
)
def test_whatever_a_client_sends_every_row_counts(log, requests, escapes):
    content = b""
    for sent in requests:
        user, *rest = (text.replace(b"\\", escapes[0]).replace(b'"', escapes[1]) for text in sent)
        fields = (user, TIME.encode(), *rest)
        content += b'192.0.2.7 - %b %b "%b" 200 368 "%b" "%b"\n' % fields
    assert log(content, **ALL) == [ROW] * len(requests)
    assert len(log(content, key="user,method,path,referrer,agent")) == len(requests)


def test_the_common_format_has_no_agent(log):
    with pytest.raises(ValueError, match="line 1: the line has no referrer and agent"):
        log(LINE.replace(' "-" "curl/8.4.0"', ""), key="agent")


@pytest.mark.parametrize("prefix", ["web-1  | ", "example.org ", "Mar  4 09:00:06 web nginx: "])
def test_another_log_format_is_not_misread(log, prefix):
    with pytest.raises(ValueError, match="describe its lines, as in --pattern"):
        log((prefix + LINE) * 3, key="client")


@pytest.mark.parametrize(
    "prefix", ["web - ", "web | ", "access.log:", "10.0.0.1 ", "2024-03-04T09:00:06Z "]
)
def test_what_stands_before_a_client_is_never_the_client(log, prefix):
    with pytest.raises(ValueError, match=r"line 2: .*--pattern"):
        log(LINE + prefix + LINE, key="client")


@pytest.mark.parametrize(
    ("written", "client"),
    [
        ("6.6.6.6,192.0.2.7", "192.0.2.7"),
        ("a b, [2001:db8::1]:80", "2001:db8::1"),
        ("shop.example:443 2001:db8::1", "2001:db8::1"),
        ("::ffff:192.0.2.7:80", "::ffff:192.0.2.7"),
        *((same, same) for same in ("2001:db8::80", "fe80::1%eth0", "proxy.example", "unix:", "-")),
    ],
)
def test_a_client_is_the_last_address_without_its_port(log, written, client):
    assert log(LINE + LINE.replace("192.0.2.7", written), key="client")[1] == (client,)


def test_a_table_with_a_column_of_log_lines_is_a_table(log):
    assert log("line\n" + LINE * 3, key="line") == [(LINE.strip(),)] * 3
    assert log("client\tline\n" + ("ann\t" + LINE) * 3, key="client") == [("ann",)] * 3
    header = "client ident user time zone request status bytes referrer agent\n"
    assert log(header + LINE * 3, key="client", delimiter=" ") == [("192.0.2.7",)] * 3


def test_other_messages_in_a_log_are_bad_rows(log):
    content = "/docker-entrypoint.sh: ready for start up\n" * 9 + LINE
    with pytest.raises(ValueError, match="line 1: this is not a line of an access log"):
        log(content, key="client")
    assert log(content, skip_bad_rows=True, **ALL) == [ROW]
