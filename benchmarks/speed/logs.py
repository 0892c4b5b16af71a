"""How fast the reader takes the lines of logs, beside Python's `re` with a `Counter`."""

from __future__ import annotations

import random
import re
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.reader import read_batches
from beam_robust.files.reading.sources import find_sources
from benchmarks.speed.timing import Contender, Trial, check, race
from benchmarks.tables import heading, row
from pipelines.make_samples import access_log, auth_log

LINES = 1_200_000
FAILED_LOGIN = r"^[^[]*\[\d+\]: Failed password for .* from (?P<address>\S+) port \d+ ssh2$"
REQUEST = r'^(?P<client>\S+) \S+ \S+ \[(?P<time>[^]]+)\] "[^"]*" (?P<status>\d+) '


def by_python(path: Path, pattern: str, trial: Trial) -> Counter[str]:
    with trial.clock(), path.open() as lines:
        return Counter(found[1] for found in map(re.compile(pattern).search, lines) if found)


def by_reader(path: Path, truth: Counter[str], options: dict[str, Any], trial: Trial) -> None:
    with trial.clock():
        batches = list(read_batches(find_sources(str(path)), Layout(**options), lambda _: None))
    counts = pa.Table.from_batches(batches)["key"].value_counts().to_pylist()
    check({each["values"]: each["counts"] for each in counts} != truth)


def logs(rounds: int) -> None:
    refused = r'^(\S+) .*?" [45]\d\d '
    errors = {"key": "client", "where": "status>=400"}
    jobs: dict[str, tuple[Any, str, dict[str, Any]]] = {
        "sshd, `--pattern`": (auth_log, FAILED_LOGIN, {"key": "address", "pattern": FAILED_LOGIN}),
        "Access log": (access_log, r"^(\S+)", {"key": "client"}),
        "Access log, `--where`": (access_log, refused, errors),
        "Access log, `--pattern --where`": (access_log, refused, errors | {"pattern": REQUEST}),
    }
    heading("Reading logs, in million lines a CPU second", "Work", "Reader", "`re` and `Counter`")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for name, (sample, pattern, options) in jobs.items():
            lines = sample(random.Random(0))
            path.write_text("".join(f"{line}\n" for line in lines) * (LINES // len(lines)))
            contenders: dict[str, Contender] = {
                "reader": partial(by_reader, path, by_python(path, pattern, Trial()), options),
                "python": partial(by_python, path, pattern),
            }
            timings = race(contenders, rounds).values()
            row(name, *(f"{LINES / timing.cpu_seconds / 1e6:.2f}" for timing in timings))
