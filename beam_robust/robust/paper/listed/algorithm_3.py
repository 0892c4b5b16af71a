"""Algorithm 3, ResidualEst: the sum of ``abs(count) ** p`` over all keys but the k largest.

A level set holds the keys whose powers lie within one factor of 1 + eta. Its size is counted among
the heavy keys of a sample that is thin enough for them to be heavy, and scaled up.
"""

from __future__ import annotations

import math

import numpy as np

from beam_robust.kernels import Floats, Ints, Words
from beam_robust.robust.paper.sketches.nested_count_sketch import (
    CROWDED,
    HeavyKeys,
    NestedCountSketch,
)

LEAST_ERROR = 0.1  # The table has at most 32,768 buckets in a row.
_WIDTH = 128  # Over error^2. A level set is then counted from 8 to 16 keys over error^2.
_ETA = 0.1  # Of the error.


def table_for(error: float, universe: int, copies: int, salt: int = 0) -> NestedCountSketch:
    """Lines 1 to 6. The last of the P levels has no noise even when every key is live."""
    width = max(math.ceil(_WIDTH / error**2), 256)
    levels = 1 + max(math.ceil(math.log2(4 * universe / (CROWDED * width))), 0)
    # A key that is not live may pass for heavy. Each further row makes that 12 times rarer.
    rows = 7 + max(math.ceil(math.log(universe / (32 * width), 12)), 0)
    return NestedCountSketch(copies, rows, width, levels, salt)


def residuals(table: NestedCountSketch, hashes: Words, p: float, k: int) -> Floats:
    """What each copy estimates by itself. `hashes` are those of the whole universe.

    The listing takes a median for each level set. docs/paper.md says why these tables cannot.
    """
    eta = _ETA * math.sqrt(_WIDTH / table.width)
    shift = int.from_bytes(table.seed_check[:4], "little") / 2**32  # Unknown to the input.
    return np.array(
        [
            _residual(table.heavy(copy, hashes), p, k, eta, zeta=(shift + copy) / table.copies)
            for copy in range(table.copies)
        ]
    )


def _residual(heavy: HeavyKeys, p: float, k: int, eta: float, zeta: float) -> float:
    """Lines 7 to 16. Level sets are numbered upwards from a count of 1, so M is not needed."""

    def level_set(counts: Ints) -> Ints:
        return np.asarray(p * np.log(np.abs(counts)) / math.log1p(eta) + zeta).astype(np.int64)

    if heavy.noise[-1]:
        return math.inf  # Even the thinnest sample is too full to show a count of 1.
    # Line 10: a level set is counted in the first sample that lists all its keys.
    listed_from = np.where(heavy.noise > 0, level_set(np.maximum(2 * heavy.noise, 1)) + 1, 0)
    taken_from = np.minimum.accumulate(np.append(np.inf, listed_from))  # By the samples before.
    sets = level_set(heavy.counts)  # Lines 11 and 12.
    counted = (listed_from[heavy.levels] <= sets) & (sets < taken_from[heavy.levels])
    sizes = np.bincount(sets[counted], 2.0 ** heavy.levels[counted])  # Line 13: Gamma.
    beyond_k = np.clip(sizes[::-1].cumsum()[::-1] - k, 0, sizes)  # Lines 13 and 14: T.
    return float(beyond_k @ (1 + eta) ** (np.arange(len(sizes)) + 0.5 - zeta))  # Lines 15 and 16.
