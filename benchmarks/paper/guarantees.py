"""Each algorithm against its guarantee, on a real stream whose updates are later taken back.

python -m benchmarks.paper.guarantees --data DIR
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import beam_robust as br
from beam_robust.robust.monitor import Monitor
from beam_robust.robust.paper import Algorithm2, RobustCountSketch, Robustified
from beam_robust.robust.paper.feed import Feed
from beam_robust.robust.paper.sketches.cr_precis import CrPrecis
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.sketches.l_zero import LZeroEst
from benchmarks.tables import heading, row
from benchmarks.workloads import Truth, real

SECRET, TICKS, LAG = b"guarantees", 10, 500_000
Row = tuple[str, str, str]  # The algorithm, its guarantee and what was seen.


def sketches(first: np.ndarray, last: np.ndarray) -> Iterator[Row]:
    """Each takes the counts `first`, and then the difference to `last`."""
    keys, feed = np.arange(len(last)), Feed(SECRET)
    l1_norm, l2_norm = np.abs(last).sum(), np.linalg.norm(last)
    cells, precis = LZeroEst(100, 16, 1024), CrPrecis.for_error(len(keys), 0.01)
    votes = RobustCountSketch(0.05, 100, secret=SECRET)
    for deltas in first, last - first:
        for sketch in cells, precis:
            sketch.update(feed.updates(keys, deltas))
        votes.update_many(keys, deltas)

    deviation = math.sqrt(np.mean((cells.estimates() / np.count_nonzero(last) - 1) ** 2))
    yield "LZeroEst, width 1,024", f"deviation {0.9 / 32:.1%}", f"{deviation:.1%} over 100 copies"

    worst = np.abs(precis.estimate(feed.keys(keys)) - last).max()
    name = f"DetHH, {precis.nbytes / 1e6:.1f} MB"
    yield name, f"every count within {precis.error(l1_norm):,}", f"within {worst:,}"

    rung, asked = int(0.02 * l2_norm), np.argsort(-np.abs(last))[:2000]
    estimates = np.array(votes.vote(asked, range(rung, int(l2_norm), rung)))
    worst = np.abs(estimates - last[asked]).max() / l2_norm
    yield "RobustCS, error 5%, rungs of 2%", "counts within 7% of L2", f"within {worst:.1%}"


class OneRow:
    """The L2 norm within 20%, except with a chance of 2 / (512 * 0.36^2) by Chebyshev."""

    def __init__(self, seed: int) -> None:
        self._row, self._feed = CountSketch(1, 512), Feed(b"%d" % seed)

    def update(self, keys: np.ndarray, deltas: np.ndarray) -> None:
        self._row.update(self._feed.updates(keys, deltas))

    def estimate(self) -> float:
        return float(np.linalg.norm(self._row.counters))


def framework(counts: np.ndarray, method: str) -> Row:
    robust = Robustified(
        OneRow, error=0.2, chance=0.031, budget=TICKS, method=method, secret=SECRET
    )
    held = 0
    for truth, deltas in zip(counts, np.diff(counts, axis=0, prepend=0), strict=True):
        robust.update(deltas.nonzero()[0], deltas[deltas != 0])
        estimate = robust.estimate()
        held += bool(estimate.low <= np.linalg.norm(truth) <= estimate.high)
    name = f"{method.capitalize()}, {robust.construction.copies:,} AMS copies"
    return name, "L2 within its bounds", f"{held} of {TICKS} estimates"


def follow(name: str, monitor: Monitor, counts: np.ndarray, p: float, **promise: float) -> Row:
    """With p = 0, the norm is the distinct count."""
    keys, held, listed, labels = pa.array(np.arange(counts.shape[1])), 0, 0, set()
    budget = monitor.report().budget_left
    for truth, deltas in zip(counts, np.diff(counts, axis=0, prepend=0), strict=True):
        monitor.update_many(deltas.nonzero()[0], deltas[deltas != 0])
        report = monitor.report()
        held += not Truth(keys, truth).fault(report, p, **promise)
        listed += len(report.hitters or [])
        labels.add(report.guarantee)
    seen = f"{held} of {TICKS} reports, {' or '.join(sorted(labels))}"
    seen += f"; reads: {budget - report.budget_left}"
    if "threshold" in promise:
        seen += f"; keys listed: {listed}"
    asked = ", ".join(f"{option} {value:g}" for option, value in promise.items())
    return f"{name}, {monitor.nbytes / 1e6:.0f} MB", f"L{p:g}, {asked}", seen


def monitors(counts: np.ndarray, length: int) -> Iterator[Row]:
    def proven(make: Callable[..., Monitor], budget: int, **options: float) -> Monitor:
        return make(**options, budget=budget, guarantee="proven", exact_keys=1000, secret=SECRET)

    run, universe = partial(follow, counts=counts), counts.shape[1]
    distinct = br.RobustDistinctCount(0.1, exact_keys=1000, secret=SECRET)
    yield run("RobustDistinctCount", distinct, p=0, error=0.1)
    for p, threshold in (1, 0.005), (2, 0.1):
        hitters = Algorithm2(length, threshold, p, universe=universe, secret=SECRET)
        yield run("Algorithm 2", hitters, p=p, threshold=threshold)
    yield run(
        "Proven distinct count", proven(br.RobustDistinctCount, 10, error=0.2), p=0, error=0.2
    )
    yield run("Proven norm", proven(br.RobustLpNorm, 100, p=2, error=0.2), p=2, error=0.2)
    yield run("Proven norm", proven(br.RobustLpNorm, 10, p=1.5, error=0.4), p=1.5, error=0.4)
    hitter = proven(br.RobustHeavyHitters, 30, p=2, threshold=0.25)
    yield run("Proven heavy hitters", hitter, p=2, threshold=0.25)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real streams")
    stream = real(parser.parse_args().data, "orm_busy").replayed(LAG)
    stops = np.linspace(0, len(stream), TICKS + 1)[1:].astype(int).tolist()
    counts = np.array([stream.truth(stop).counts for stop in stops], np.int64)
    live = np.count_nonzero(counts, axis=1)
    title = f"{stream.name}: {len(stream):,} updates, {live.min():,} to {live.max():,} live keys"
    heading(title, "Algorithm", "Guarantee", "Seen")
    methods = "private median", "sketch switching", "computation paths"
    for rows in (
        sketches(counts[0], counts[-1]),
        (framework(counts, method) for method in methods),
        monitors(counts, len(stream)),
    ):
        for cells in rows:
            row(*cells)


if __name__ == "__main__":
    main()
