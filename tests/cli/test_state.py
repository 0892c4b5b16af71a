"""`--live --state`: stops, kills and mistakes."""

import csv
import errno
import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest

from beam_robust.cli import state as state_module
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.storage import unpack
from beam_robust.updates.keyring import Keyring
from tests.cli.following import NOON, counts, eventually, reports, written

TOP = "heavy-hitters - --live --key k --top 9 --state counts --output out.jsonl"
KILLS = int(os.environ.get("KILLS", 2))


@pytest.fixture
def feed(cli, monkeypatch):
    """Runs a command to the end of some standard input."""

    def feed(line, text):
        Path("input").write_text(text)
        with open("input") as stdin:
            monkeypatch.setattr("sys.stdin", stdin)
            return cli(line)

    return feed


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(state_module, "STORE_EVERY", 0)
    monkeypatch.setattr(state_module, "REST", 0)


def stored():
    return unpack("live counts", Path("counts").read_bytes())


def test_a_second_run_goes_on_and_shows_the_counts_before_any_row_comes(feed, live):
    assert feed(TOP + " --every 50ms", "k\na\na\nb\n").status == 0
    before = len(reports())
    time.sleep(0.1)  # Past the tick of the stop, which is reported again ahead of the present one.
    with live(TOP.replace("--top 9", "--top 8") + " --every 50ms") as send:
        eventually(lambda: len(reports()) > before + 1)
        assert counts(reports()[-1]) == {"a": 2, "b": 1}
        send("k\nb\nb\n")
    assert counts(reports()[-1]) == {"a": 2, "b": 3}
    assert Path("counts").stat().st_mode & 0o777 == 0o600
    assert sorted(path.name for path in Path().glob("counts*")) == ["counts", "counts.lock"]


@pytest.mark.parametrize(
    "question",
    [
        "heavy-hitters --every 7s",
        "heavy-hitters --window 20s --slide 5s",
        "heavy-hitters --window 20s --slide 5s --every 3s",
        "changes --window 20s --slide 5s --every 3s",
    ],
)
def test_stops_within_a_tick_change_no_report(cli, feed, question):
    rows = [f"k{n * n % 11},{n % 5 - 1},{NOON + n // 4},s{n % 2}\n" for n in range(300)]
    Path("rows.csv").write_text("k,n,t,s\n" + "".join(rows))
    flags = "--key k --delta n --time t --by s --top 3 --budget 9 --format jsonl"
    last = {}
    for part in rows[:101], rows[101:103], rows[103:]:
        run = feed(f"{question} - --live {flags} --state counts", "k,n,t,s\n" + "".join(part))
        last |= {(r["time"], r["window_start"], r["stream"]): r for r in run.reports}
    whole = cli(f"{question} rows.csv {flags}").reports
    assert last == {(r["time"], r["window_start"], r["stream"]): r for r in whole}


def test_after_sigkill_it_resumes_from_a_whole_prefix_of_the_rows(feed):
    """The process stores without a pause, and is killed once it has begun another store."""
    eager = (
        "from beam_robust.cli import main, state; state.STORE_EVERY = state.REST = 0;main.main()"
    )
    flags = "heavy-hitters - --live --key k --top 7 --every 20ms --state counts --format jsonl"
    chance, truth = random.Random(0), Counter()

    def flood(pipe):
        with suppress(BrokenPipeError):
            pipe.write(b"k\n")
            while True:
                pipe.write(b"0\n1\n2\n3\n4\n5\n6\n" * 100)

    for _ in range(KILLS):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "bufsize": 0}
        with subprocess.Popen([sys.executable, "-c", eager, *flags.split()], **pipes) as run:
            (writer := threading.Thread(target=flood, args=[run.stdin])).start()
            try:
                eventually(lambda: os.path.exists("counts") and total() > sum(truth.values()))
                time.sleep(chance.random() / 10)
                deadline = time.monotonic() + 1
                while not os.path.exists("counts.draft") and time.monotonic() < deadline:
                    time.sleep(0)
            finally:
                run.kill()
                writer.join()
        assert run.returncode == -signal.SIGKILL
        rows = total() - truth.total()
        truth.update({str(key): (rows + 6 - key) // 7 for key in range(7)})
        assert rows > 0 and counts(feed(flags, "").reports[-1]) == truth


def total():
    """Of the stored rows, with those that wait for their tick, or 0 before the first report."""
    tree = stored()
    engines = [each[-1] for each in tree["timeline"]["open"]]
    waiting = [tick[-1] for each in tree["timeline"]["backlogs"] for tick in each["ticks"]]
    whole = Engine.from_bytes(engines[0], Keyring(tree["drawn"])) if engines else None
    if whole is None:
        return 0
    for updates in filter(None, waiting):
        whole.fold(Accumulator.from_bytes(updates))
    return whole.report().total


def test_a_report_from_a_sketch_is_stored_before_it_is_shown(live, monkeypatch):
    """No store is due by the clock here, so only the reports can cause them."""
    monkeypatch.setattr(state_module, "STORE_EVERY", 3600)
    flags = "--key k --delta n --exact-keys 8 --error 0.3 --budget 20 --every 50ms --state counts"
    with live(f"distinct - --live {flags} --output out.jsonl") as send:
        send("k,n\n")
        for rows in 50, 500, 5000:
            before = reports()[-1]["total"] if reports() else 0
            send("".join(f"{rows}-{n},1\n" for n in range(rows)))
            eventually(lambda end=before + rows: reports() and reports()[-1]["total"] == end)
            assert total() == before + rows
        send("".join(f"last-{n},1\n" for n in range(20_000)))
    tree, last = stored(), reports()[-1]
    engine = Engine.from_bytes(tree["timeline"]["open"][0][-1], Keyring(tree["drawn"]))
    assert last["guarantee"] == "calibrated" and engine.reads == 20 - last["budget_left"] > 1


def test_a_named_secret_is_never_stored_and_cannot_change(feed, monkeypatch):
    monkeypatch.setenv("ONE", "the first secret")
    monkeypatch.setenv("TWO", "the second secret")
    assert feed(TOP + " --secret-env ONE", "k\na\n").status == 0
    assert b"first secret" not in Path("counts").read_bytes() and stored()["drawn"] is None
    assert "with --secret-file or --secret-env" in feed(TOP, "k\na\n").err
    assert "different secret" in feed(TOP + " --secret-env TWO", "k\na\n").err
    assert feed(TOP + " --secret-env ONE", "k\na\n").status == 0
    assert counts(reports()[-1]) == {"a": 2}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (TOP.replace("--key k", "--key j"), "counted with --key k, but this run has --key j;"),
        (TOP + " --where j=1", "with no --where, but this run has --where j=1;"),
        (TOP + " --window 1m", "with no --window, but this run has --window 60;"),
        (TOP + " --exact-keys 99", "has --exact-keys 99;"),
        (TOP + " --secret-env PATH", "counted without --secret-file"),
        (
            "distinct - --live --key k --state counts",
            "with heavy-hitters, but this run has distinct;",
        ),
        (TOP + " --html counts", "--state counts would overwrite --html"),
        (TOP + " --html counts.draft", "would overwrite --html"),
        (TOP.replace(" - ", " counts - "), "would overwrite an input"),
        (TOP.replace("counts", "sales.csv"), "sales.csv: these bytes are not stored state"),
        (TOP.replace("counts", "/dev/null"), "is not a file"),
        (TOP.replace("counts", "no/counts"), "is missing or read-only"),
        (TOP.replace(" - ", " sales.csv "), "files only start a new state"),
        (TOP.replace(" --live", ""), "go with --live"),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(feed, line, cause):
    feed(TOP, "k,j\na,1\n")
    files = [Path(name) for name in ("counts", "out.jsonl", "sales.csv")]
    before = list(map(Path.read_bytes, files))
    run = feed(line, "k,j\na,1\n")
    assert run.status in (1, 2) and cause in run.err
    assert list(map(Path.read_bytes, files)) == before


def test_a_damaged_file_is_refused_and_an_empty_one_is_new(feed):
    Path("counts").touch()
    assert "is empty" in feed(TOP, "k\na\n").err
    Path("counts").write_bytes(torn := Path("counts").read_bytes()[:-9])
    assert "cut short" in feed(TOP, "k\na\n").err and Path("counts").read_bytes() == torn


def test_a_run_that_counts_nothing_stores_nothing(feed):
    assert feed(TOP.replace("--key k", "--key typo"), "k\na\n").status == 1
    assert not Path("counts").exists()


def test_a_second_process_on_the_file_is_refused_under_any_name(cli, live):
    os.symlink("counts", "link")
    with live(TOP) as send:
        send("k\na\n")
        eventually(Path("counts").exists)
        assert "in use by another process" in cli("distinct - --live --key k --state link").err


def test_files_before_the_pipe_count_once_and_only_if_read_whole(feed):
    line = TOP.replace(" - ", " old.csv - ") + " --delta n"
    Path("old.csv").write_text("k,n\na,1\na,many\n")
    assert "has stored nothing" in feed(line, "k,n\nb,1\n").err
    Path("old.csv").write_text("k,n\na,1\na,1\n")
    assert feed(line, "k,n\nb,1\n").status == 0
    assert "only the pipe is read" in feed(line, "k,n\nb,1\n").err
    assert counts(reports()[-1]) == {"a": 2, "b": 2}


def test_the_rows_before_a_bad_one_are_stored(feed):
    assert feed(TOP + " --delta n", "k,n\na,5\na,many\n").status == 1
    feed(TOP + " --delta n", "k,n\na,1\n")
    assert counts(reports()[-1]) == {"a": 6}


def test_the_output_goes_on_with_one_header_and_no_half_line(feed):
    line = TOP.replace("out.jsonl", "out.csv") + " --time t"
    feed(line, f"k,t\na,{NOON}\n")
    with open("out.csv", "a") as out:
        out.write("2024-01-")
    feed(line, f"k,t\na,{NOON}\n")
    assert [row["count"] for row in csv.DictReader(written("out.csv"))] == ["1", "2"]


@pytest.fixture
def disk(monkeypatch):
    """Full while the event is set."""
    full, fsync = threading.Event(), os.fsync

    def sync(descriptor):
        if full.is_set():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", sync)
    return full


def test_on_a_full_disk_counting_goes_on_and_the_old_file_stays(live, disk, eager, capsys):
    with live(TOP + " --every 50ms", status=1) as send:
        send("k\na\n")
        eventually(reports)
        disk.set()
        send("a\n")
        eventually(lambda: reports()[-1]["total"] == 2)
        assert total() == 1
        disk.clear()
        eventually(lambda: total() == 2)
        disk.set()
        send("a\n")
    err = capsys.readouterr().err
    assert "No space left on device; counting goes on" in err and "stored again" in err
    assert "error: --state counts cannot be stored" in err
    assert (reports()[-1]["total"], total()) == (3, 2) and not Path("counts.draft").exists()


def test_on_a_full_disk_no_report_comes_from_a_sketch(feed, disk):
    disk.set()
    rows = "k\n" + "".join(f"{n}\n" for n in range(5000))
    run = feed("distinct - --live --key k --exact-keys 8 --error 0.3 --state counts", rows)
    assert (run.status, run.out) == (1, "") and "No space left" in run.err
