import csv
import gzip
import io
import os
from collections import Counter
from datetime import datetime
from pathlib import Path

import pytest

FLIGHTS = Path(__file__).parents[2] / "pipelines" / "data" / "flights.csv.gz"


SALES = "sales.csv --key item --delta n"
NEW_YEAR = 1_704_067_200


def counts(report):
    return {hitter["key"]: hitter["count"] for hitter in report["hitters"]}


@pytest.fixture
def crowd(cli):
    """More keys than the tests let be exact, and a heavy one."""
    truth = Counter({f"k{number}": 1 + number % 3 for number in range(5000)}) + Counter(big=4000)
    rows = [f"{key},{n},{at // 250}" for at, (key, n) in enumerate(truth.items())]
    Path("crowd.csv").write_text("\n".join(["key,n,time", *rows]))
    return truth


def test_every_tick_of_real_flights_is_exact_and_equals_a_counter(cli):
    flags = "--key route --delta change --time time --every 3h --threshold 0.03 --format jsonl"
    reports = cli("heavy-hitters", FLIGHTS, *flags.split()).reports
    truth, after_tick = Counter(), {}
    with gzip.open(FLIGHTS, "rt") as file:
        for row in csv.DictReader(file):
            truth[row["route"]] += int(row["change"])
            tick = datetime.fromisoformat(row["time"]).timestamp() // 10_800 + 1
            after_tick[tick * 10_800] = +truth
    assert [report["time"] for report in reports] == list(after_tick)
    for report in reports:
        live = after_tick[report["time"]]
        assert (report["guarantee"], report["value"]) == ("exact", live.total())
        assert counts(report) == {key: n for key, n in live.items() if n >= 0.03 * live.total()}


def test_json_has_the_fields_of_a_report_and_its_place(cli):
    assert cli(f"norm {SALES} --p 1 --budget 9 --format jsonl").reports == [
        {"time": None, "value": 8, "low": 8, "high": 8, "hitters": [], "total": 8}
        | {"budget_left": 9, "guarantee": "exact"}
        | {"unlisted": None, "undecided": [], "final": False}
        | {"stream": None, "window_start": None, "window_end": None}
    ]


def test_streams_and_windows_are_reported_apart_in_time_order(cli):
    flags = "--threshold 1% --time time --window 1h --by shop --format jsonl"
    reports = cli(f"heavy-hitters {SALES} {flags}").reports
    assert [
        (r["window_start"] - NEW_YEAR, r["window_end"] - NEW_YEAR, r["stream"], counts(r))
        for r in reports
    ] == [
        (0, 3600, "east", {"tea": 5, "jam": 1}),
        (0, 3600, "west", {"jam": 4}),
        (3600, 7200, "east", {"tea": -2}),
    ]


def test_distinct_counts_the_keys_that_are_not_zero(cli):
    Path("more.csv").write_text("item;n\ntea;-3\nrye;1\nfig;-1\n")
    [report] = cli("distinct *.csv --key item --delta n --format jsonl").reports
    assert (report["value"], report["guarantee"]) == (3, "exact")


def test_the_sketch_names_the_heavy_key_within_bounds(cli, crowd):
    flags = "--key key --delta n --threshold 0.1 --exact-keys 100 --format jsonl"
    [report] = cli(f"heavy-hitters crowd.csv {flags}").reports
    [hitter] = report["hitters"]
    assert (report["guarantee"], hitter["key"]) == ("proven", "big")
    assert hitter["low"] <= crowd["big"] <= hitter["high"]


def test_a_secret_from_a_file_or_the_environment_makes_runs_repeatable(cli, crowd, monkeypatch):
    Path("secret").write_bytes(b"0123456789abcdef-one")
    monkeypatch.setenv("SAME", "0123456789abcdef-one")
    monkeypatch.setenv("OTHER", "0123456789abcdef-two")
    flags = "--key key --time time --every 1s --exact-keys 100 --format jsonl"
    first, same, other = (
        cli(f"norm crowd.csv {flags} {flag}").reports
        for flag in ("--secret-file secret", "--secret-env SAME", "--secret-env OTHER")
    )
    assert first[-1]["guarantee"] == "calibrated"
    assert first == same != other


def test_standard_input_is_read_even_if_compressed(cli, monkeypatch):
    piped = gzip.compress('key;euro\na;"1.200,50"\n'.encode("utf-16"))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(piped)))
    flags = "--key key --delta euro --scale 100 --threshold 0.5 --format jsonl"
    assert counts(cli(f"heavy-hitters - {flags}").reports[0]) == {"a": 120050}


def test_skipped_rows_are_told_on_standard_error(cli):
    Path("bad.csv").write_text("key,n\na,1\nb,\x1b[2J\nc,2\n")
    run = cli("norm bad.csv --key key --delta n --skip-bad-rows --format jsonl")
    assert run.reports[0]["total"] == 3
    assert run.err.splitlines() == [
        "beam-robust: skipped bad.csv: line 3: amount '\\x1b[2J' is not a number",
        "beam-robust: skipped 1 of 3 rows",
    ]


def test_the_default_is_a_table_that_explains_its_guarantee(cli):
    run = cli(f"heavy-hitters {SALES} --threshold 0.5 --direct_num_workers=2")
    assert "      5  62.5%  jam\n" in run.out
    assert (run.out.splitlines()[-1], run.err) == ("exact: computed from the true counts.", "")


def test_files_are_written_in_the_format_that_their_names_suggest(cli):
    run = cli(f"heavy-hitters {SALES} --threshold 0.5 --output top.csv --html top.html")
    assert run == (0, "", "")
    assert [row["key"] for row in csv.DictReader(Path("top.csv").read_text().split())] == ["jam"]
    assert "<bdi>jam</bdi>" in Path("top.html").read_text()


def test_results_travel_through_the_temp_location_and_leave_it_empty(cli):
    os.mkdir("shared")
    assert cli(f"norm {SALES} --format jsonl --temp_location=shared").reports[0]["total"] == 8
    assert os.listdir("shared") == []


@pytest.fixture
def visits(cli):
    """Rows without amounts, on more keys than the tests let be exact."""
    truth = Counter(range(3000)) + Counter({7: 2000, 8: 900})
    Path("visits.csv").write_text("\n".join(["key,n", *(f"{key},1" for key in truth.elements())]))
    return truth


@pytest.mark.parametrize(
    ("flags", "label", "spends"),
    [
        ("", "proven", False),
        ("--runner=FnApiRunner", "proven", False),
        ("--guarantee proven", "proven", False),
        ("--deletions none", "proven", False),
        ("--delta n --deletions none", "proven", False),
        ("--delta n", "proven", True),
        ("--deletions matched", "proven", True),
        ("--deletions matched --guarantee proven --universe 2^16", "proven", False),
    ],
)
def test_no_deletions_are_assumed_only_where_no_flag_can_delete(cli, visits, flags, label, spends):
    line = f"heavy-hitters visits.csv --key key --top 2 --threshold 0.1 --exact-keys 100 {flags}"
    [report] = cli(f"{line} --format jsonl").reports
    assert (report["guarantee"], report["undecided"]) == (label, [])
    assert [int(hitter["key"]) for hitter in report["hitters"]] == [7, 8]
    assert all(h["low"] <= visits[int(h["key"])] <= h["high"] for h in report["hitters"])
    assert report["unlisted"] >= 1
    if "runner" not in flags:
        assert ("budget left" in cli(f"{line} --budget 9").out) == spends


def test_a_pipeline_reads_a_universe_of_integers_from_text(cli, visits):
    flags = "--deletions matched --guarantee proven --universe 4096 --runner=FnApiRunner"
    [report] = cli(f"heavy-hitters visits.csv --key key --top 1 {flags} --format jsonl").reports
    assert counts(report) == {7: visits[7]}


def test_where_no_key_is_heavy_the_table_says_how_large_one_can_be(cli, visits):
    out = cli("heavy-hitters visits.csv --key key --threshold 90%").out
    assert f"No key is heavy. No count is larger than {visits[7]:,} (" in out


def test_a_pipeline_gives_the_same_exact_reports(cli):
    line = (
        f"heavy-hitters {SALES} --top 1 --by shop --time time --window 1h --slide 25m --every 20m"
    )
    line += " --format jsonl"
    assert cli(line).reports == cli(f"{line} --runner=FnApiRunner").reports != []


def test_a_matched_deletion_may_fall_into_the_window_after_its_insertion(cli):
    Path("changes.csv").write_text("time,key,n\n0,a,5\n61,a,-5\n62,b,6\n")
    flags = "--key key --delta n --time time --window 1m --p 1 --deletions matched --format jsonl"
    reports = cli(f"norm changes.csv {flags}").reports
    assert [(report["low"], report["high"]) for report in reports] == [(5, 5), (11, 11)]
