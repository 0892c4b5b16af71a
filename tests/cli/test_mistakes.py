import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import beam_robust
from beam_robust.cli.outputs import whole_file

NORM = "norm sales.csv --key item"
COMMAND = [sys.executable, "-m", "beam_robust.cli"]


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("norm missing.csv --key item", 1, "missing.csv: no such file"),
        (f"norm {os.devnull} --key item", 1, "the file is empty"),
        ("norm sales.csv --key name", 1, "the columns are 'time', 'item', 'n', 'shop'"),
        (f"{NORM} --delta shop", 1, "sales.csv: line 2: amount 'east' is not a number"),
        (f"{NORM} --p 3", 1, "3"),
        (f"{NORM} --max-memory 1kB", 1, "memory"),
        (f"{NORM} --secret-env NOT_SET", 1, "NOT_SET"),
        (f"{NORM} --secret-file nowhere", 1, "nowhere"),
        (f"{NORM} --output sales.csv", 1, "would overwrite an input"),
        (f"{NORM} --secret-file a --output a", 1, "would overwrite the secret"),
        (f"{NORM} --output a --html a", 1, "would overwrite --output"),
        (f"{NORM} --html no/page.html", 1, "missing or read-only"),
        (f"{NORM} --runner=Nonesuch", 1, "Nonesuch"),
        (f"{NORM} --every 1m", 2, "--time"),
        (f"{NORM} --time time --window soon", 2, "'soon' is not a duration"),
        (f"{NORM} --eror 0.1", 2, "unrecognized arguments: --eror"),
        (f"{NORM} --runner=BundleBasedDirectRunner b.csv", 2, "unrecognized arguments: b.csv"),
        (f"{NORM} --direct_num_workers=x", 2, "invalid int value: 'x'"),
        (f"{NORM} --secret hunter2", 2, "use --secret-file or --secret-env"),
        ("heavy-hitters sales.csv --key item", 2, "--threshold"),
    ],
)
def test_a_mistake_gets_one_line_and_an_exit_code(cli, line, status, cause):
    run = cli(line)
    *usage, message = run.err.splitlines()
    assert (run.status, run.out, len(usage)) == (status, "", status - 1)
    assert cause in message
    assert "while running" not in message


@pytest.mark.parametrize(
    ("failure", "status", "lines"), [(KeyboardInterrupt, 130, 0), (MemoryError, 1, 1)]
)
def test_a_worker_that_is_stopped_leaves_no_traceback(cli, monkeypatch, failure, status, lines):
    def fail(*_):
        raise failure

    monkeypatch.setattr("beam_robust.files.reading.reader.Reader.read", fail)
    run = cli(NORM)
    assert (run.status, len(run.err.splitlines())) == (status, lines)


@pytest.mark.parametrize("flags", ["--delta shop", "--live --key typo"])
def test_a_failed_run_leaves_the_old_output(cli, flags):
    Path("out.jsonl").write_text("old")
    assert cli(f"{NORM} {flags} --output out.jsonl --html page.html").status == 1
    assert sorted(os.listdir()) == ["out.jsonl", "sales.csv"]
    assert Path("out.jsonl").read_text() == "old"


def test_an_input_is_not_replaced_under_another_name(cli):
    before = Path("sales.csv").read_text()
    os.link("sales.csv", "same.csv")
    assert "would overwrite an input" in cli(f"{NORM} --live --output same.csv").err
    with open("sales.csv") as stdin:
        command = [*COMMAND, "norm", "-", "--key=item", "--output=sales.csv"]
        run = subprocess.run(command, stdin=stdin, capture_output=True, text=True)
    assert run.returncode == 1 and "would overwrite an input" in run.stderr
    assert Path("sales.csv").read_text() == before


@pytest.mark.parametrize("broken", [False, True], ids=["closed", "broken pipe"])
def test_the_report_comes_though_nobody_reads_the_notes(cli, monkeypatch, broken):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w", buffering=1) as stderr:
        monkeypatch.setattr("sys.stderr", stderr if broken else None)
        [report] = cli("norm sales.csv --key shop --key item --format jsonl").reports
    assert report["total"] == 4


@pytest.mark.parametrize("live", ["", "--live"])
def test_an_exhausted_report_is_written_and_gives_exit_code_3(cli, live):
    Path("many.csv").write_text("k,n\n" + "".join(f"{key},-1\n" for key in range(500)))
    broken_promise = "--deletions matched --p 1 --exact-keys 10"
    run = cli(f"norm many.csv --key k --delta n {broken_promise} --format jsonl {live}")
    assert run.status == 3 and '"guarantee": "exhausted"' in run.out


def test_the_version_is_that_of_the_package(cli):
    assert cli("--version") == (0, f"beam-robust {beam_robust.__version__}\n", "")


def test_a_failure_while_writing_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), whole_file(str(tmp_path / "out")) as out:
        out.write("half")
        raise KeyboardInterrupt
    assert os.listdir(tmp_path) == []


def test_a_closed_pipe_ends_quietly_with_no_log_noise(cli):
    reading, writing = os.pipe()
    os.close(reading)
    run = subprocess.run([*COMMAND, *NORM.split()], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (run.returncode, run.stderr) == (141, b"")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_terminated_run_removes_its_copy_of_the_input(tmp_path, number):
    command, env = [*COMMAND, "norm", "-", "--key=item"], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=env) as run:
        while not list(tmp_path.glob("beam-robust-*/0")) and run.poll() is None:
            time.sleep(0.05)
        run.send_signal(number)
        assert run.wait() == -number
    assert not list(tmp_path.glob("beam-robust-*"))


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "heavy-hitters", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"apache_beam", "numba", "numpy", "pyarrow", "matplotlib", "rich"}
