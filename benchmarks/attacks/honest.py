"""The error of the median of the copies on input that ignores it, before any noise is added."""

from __future__ import annotations

import argparse
import math

import numpy as np

from beam_robust.robust.calibrated.sizing import COPIES
from beam_robust.sketches.ams import Ams
from beam_robust.sketches.characteristic import lp_norms
from beam_robust.sketches.l_zero import LZeroEst
from beam_robust.sketches.subsampled import SubsampledTable
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from benchmarks.tables import heading, row

KEYS_PER_BUCKET = (8, 10, 12, 14)  # One octave: the error repeats with each level.


def relative_error(p: float, keys: int, width: int, seed: int) -> float:
    """On counts of 1, where sampling the keys costs most."""
    keyring = Keyring(b"honest %d" % seed)
    batch = make_batch(np.arange(keys), None, keyring)
    updates = keyring.hasher()(batch.encoded, batch.deltas)
    if p == 0:
        cells = LZeroEst(COPIES, 20, width)
        cells.update(updates)
        return float(np.median(cells.estimates())) / keys - 1
    if p == 2:
        squares = Ams(COPIES, width)
        squares.update(updates)
        return float(np.median(squares.norms())) / math.sqrt(keys) - 1
    levels = SubsampledTable(COPIES, 20, width)
    levels.update(updates)
    return float(np.median(lp_norms(levels, p)) / keys ** (1 / p)) - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--width", type=int, default=256)
    args = parser.parse_args()
    seeds, width = range(args.seeds), args.width
    heading("Honest input", "Question", "Largest mean error", "Largest deviation * sqrt(counters)")
    for p in 2, 1.5, 1, 0:
        errors = np.array(
            [
                [relative_error(p, load * width, width, seed) for seed in seeds]
                for load in KEYS_PER_BUCKET
            ]
        )
        deviation = errors.std(axis=1).max() * math.sqrt(COPIES * width)
        mean = max(errors.mean(axis=1), key=abs)
        row(f"L{p:g}" if p else "Distinct", f"{mean:.2%}", f"{deviation:.2f}")


if __name__ == "__main__":
    main()
