import re
from pathlib import Path

import pytest


def test_it_prints_a_table_and_draws_the_picture(cli):
    run = cli("attack correlation boundary --reports 1500")
    assert run.status == 0
    rows = re.findall(r"^(\w+) .* wrong at ([\d,]+) +all ([\d,]+) right$", run.out, re.MULTILINE)
    assert [name for name, broken, survived in rows if broken == survived] == [
        "correlation",
        "boundary",
    ]
    assert "16 kB: first wrong at report" in run.out
    assert re.search(r"RobustLpNorm, [\d.]+ MB: never wrong", run.out)
    assert Path("attack.png").read_bytes().startswith(b"\x89PNG")


def test_the_seed_decides_the_outcomes(cli):
    first, again, other = (cli(f"attack correlation --reports 0 --seed {n}") for n in (1, 1, 2))
    assert first == again != other
    assert not Path("attack.png").exists()


def test_it_runs_without_datasketches_and_says_what_is_left_out(cli, monkeypatch):
    monkeypatch.setattr("beam_robust.evaluation.peers.installed", lambda: False)
    run = cli("attack correlation --reports 0")
    assert run.status == 0
    assert "install datasketches" in run.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("nonsense", "no attack 'nonsense' here; choose from 'sign steering'"),
        ("--picture nowhere/a.png", "the folder nowhere is missing"),
        ("--picture sales.csv", "must name a .png"),
        ("--reports 5", "--reports must be from 100"),
        ("--seed -1", "--seed must be from 0"),
    ],
)
def test_mistakes_are_named_before_any_attack(cli, flags, message):
    run = cli(f"attack {flags}")
    assert (run.status, run.out) == (1, "")
    assert message in run.err
