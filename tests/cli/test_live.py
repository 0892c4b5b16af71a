"""`--live`, through real pipes and a real pseudo-terminal."""

import csv
import fcntl
import json
import os
import pty
import select
import signal
import struct
import subprocess
import termios
import time
from collections import Counter
from pathlib import Path

import pyte
import pytest

from beam_robust.cli import run as run_command
from tests.cli.following import COMMAND, NOON, PATIENCE, counts, eventually, reports, written


def log(*clients):
    line = '{} - - [04/Mar/2024:09:00:06 +0100] "GET /a HTTP/1.1" 200 368 "-" "curl/8.4.0"\n'
    return "".join(map(line.format, clients))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGHUP, -1)])
def test_a_followed_log_is_reported_while_open_and_once_more_at_a_signal(number, status):
    flags = (
        "heavy-hitters - --live --key client --top 10 --every 200ms --window 5200w --format jsonl"
    )
    clients = [f"192.0.2.{n}" for n in range(1, 15) for _ in range(n)]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*COMMAND, *flags.split()], text=True, **pipes) as run:
        run.stdin.write(log(*clients))
        run.stdin.flush()
        while (report := json.loads(run.stdout.readline()))["total"] < len(clients):
            pass
        assert counts(report) == dict(Counter(clients).most_common(10))
        assert abs(report["time"] - time.time()) < PATIENCE

        run.stdin.write(log(*["192.0.2.1"] * 50))
        run.stdin.flush()
        run.send_signal(number)
        last = json.loads(run.stdout.readlines()[-1])
        assert counts(last) == dict(Counter(clients + ["192.0.2.1"] * 50).most_common(10))
        assert (run.wait(), run.stderr.read()) == (status, "")


def test_a_terminal_shows_one_table_in_which_keys_stay_text():
    keys = ["[red]a[/red]", ":smile:", "\x1b[2Jb", "W" * 300]
    terminal, device = pty.openpty()
    fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 14, 60, 0, 0))
    screen = pyte.HistoryScreen(60, 14)
    stream = pyte.ByteStream(screen)

    def shows(text):
        while select.select([terminal], [], [], 0.05)[0]:
            stream.feed(os.read(terminal, 65536))
        return text in "\n".join(screen.display)

    def send(*keys):
        run.stdin.write("".join(json.dumps({"k": key}) + "\n" for key in keys).encode())
        run.stdin.flush()

    command = [*COMMAND, "heavy-hitters", "-", "--live", "--key=k", "--top=30", "--every=100ms"]
    env = {name: value for name, value in os.environ.items() if name not in ("LINES", "COLUMNS")}
    streams = {"stdin": subprocess.PIPE, "stdout": device, "stderr": device}
    with subprocess.Popen(command, env=env | {"TERM": "xterm"}, **streams) as run:
        for total in (4, 8, 12):
            send(*keys)
            eventually(lambda total=total: shows(f"Total {total}, exact"))
        assert all(map(shows, ["[red]a[/red]", ":smile:", r"'\x1b[2Jb'", "WWW…", "Ctrl-C"]))
        send(*map(str, range(20)))
        eventually(lambda: shows("more than this terminal can show"))
        assert not screen.history.top
        assert "\n".join(screen.display).count("Top 30") == 1
        run.stdin.close()
        eventually(lambda: shows("exact: computed from the true counts."))
    assert run.returncode == 0 and not screen.cursor.hidden
    os.close(terminal)
    os.close(device)


def test_windows_of_the_wall_clock_start_from_zero(live):
    with live("distinct - --live --key k --window 100ms --output out.jsonl") as send:
        send("k\na\nb\n")
        eventually(lambda: sum(report["total"] for report in reports()) == 2)
        send("c\n")
    assert reports()[-1]["total"] == 1
    assert all(report["time"] == report["window_end"] for report in reports())


def test_every_format_and_the_page_grow_while_the_input_is_open(live):
    for name, text in [("out.csv", ",tea,2,"), ("out.txt", "2  100.0%  tea")]:
        flags = f"--key k --top 3 --every 50ms --output {name} --html {name}.html"
        with live(f"heavy-hitters - --live {flags}") as send:
            send("k\ntea\ntea\n")
            eventually(lambda name=name, text=text: text in "".join(written(name)))
            eventually(lambda name=name: "<bdi>tea</bdi>" in "".join(written(f"{name}.html")))
            send("jam\n")
        assert "<bdi>jam</bdi>" in Path(f"{name}.html").read_text()
    assert [row["key"] for row in csv.DictReader(written("out.csv"))][-2:] == ["tea", "jam"]
    assert Path("out.txt").read_text().count("Top 3 k values") == 1


@pytest.mark.parametrize(
    "when", ["--every 7s", "--window 20s", "--window 20s --slide 5s --every 3s"]
)
def test_with_times_a_pipe_gets_the_reports_of_the_file(cli, live, when):
    rows = [f"k{n * n % 11},{n % 5 - 1},{NOON + n // 4},s{n % 2}\n" for n in range(300)]
    Path("rows.csv").write_text("k,n,t,s\n" + "".join(rows))
    flags = f"--key k --delta n --time t --by s --top 3 {when} --budget 9 --format jsonl"
    with live(f"heavy-hitters - --live {flags} --output out.jsonl") as send:
        send("k,n,t,s\n" + "".join(rows[:150]))
        eventually(reports)
        send("".join(rows[150:]))
    assert reports() == cli(f"heavy-hitters rows.csv {flags}").reports


def test_the_last_rows_show_when_a_log_with_times_pauses(live):
    with live("distinct - --live --key k --time t --every 1s --output out.jsonl") as send:
        send(f"k,t\na,{NOON}\n")
        assert eventually(reports)[0]["time"] == NOON + 1
        send(f"b,{NOON}\n")
    assert [(r["time"], r["value"]) for r in reports()] == [(NOON + 1, 1), (NOON + 2, 2)]


@pytest.mark.parametrize(("more", "values"), [("", [1]), ("--lateness 1h", [1, 2])])
def test_late_rows_are_told_and_a_longer_lateness_counts_them(live, capsys, more, values):
    with live(f"distinct - --live --key k --time t --window 10s --output out.jsonl {more}") as send:
        send(f"k,t\na,{NOON}\na,{NOON + 100}\n")
        eventually(reports)
        send(f"b,{NOON}\n")
    assert [r["value"] for r in reports() if r["window_start"] == NOON] == values
    err = capsys.readouterr().err
    assert not err if more else "raise --lateness" in err and "1 of 3 rows" in err


def test_the_clock_waits_until_the_files_are_read(cli):
    Path("log").write_text(f"k,t\nnew,{NOON + 86_400}\n")
    Path("log.1").write_text("k,t\n" + f"old,{NOON}\n" * 100)
    run = cli("distinct log log.1 --live --key k --time t --window 1h --format jsonl")
    assert [report["total"] for report in run.reports] == [100, 1]


def test_a_bad_row_ends_the_run_after_a_report_on_the_rows_before_it(live, capsys):
    with live("norm - --live --key k --delta n --every 50ms --output out.jsonl", status=1) as send:
        send("k,n\na,1\na,2\nb,4\nb,many\nc,8\n")
    assert reports()[-1]["total"] == 7
    assert "line 5: amount 'many'" in capsys.readouterr().err


def test_a_row_from_the_future_is_bad_and_does_not_move_the_clock(live, capsys):
    flags = "--key k --time t --window 10s --skip-bad-rows --output out.jsonl"
    with live(f"distinct - --live {flags}") as send:
        send(f"k,t\na,{NOON}\nb,{int(time.time()) + 3600}\nc,{NOON + 100}\n")
        eventually(reports)
        send(f"d,{NOON + 101}\n")
    assert [report["total"] for report in reports()] == [1, 2]
    assert "line 3: time" in (err := capsys.readouterr().err) and "ahead of this machine" in err


def test_without_live_an_open_pipe_gets_a_note(live, capsys, monkeypatch):
    monkeypatch.setattr(run_command, "PATIENCE", 0.05)
    with live("distinct - --key k --output out.jsonl") as send:
        send("k\na\n")
        eventually(lambda: "--live reports while it is open" in capsys.readouterr().err)
    assert reports()[0]["value"] == 1
