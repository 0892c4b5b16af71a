import csv
import io
import json
import unicodedata
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from ipaddress import ip_address
from uuid import UUID

import pytest

from beam_robust.files.rendering.json_lines import JsonLines, from_json, to_json
from beam_robust.files.rendering.results import Result
from beam_robust.files.rendering.spreadsheet import Spreadsheet
from beam_robust.files.rendering.table import Table
from beam_robust.files.rendering.words import Question, iso
from beam_robust.files.text import label
from beam_robust.robust.report import Hitter, Report
from beam_robust.updates.keys import Fingerprint

HEAVY = Question("Heavy hitters", "L1 norm", threshold=0.1, budget=9)
NORM = Question("Norm", "L2 norm", budget=9)
ESCAPES = ["\x1b[2J", "\x9b31m", "a\rb", "a\nb", "\u202etxt", "\x07", "\x7f", "\ud800"]
TYPED = {
    ip_address("192.0.2.7"): "192.0.2.7",
    ip_address("2001:db8::1"): "2001:db8::1",
    UUID(int=1): "00000000-0000-0000-0000-000000000001",
    date(2024, 3, 4): "2024-03-04",
    datetime(2024, 3, 4, 9, tzinfo=UTC): "2024-03-04T09:00:00+00:00",
    Decimal("-19.99"): "-19.99",
    (ip_address("192.0.2.7"), 80, "a\n"): "(192.0.2.7, 80, 'a\\n')",
}


def result(keys, guarantee="exact", stream=None):
    spread = 0 if guarantee == "exact" else 100
    hitters = [Hitter(key, 2500, 2500 - spread, 2500 + spread) for key in keys]
    report = Report(120, 10_000, 10_000 - spread, 10_000 + spread, hitters, 9000, 7, guarantee)
    return Result(report, stream, 0, 3600)


def render(kind, results, *question, **options):
    out = io.StringIO()
    writer = kind(*question, out, **options)
    writer.write(results)
    writer.close()
    return out.getvalue()


def test_a_table_shows_bounds_and_says_what_the_guarantee_means():
    table = render(Table, [result(["a"], "calibrated", "east")], HEAVY)
    assert (
        "1970-01-01 00:00 to 1970-01-01 00:02 UTC, stream east\n"
        "L1 norm 10,000 (9,900 to 10,100), net total 9,000, calibrated, budget left 7\n"
        "  Count          Bounds  Share  Key\n"
        "  2,500  2,400 to 2,600  25.0%  a\n"
    ) in table
    assert "tested, not proven" in table


def test_a_table_does_not_promise_every_heavy_key_once_the_budget_is_spent():
    table = render(Table, [result(["a"], "exhausted")], HEAVY)
    assert "except in reports marked exhausted" in " ".join(table.split())


def test_a_table_of_norms_has_a_row_for_each_report():
    table = render(Table, [result([]), result([], "exhausted")], NORM)
    assert [line.split()[-1] for line in table.splitlines()[3:5]] == ["exact", "exhausted"]
    assert "nothing is promised" in " ".join(table.split())


@pytest.mark.parametrize("key", ESCAPES, ids=ascii)
def test_no_format_lets_a_key_or_a_stream_control_the_terminal(key):
    def outputs(key):
        results = [result([key], stream=key)]
        yield render(JsonLines, results)
        for question in (HEAVY, NORM):
            yield from (render(kind, results, question) for kind in (Table, Spreadsheet))

    for hostile, harmless in zip(outputs(key), outputs("a"), strict=True):
        assert hostile.replace("\n", "").isprintable()
        assert hostile.count("\n") == harmless.count("\n")


def test_keys_that_look_alike_get_different_labels():
    keys = ["é", unicodedata.normalize("NFD", "é"), "\n", "\\n", "'\\n'", "", b"a", "b'a'"]
    keys += [Fingerprint("ab"), str(Fingerprint("ab"))]
    assert len({unicodedata.normalize("NFC", label(key)) for key in keys}) == len(keys)


@pytest.mark.parametrize(
    ("key", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+SUM(A1)", "'+SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("@cmd", "'@cmd"),
        ("\t=1", "\\t=1"),
        ("a;=1", "a;'=1"),
        ("-5", "-5"),
        (-5, "-5"),
        ("a-b", "a-b"),
    ],
)
def test_formulas_stay_text_in_csv(key, cell):
    [row] = csv.DictReader(io.StringIO(render(Spreadsheet, [result([key], stream=key)], HEAVY)))
    assert (row["key"], row["stream"], row["count"]) == (cell, cell, "2500")


def test_a_report_without_hitters_keeps_its_row_in_csv():
    [row] = csv.DictReader(io.StringIO(render(Spreadsheet, [result([])], HEAVY)))
    assert (row["time"], row["value"], row["key"]) == ("1970-01-01T00:02:00Z", "10000", "")


def test_every_kind_of_key_survives_strict_json():
    keys = [1, "1", b"1", 1.5, float("inf"), 2**70, ("a", (b"b",)), Fingerprint("ab"), *ESCAPES]
    keys += [*TYPED, tuple(TYPED)]
    line = to_json(result(keys, stream=b"s"))
    json.loads(line, parse_constant=pytest.fail)
    assert from_json(line) == result(keys, stream=b"s")


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (datetime(1790, 1, 1, tzinfo=UTC).timestamp(), "1790-01-01T00:00:00Z"),
        (1706706300.25, "2024-01-31T13:05:00.250000Z"),
        (253_402_300_800, "10000-01-01T00:00:00Z"),
    ],
)
def test_times_of_any_era_are_printed(seconds, text):
    assert iso(seconds) == text


@pytest.mark.parametrize(("key", "text"), TYPED.items())
def test_typed_keys_are_shown_as_people_write_them(key, text):
    results = [result([key], stream=key)]
    table = render(Table, results, HEAVY)
    assert f"stream {text}\n" in table and f"%  {text}\n" in table
    [row] = csv.DictReader(io.StringIO(render(Spreadsheet, results, HEAVY)))
    assert (row["key"], row["stream"]) == (text, text)


def probed():
    report = result(["a"], "exhausted").report
    return Result(replace(report, unlisted=400, undecided=[Hitter("b", 900, 300, 1500)]))


def test_a_table_shows_undecided_keys_and_says_what_still_holds():
    table = render(Table, [probed()], replace(HEAVY, top=1))
    assert "Undecided key\n    900  300 to 1,500   9.0%  b\n" in table
    assert "No other count is larger than 400." in table
    assert "holds for every other key" in " ".join(table.split())


def test_no_format_hides_what_is_unlisted_undecided_or_final():
    last = Result(replace(probed().report, final=True))
    record = json.loads(render(JsonLines, [last]))
    undecided = [{"key": "b", "count": 900, "low": 300, "high": 1500}]
    assert (record["unlisted"], record["undecided"], record["final"]) == (400, undecided, True)
    assert from_json(to_json(last)).report.undecided == last.report.undecided

    rows = csv.reader(render(Spreadsheet, [last], HEAVY).split())
    assert [[row[10], *row[-3:]] for row in rows] == [
        ["key", "unlisted", "undecided", "final"],
        ["a", "400", "false", "true"],
        ["b", "400", "true", "true"],
    ]


def test_a_growing_table_repeats_its_heading_only_when_the_columns_change():
    table = Table(NORM, out := io.StringIO())
    for guarantee in ("exact", "exact", "calibrated", "calibrated"):
        table.write([result([], guarantee)])
    lines = out.getvalue().splitlines()[2:]
    assert [line.split()[0] == "From" for line in lines] == [True, False, False] * 2
