"""Whether Algorithms 2 and 4 stay right, and keep their label, for the whole of their length.

python -m benchmarks.paper.lasting --data DIR [--only "as listed, git_curl"]
"""

from __future__ import annotations

import argparse
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from beam_robust.evaluation.truth import Promise
from beam_robust.robust.monitor import Monitor
from beam_robust.robust.paper import Algorithm2, Algorithm4, robust_count_sketch
from beam_robust.robust.paper.listed import algorithm_3
from benchmarks.paper import streams
from benchmarks.tables import heading, row
from benchmarks.workloads import real

SECRET, MOST_BYTES = b"lasting", 2 * 10**9
NORM_ERROR = 0.15  # The loosest to which either form of Algorithm 2 promises the norm.


class Case(NamedTuple):
    as_listed: bool
    name: str
    stream: Callable[[float], streams.Stream]  # From p.
    reports: int | None = None  # None for one after every row.


def cases(folder: Path) -> Iterator[Case]:
    """Each crowd is larger than the switch of every plan of its length."""

    def hard(as_listed: bool, length: int, crowd: int, reports: int | None) -> Iterator[Case]:
        bursts = partial(streams.bursts, length, crowd, universe=2 * crowd)
        yield Case(as_listed, "bursts", bursts, reports)
        yield Case(as_listed, "toggling", lambda p: streams.toggling(length, crowd), reports)

    def replayed(name: str, lag: int, rows: int) -> Callable[[float], streams.Stream]:
        return lambda p: streams.numbered(real(folder, name).replayed(lag), rows)

    yield from hard(True, 2000, 300, None)
    yield from hard(True, 10**6, 4000, 20)
    yield Case(True, "git_curl", lambda p: streams.numbered(real(folder, "git_curl")), 20)
    yield Case(True, "orm_busy", replayed("orm_busy", 50_000, 300_000), 30)
    yield from hard(False, 60_000, 20_000, None)
    yield Case(False, "sotu_ngrams", replayed("sotu_ngrams", 300_000, 10**6), 500)


def monitor_for(
    number: int, as_listed: bool, stream: streams.Stream, p: float
) -> tuple[Monitor, Promise]:
    length, universe = int(np.abs(stream[1]).sum()), int(stream[0].max()) + 1
    options: dict[str, Any] = {"as_listed": as_listed, "secret": SECRET, "max_memory": MOST_BYTES}
    if number == 2:
        threshold = 0.02 if p == 1 else 0.4
        monitor = Algorithm2(length, threshold, p, universe=universe, **options)
        return monitor, Promise(p, NORM_ERROR, threshold)
    error, keys = (0.5, universe) if as_listed else (0.1, None)
    return Algorithm4(length, p, error, universe=keys, **options), Promise(p, error)


@contextmanager
def dense_reads() -> Iterator[Counter[str]]:
    """Counts the reads of the two sketches that the listings consult only while dense."""
    calls: Counter[str] = Counter()

    def counted(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        calls[name] += 1
        return function(*arguments)

    with ExitStack() as stack:
        for module, name in (robust_count_sketch, "estimates"), (algorithm_3, "residuals"):
            counter = partial(counted, name, getattr(module, name))
            stack.enter_context(mock.patch.object(module, name, counter))
        yield calls


def measure(case: Case, number: int, p: float) -> list[object]:
    stream = case.stream(p)
    monitor, promise = monitor_for(number, case.as_listed, stream, p)
    rows = np.arange(1, len(stream[0]) + 1)
    if case.reports:  # At random rows, so that they cannot fall in step with the stream.
        drawn = np.random.default_rng(0).choice(rows[:-1], case.reports - 1, replace=False)
        rows = np.append(np.sort(drawn), rows[-1])
    with dense_reads() as calls:
        run = streams.play(monitor, stream, rows.tolist(), promise)
    counts = [np.abs(stream[1]).sum(), len(rows), run.labels["calibrated"], run.listed]
    counts += calls["estimates"], calls["residuals"], run.reads, run.budget
    outcome = f"{run.worst_error:.3f}", run.labels["exhausted"], len(run.faults), *run.faults[:1]
    return [*(f"{count:,}" for count in counts), *outcome]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real streams")
    parser.add_argument("--only", default="", help="make the runs whose names hold this text")
    args = parser.parse_args()
    heading(
        "Whole streams", "Run", "Length", "Reports", "`calibrated`", "Of those, listing a key",
        "Reads of RobustCS", "Of ResidualEst", "Reads spent", "Budget", "Worst error of the norm",
        "`exhausted`", "Wrong",
    )  # fmt: skip
    for case, number, p in itertools.product(cases(args.data), (2, 4), (1, 1.5, 2)):
        form = "as listed" if case.as_listed else "default"
        if args.only in (name := f"{form}, {case.name}, Algorithm {number}, p = {p:g}"):
            row(name, *measure(case, number, p))


if __name__ == "__main__":
    main()
