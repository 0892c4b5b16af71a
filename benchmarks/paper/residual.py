"""Algorithm 3 against its bound: `error` times the residual without the top (1 - error) k keys.

python -m benchmarks.paper.residual --data DIR
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from beam_robust.robust.paper import Algorithm3
from benchmarks.tables import heading, row
from benchmarks.workloads import Workload, real

ERROR, SEEDS, KEYS = 0.2, 3, 100_000
POWERS, TAILS = (1, 1.5, 2), (10, 100, 1000)


def streams(folder: Path) -> Iterator[Workload]:
    ranks, random = np.arange(1, KEYS + 1), np.random.default_rng(0)
    signed = random.geometric(0.05, KEYS) * random.choice([-1, 1], KEYS)
    vectors = {
        "flat": np.ones(KEYS, np.int64),
        "Zipf": KEYS // ranks,
        "two-level": np.where(ranks <= 500, 1000, 1),
        "signed": signed,
    }
    for head in 10, 1000:  # With 99% of F_1, they hold more still of each higher moment.
        size = 99 * np.abs(signed).sum() // head + 1
        vectors[f"{head:,} keys with 99% of F_p"] = np.r_[np.full(head, size), signed]
    for name, counts in vectors.items():
        yield Workload(name, pa.array(np.arange(len(counts))), counts)
    for name in "edgar_ips", "git_curl", "orm_busy", "sotu_ngrams":
        yield real(folder, name)


def worst_share_of_bound(stream: Workload, as_listed: bool) -> str:
    """Over the seeds, and all pairs of p and k. The listing gets each key's number."""
    sizes, shares = np.sort(np.abs(stream.truth().counts))[::-1], []
    keys, universe = (stream.encoded.indices, len(sizes)) if as_listed else (stream.keys, None)
    for seed in range(SEEDS):
        secret = b"residual %d" % seed
        sketch = Algorithm3(ERROR, as_listed=as_listed, universe=universe, secret=secret)
        sketch.update_many(keys, stream.deltas)
        for p, k in itertools.product(POWERS, TAILS):
            bound = ERROR * (sizes[round((1 - ERROR) * k) :] ** p).sum()
            shares.append(abs(sketch.estimate(k, p) - (sizes[k:] ** p).sum()) / bound)
    return f"{max(shares):.2f} ({sketch.nbytes / 1e6:.0f} MB)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real streams")
    args = parser.parse_args()
    heading("Worst error over bound", "Stream", "As listed", "By default")
    for stream in streams(args.data):
        row(stream.name, *(worst_share_of_bound(stream, listed) for listed in (True, False)))


if __name__ == "__main__":
    main()
