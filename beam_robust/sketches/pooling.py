"""Reading keys that are too faint for any one copy of the bit tests.

A key leaves the same pattern of bits in one bucket of every copy, beside noise that differs. So
its buckets can be matched by their correlation, and their mean has less noise than any of them.
"""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Floats, Ints
from beam_robust.sketches.base import Counters
from beam_robust.sketches.bit_test import TOTAL, BitTestSketch

_AT_ONCE = 512  # Buckets that are matched in one product of matrices.
_GRID = 1024  # Patterns are whole numbers of this length, so their products are exact in float32.


def pooled(bits: BitTestSketch, anchor: int, size: float) -> Counters:
    """Counters in which each bucket of one copy is the mean of its matches in all copies.

    Only buckets that stand out as if they held a key of `size` take part, and the others are
    empty.
    """
    rows, sums, patterns = _standing_out(bits.counters[anchor], size)
    pool: Counters = np.zeros(bits.shape, bits.dtype)
    if not len(rows):
        return pool
    for copy in set(range(bits.copies)) - {anchor}:
        _, theirs, their_patterns = _standing_out(bits.counters[copy], size)
        for start in range(0, len(rows) if len(theirs) else 0, _AT_ONCE):
            products = patterns[start : start + _AT_ONCE] @ their_patterns.T
            best = np.abs(products).argmax(axis=1)
            signs = np.sign(products[np.arange(len(best)), best])
            sums[start : start + _AT_ONCE] += signs[:, None] * theirs[best]
    pool[anchor, rows] = np.rint(sums / bits.copies)
    return pool


def _standing_out(buckets: Counters, size: float) -> tuple[Ints, Floats, np.ndarray]:
    """The rows of the buckets that exceed the usual noise, their counters, and their patterns."""
    counters = buckets.astype(float)
    totals = counters[:, TOTAL, None]
    margins = 2 * counters - totals  # Each key adds its count or takes it away, by its bit.
    squares = np.square(margins).mean(axis=1)
    rows = (squares > np.quantile(squares, 1 / 4) + size**2).nonzero()[0]
    margins, totals = margins[rows], totals[rows]
    # Bits that most keys share only repeat the total, and would make any two buckets look alike.
    shared = (margins * totals).sum(axis=0) / max(np.square(totals).sum(), 1)
    patterns = margins - totals * shared
    lengths = np.sqrt(np.square(patterns).sum(axis=1, keepdims=True))
    patterns = np.rint(_GRID * patterns / np.maximum(lengths, 1))
    return rows, counters[rows], patterns.astype(np.float32)
