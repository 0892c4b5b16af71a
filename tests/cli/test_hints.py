"""Each hint in the command's own errors, followed: the first line fails, and the second works."""

import os
import re
from pathlib import Path

import pytest

NORM = "norm sales.csv --key item"
TIMED = f"{NORM} --time time"
LIVE = "norm --key item --live"
TOP = "heavy-hitters sales.csv --key item"
SIGNED = f"{TOP} --top 1 --delta n"
NUMBERS = "heavy-hitters numbers.csv --key k --top 1"
MATCHED = "--deletions matched"
STRICT = f"{MATCHED} --guarantee proven"


@pytest.mark.parametrize(
    ("wrong", "hint", "right"),
    [
        (TOP, "such as --top 10", f"{TOP} --top 10"),
        (TOP, "or --threshold 1%", f"{TOP} --threshold 1%"),
        (f"{TOP} --threshold some", "like 0.01 or 1%", f"{TOP} --threshold 0.01"),
        (f"{SIGNED} --deletions none", "--deletions matched", f"{SIGNED} {MATCHED}"),
        (f"{SIGNED} --deletions none", "otherwise 'any'", f"{SIGNED} --deletions any"),
        (f"{NUMBERS} --universe all", "like 65536, 2^32", f"{NUMBERS} --universe 2^32 {STRICT}"),
        (f"{NUMBERS} --universe 9", "matched and --guarantee", f"{NUMBERS} --universe 9 {STRICT}"),
        (f"{SIGNED} --universe 9 {STRICT}", "leave --universe out", f"{SIGNED} {MATCHED}"),
        (f"{NORM} --every 1h", "with --time", f"{TIMED} --every 1h"),
        (f"{NORM} --window 1h", "or add --live", f"{NORM} --window 1h --live"),
        (f"{TIMED} --window soon", "like 30s, 5m, 1h or 7d", f"{TIMED} --window 7d --every 30s"),
        (f"{TIMED} --slide 5m", "such as --window 1h", f"{TIMED} --slide 5m --window 1h"),
        (f"{TIMED} --window 5m --slide 1h", "swap", f"{TIMED} --window 1h --slide 5m"),
        (f"{TIMED} --window 1h --slide 1s", "--slide 2s", f"{TIMED} --window 1h --slide 2s"),
        (f"{TIMED} --window 1h --lateness 1m", "leave --lateness out", f"{TIMED} --window 1h"),
        (f"{NORM} --live --runner=FnApiRunner", "leave the Beam options out", f"{NORM} --live"),
        (f"{LIVE} /dev/null sales.csv", "name it last", f"{LIVE} sales.csv /dev/null"),
        (f"{NORM} --max-memory much", "like 80MB or 1GiB", f"{NORM} --max-memory 1GiB"),
        (f"{NORM} --max-memory 1kB", "raise --max-memory", f"{NORM} --max-memory 80,000,000"),
        (f"{NORM} --secret hunter2", "--secret-file", f"{NORM} --secret-file secret"),
        (f"{NORM} --secret hunter2", "--secret-env", f"{NORM} --secret-env EXPORTED"),
        (f"{NORM} --secret-env NOT_SET", "export it", f"{NORM} --secret-env EXPORTED"),
        (f"{NORM} --secret-file empty", "put 32 random bytes", f"{NORM} --secret-file secret"),
        (f"{NORM} --output sales.csv", "choose another name", f"{NORM} --output other.csv"),
        (f"{NORM} --output sales.csv --live", "another name", f"{NORM} --output other.csv --live"),
        (f"{NORM} --html .", "name a file in it", f"{NORM} --html ./page.html"),
        (f"{NORM} --output nowhere://a/b.csv", "write one, then copy", f"{NORM} --output b.csv"),
    ],
)  # fmt: skip
def test_a_hint_leads_to_an_answer(cli, monkeypatch, wrong, hint, right):
    monkeypatch.setenv("EXPORTED", "thirty-two bytes, more or less")
    Path("secret").write_bytes(os.urandom(32))
    Path("empty").touch()
    Path("numbers.csv").write_text("k\n7\n")
    run = cli(wrong)
    assert run.status in (1, 2) and hint in run.err.splitlines()[-1]
    assert cli(right).status == 0


@pytest.mark.parametrize(
    "line",
    [
        "plan norm --max-memory 3MB",
        "plan heavy-hitters --threshold 5% --p 2 --guarantee proven --max-memory 200MB",
        f"{NORM} --delta n --exact-keys 10000000 --max-memory 80MB",
    ],
)
def test_each_setting_that_a_refused_plan_names_can_be_typed_and_fits(cli, line):
    ways = re.search("settings that fit are ([^;\n]*)", cli(line).err)[1].split(" or ")
    for way in ways:
        assert cli(f"{line} {way.replace(' with ', ' ')}").status == 0


def test_the_switch_that_a_failed_pipeline_names_shows_its_logs(cli, monkeypatch, caplog):
    def fail(*_):
        raise RuntimeError("a worker broke")

    monkeypatch.setattr("beam_robust.files.reading.reader.Reader.read", fail)
    assert "BEAM_ROBUST_DEBUG=1 shows" in cli(f"{NORM} --runner=FnApiRunner").err
    monkeypatch.setenv("BEAM_ROBUST_DEBUG", "1")
    with pytest.raises(OSError, match="a worker broke"):
        cli(f"{NORM} --runner=FnApiRunner")
    assert "a worker broke" in caplog.text
