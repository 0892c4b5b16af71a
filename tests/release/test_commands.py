"""Scripts that call `beam-robust`, and read what the first release wrote."""

import csv
import io
import json
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.release.promises import SECRET
from tests.release.surface import command

ROWS = "k,d,t,s\na,3,1700000040,x\nb,-4,1700000050,x\na,1,1700000080,x\n"
SIZES = ["--exact-keys", 9, "--budget", 7, "--key-bytes", 20, "--max-memory", "800MB"]
COLUMNS = ["time", "stream", "window_start", "window_end", "value", "low", "high", "total"]
COLUMNS += ["budget_left", "guarantee"]
NO_CLOCK = {"time": None, "stream": None, "window_start": None, "window_end": None}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(ROWS)
    (tmp_path / "secret").write_bytes(SECRET)
    monkeypatch.setenv("RELEASE_SECRET", SECRET.decode())
    return tmp_path


def run(line, *more):
    code, text = command(*line.split(), *more)
    assert code == 0
    return text


def holds(found, expected):
    """Whether JSON has these values. An object may have more fields."""
    if isinstance(expected, dict):
        return all(name in found and holds(found[name], expected[name]) for name in expected)
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


def assert_lines(text, *expected):
    assert holds([json.loads(line) for line in text.splitlines()], list(expected)), text


def exact(value, total, *hitters, **fields):
    hitters = [{"key": key, "count": n, "low": n, "high": n} for key, n in hitters]
    report = {"value": value, "low": value, "high": value, "hitters": hitters, "total": total}
    return {**NO_CLOCK, **report, "budget_left": 1, "guarantee": "exact", **fields}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("heavy-hitters --threshold 30%", exact(3, 3, ("a", 2), ("b", 1))),
        ("norm --delta d", exact(pytest.approx(32**0.5), 0)),
        ("norm --delta d --p 1 --error 0.5 --secret-env RELEASE_SECRET", exact(8, 0)),
        ("distinct --runner=FnApiRunner --direct_num_workers=1", exact(2, 3)),
    ],
)
def test_json_lines(line, expected):
    assert_lines(run(f"{line} in.csv --key k --format jsonl"), expected)


def test_windows_streams_and_files(folder):
    text = run(
        "heavy-hitters in.csv --key k --delta d --time t --by s --window 1m --every 30s --p 2",
        *["--threshold", 0.5, *SIZES, "--guarantee", "calibrated", "--secret-file", "secret"],
        *["--output", "out.jsonl", "--html", "out.html"],
    )
    span = {"stream": "x", "window_start": 1700000040, "window_end": 1700000100, "budget_left": 7}
    first = exact(5, -1, ("b", -4), ("a", 3), time=1700000070, **span)
    assert_lines((folder / "out.jsonl").read_text(), first, {"time": 1700000100, "total": 0})
    assert "<html" in (folder / "out.html").read_text()
    assert text == ""


@pytest.mark.parametrize("label", ["calibrated", "proven"])
def test_the_label_beyond_exact_keys(folder, label):
    (folder / "in.csv").write_text("k\n" + "".join(f"{key}\n" for key in range(50)))
    asked = ["--guarantee", label] if label == "proven" else []
    line = "distinct in.csv --key k --exact-keys 4 --error 0.5 --secret-file secret --format jsonl"
    report = json.loads(run(line, *asked))
    assert report["guarantee"] in (label, "exact")  # A later release may know the count.
    assert report["low"] <= 50 <= report["high"]


def table(text):
    rows = csv.reader(io.StringIO(text))
    return [[float(c) if c.replace(".", "").isdigit() else c for c in row] for row in rows]


def test_csv_columns_stay_as_they_are(folder):
    run("heavy-hitters in.csv --key k --threshold 0.3 --output out.csv")
    assert table((folder / "out.csv").read_text()) == [
        [*COLUMNS, "key", "count", "count_low", "count_high"],
        *(
            ["", "", "", "", 3, 3, 3, 3, 1, "exact", key, n, n, n]
            for key, n in [("a", 2), ("b", 1)]
        ),
    ]
    text = run("distinct in.csv --key k --time t --by s --window 1m --format csv")
    start, end = "2023-11-14T22:14:00Z", "2023-11-14T22:15:00Z"
    assert table(text) == [COLUMNS, [end, "x", start, end, 2, 2, 2, 3, 1, "exact"]]


def test_the_default_is_a_table_and_input_may_be_piped(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"k\nonly-key\n")))
    text = run("heavy-hitters - --key k --threshold 1")
    assert "only-key" in text and "exact" in text and not text.startswith("{")


def test_the_flags_for_spellings(folder):
    text = 'Export\nk;d;t\n"ő;1,50;03/04/2024 02:00\nb;?;\n'
    (folder / "odd.csv").write_bytes(text.encode("cp1250"))
    found = run(
        "heavy-hitters odd.csv --threshold 1 --key k --delta d --time t --every 1s --scale 100 "
        "--skip-bad-rows --encoding cp1250 --delimiter ; --header-line 2 --no-quotes --decimal , "
        "--date-order dmy --timezone Europe/Berlin --format jsonl --budget 1"
    )
    assert_lines(found, exact(150, 150, ('"ő', 150), time=1712102401))
    (folder / "bare.tsv").write_text("a\t5000\n")
    found = run(
        "norm bare.tsv bare.tsv --no-header --delimiter tab --key 1 --time 2 --time-format ms "
        "--every 250ms --format jsonl"
    )
    assert_lines(found, {"time": 5.25, "budget_left": 10_000})


def test_parquet_keys_keep_their_types(folder):
    pq.write_table(pa.table({"k": [b"\x00\xff"], "s": [7]}), folder / "in.parquet")
    found = run("heavy-hitters in.parquet --key k --by s --threshold 1 --format jsonl")
    assert_lines(found, exact(1, 1, ({"bytes": "00ff"}, 1), stream=7))


def test_flips():
    fields = {"p": 1.5, "error": 0.001, "threshold": 0.001, "updates": 3}
    fields |= {"moment_rises": 3, "residual_rises": 0, "moment_flips": 3, "residual_flips": 0}
    assert_lines(run("flips in.csv --key k --format jsonl"), fields)
    text = run(
        "flips in.csv --key k --delta d --time t --p 2 --error 9% --threshold 1 --format csv"
    )
    assert table(text)[0] == list(fields)
    assert table(text)[1][:4] == [2, 0.09, 1, 3]


@pytest.mark.parametrize(
    "question", ["heavy-hitters --threshold 50% --p 2", "norm --p 2 --error 0.5", "distinct"]
)
def test_plan(question):
    assert "calibrated" in run(f"plan {question}")
    assert "proven" in run(f"plan {question} --guarantee proven", *SIZES)


def test_attack(folder):
    assert "unmasking" in run("attack unmasking --seed 1 --reports 0 --picture none.svg")
    assert not (folder / "none.svg").exists()


@pytest.mark.parametrize(
    ("line", "code"),
    [("norm missing.csv --key k", 1), ("plan norm --max-memory 1kB", 1), ("norm --nonsense", 2)],
)
def test_exit_codes(line, code):
    assert command(*line.split()) == (code, "")
