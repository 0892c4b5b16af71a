"""The reads that honest traffic spends when it comes in bursts, and is counted for a while only.

Each minute takes a log-normal number of rows from a real stream, and deletes those of the minute
that has left the window.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import beam_robust as br
from benchmarks.tables import heading, row
from benchmarks.workloads import real

ROWS_PER_MINUTE, MINUTES = 5000, 12
# Each with the p of its value, where 0 is the distinct count.
QUESTIONS: dict[str, tuple[Callable[..., Any], float]] = {
    "Distinct": (br.RobustDistinctCount, 0),
    "L1.5": (partial(br.RobustLpNorm, 1.5), 1.5),
    "L2": (partial(br.RobustLpNorm, 2), 2),
}


def minutes(keys: np.ndarray, sigma: float, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each minute's keys and deltas."""
    rates = np.random.default_rng(seed).lognormal(-(sigma**2) / 2, sigma, len(keys) // 1000)
    ends = np.cumsum(np.rint(ROWS_PER_MINUTE * rates), dtype=int)
    parts = np.split(keys, ends[ends <= len(keys)])[:-1]
    for minute, arriving in enumerate(parts):
        leaving = parts[minute - MINUTES] if minute >= MINUTES else keys[:0]
        yield np.append(arriving, leaving), np.repeat([1, -1], [len(arriving), len(leaving)])


def spend(question: str, keys: np.ndarray, sigma: float, seed: int) -> tuple[int, int, int]:
    """The reports, the reads that they spent, and how many of them were wrong."""
    make, p = QUESTIONS[question]
    monitor = make(deletions="matched", secret=b"bursts %d" % seed)
    counts, budget = np.zeros(keys.max() + 1, int), monitor.report().budget_left
    reports = wrong = 0
    for changed, deltas in minutes(keys, sigma, seed):
        monitor.update_many(changed, deltas)
        np.add.at(counts, changed, deltas)
        report, truth = monitor.report(), np.linalg.norm(counts[counts > 0], p)
        reports += 1
        wrong += not report.low * (1 - 1e-9) <= truth <= report.high * (1 + 1e-9)
    return reports, budget - report.budget_left, wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real streams")
    parser.add_argument("--stream", default="sotu_ngrams")
    parser.add_argument("--questions", nargs="+", choices=list(QUESTIONS), default=list(QUESTIONS))
    parser.add_argument("--sigmas", nargs="+", type=float, default=[0, 0.6])
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    keys = real(args.data, args.stream).encoded.indices.to_numpy().astype(np.int64)
    heading("Reads spent on bursts", "Question", "Sigma", "Reports", "Reads", "Wrong")
    for question in args.questions:
        for sigma in args.sigmas:
            runs = [spend(question, keys, sigma, seed) for seed in range(args.seeds)]
            row(question, sigma, *(f"{total:,}" for total in np.sum(runs, axis=0)))


if __name__ == "__main__":
    main()
