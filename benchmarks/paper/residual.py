"""Algorithm 3 against its bound: `error` times the residual without the top (1 - error) k keys.

python -m benchmarks.paper.residual --data DIR
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from beam_robust.robust.paper.feed import Feed
from beam_robust.robust.paper.listed import algorithm_3
from beam_robust.sketches.residual import ResidualEst
from beam_robust.updates.keyring import Hashed
from benchmarks.tables import heading, row
from benchmarks.workloads import real

ERROR, SEEDS, KEYS, COPIES = 0.2, 3, 100_000, 7
POWERS, TAILS = (1, 1.5, 2), (10, 100, 1000)
NAMES = "Algorithm 3", "Counting buckets"
Estimator = Callable[[float, int], float]  # From p and k.


def vectors(folder: Path) -> Iterator[tuple[str, np.ndarray]]:
    ranks, random = np.arange(1, KEYS + 1), np.random.default_rng(0)
    signed = random.geometric(0.05, KEYS) * random.choice([-1, 1], KEYS)
    yield "flat", np.ones(KEYS, np.int64)
    yield "Zipf", KEYS // ranks
    yield "two-level", np.where(ranks <= 500, 1000, 1)
    yield "signed", signed
    for head in 10, 1000:  # With 99% of F_1, they hold more still of each higher moment.
        size = 99 * np.abs(signed).sum() // head + 1
        yield f"{head:,} keys with 99% of F_p", np.r_[np.full(head, size), signed]
    yield "orm_busy", real(folder, "orm_busy").truth().counts.astype(np.int64)


def by_keys(updates: Hashed) -> Estimator:
    """The listing, with a plain median of its copies."""
    table = algorithm_3.table_for(ERROR, len(updates.deltas), COPIES)
    table.update(updates)
    copies = partial(algorithm_3.residuals, table, updates.hashes)
    return lambda p, k: float(np.median(copies(p, k)))


def by_buckets(updates: Hashed) -> Estimator:
    sketch = ResidualEst.for_error(ERROR)
    sketch.update(updates)
    return sketch.estimate


def shares_of_bound(counts: np.ndarray, sketch: Callable[[Hashed], Estimator]) -> np.ndarray:
    """The error over its bound, for each seed and each pair of p and k."""
    sizes, shares = np.sort(np.abs(counts))[::-1].astype(float), []
    cases = [
        (p, k, (sizes[k:] ** p).sum(), ERROR * (sizes[round((1 - ERROR) * k) :] ** p).sum())
        for p, k in itertools.product(POWERS, TAILS)
    ]
    for seed in range(SEEDS):
        estimate = sketch(Feed(b"residual %d" % seed).updates(np.arange(len(counts)), counts))
        shares.append([abs(estimate(p, k) - truth) / bound for p, k, truth, bound in cases])
    return np.array(shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real streams")
    args = parser.parse_args()
    sizes = algorithm_3.table_for(ERROR, KEYS, COPIES).nbytes, ResidualEst.for_error(ERROR).nbytes
    columns = (f"{name}, {size / 1e6:.0f} MB" for name, size in zip(NAMES, sizes, strict=True))
    heading("Worst error over bound", "Vector", *columns)
    for name, counts in vectors(args.data):
        row(name, *(f"{shares_of_bound(counts, way).max():.2f}" for way in (by_keys, by_buckets)))


if __name__ == "__main__":
    main()
