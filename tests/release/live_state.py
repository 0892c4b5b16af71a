"""The file of `--live --state`: how a sample is made, and what a later run must make of it.

The samples depend on every row and flag here.
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

from beam_robust.cli.main import main

NOON = 1_704_110_400
WINDOWS = "--key k --by s --time t --window 20s --slide 10s --exact-keys 16"
CASES = {
    "hitters": f"heavy-hitters {WINDOWS} --top 1",
    "distinct": f"distinct {WINDOWS} --every 5s --delta n --error 0.4",
}
# Rows of key, stream and seconds after noon. The stream "many" is in sketches when it is stored.
PAST = [(key, "many", time) for time in range(0, 25, 4) for key in [time + 100, *range(200)]]
PAST += [("heavy", stream, time) for time in range(25) for stream in ["few", "many"] * 20]
FUTURE = [("heavy", "few", 26), ("heavy", "many", 26), ("new", "few", 27)]


def run(flags, rows, stored=b""):
    """The reports and the stored bytes of a run that starts from `stored`."""
    lines = (f"{key},{stream},{NOON + time},1\n" for key, stream, time in rows)
    with tempfile.TemporaryDirectory() as folder:
        source, state, out = (Path(folder, name) for name in ("rows", "state", "out.jsonl"))
        source.write_text("k,s,t,n\n" + "".join(lines))
        state.write_bytes(stored)
        with source.open() as stdin, mock.patch.object(sys, "stdin", stdin):
            assert main([*flags.split(), "-", "--live", f"--state={state}", f"--output={out}"]) == 0
        return list(map(json.loads, out.read_text().splitlines())), state.read_bytes()


def live(flags):
    """A sample, for `record`."""
    return {"state": run(flags, PAST)[1].hex()}


def check(flags, sample):
    """The windows that were open go on to count their rows of both runs."""
    reports = run(flags, FUTURE, bytes.fromhex(sample["state"]))[0]
    assert len(reports) >= 4
    for report in reports:
        start, end = report["window_start"] - NOON, report["time"] - NOON
        rows = (row for row in PAST + FUTURE if row[1] == report["stream"])
        truth = Counter(key for key, _, time in rows if start <= time < end)
        assert report["total"] == truth.total() and report["guarantee"] != "exhausted"
        assert (report["guarantee"] == "exact") == (report["stream"] == "few")
        if flags.startswith("distinct"):
            assert report["low"] <= len(truth) <= report["high"]
        else:
            [hitter] = report["hitters"]
            assert hitter["key"] == "heavy" and hitter["low"] <= truth["heavy"] <= hitter["high"]
