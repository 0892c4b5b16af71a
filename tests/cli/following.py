"""For tests that follow a command while it runs."""

import json
import os
import sys
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "beam_robust.cli"]
PATIENCE = 120  # The first run on a machine compiles.
NOON = 1_704_110_400


def counts(report):
    return {hitter["key"]: hitter["count"] for hitter in report["hitters"]}


def eventually(look):
    deadline = time.monotonic() + PATIENCE
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def written(name):
    """The whole lines of a file that may still be growing."""
    return Path(name).read_text().split("\n")[:-1] if os.path.exists(name) else []


def reports(name="out.jsonl"):
    return list(map(json.loads, written(name)))
