"""The lemmas: how likely one copy of a sketch is to err on one side, on a fixed input.

`tolerance` is the natural logarithm of a ratio. `share` is a share of the Lp norm.
"""

from __future__ import annotations

import math

from beam_robust.sketches.independent.stable import StableSketch
from beam_robust.sketches.independent.stable_law import median_size, share_below
from beam_robust.sketches.l_zero import LZeroEst

# The supremum of an explicit function (it is 0.86), which tests/robust/proven evaluates.
CELL_VARIANCE = 0.9
_COEFFICIENT_ROUNDING = 2.0**-10  # Of the stable sketch, relative to the median of a counter.
_STABLE_SLIP = 2.0**-11  # The chance of more rounding or of a clipped coefficient, and quadrature.


def l2_norm(width: int, tolerance: float) -> float:
    return _cantelli(2 / width, -math.expm1(-2 * tolerance))


def lp_norm(p: float, tolerance: float) -> float:
    p = StableSketch.of(1, p).p  # As the sketch rounds it.
    middle = median_size(p)
    high = 1 - share_below(middle * (math.exp(tolerance) - _COEFFICIENT_ROUNDING), p)
    low = share_below(middle * (math.exp(-tolerance) + _COEFFICIENT_ROUNDING), p)
    return max(high, low) + _STABLE_SLIP


def distinct_levels(width: int) -> int:
    """Enough that the table is far from full at twice the 2^32 keys that it serves."""
    return LZeroEst.levels_for(width) + 2


def distinct_count(width: int, tolerance: float) -> float:
    cancelled = distinct_levels(width) * width * 2.0**-60
    return _cantelli(CELL_VARIANCE / width, -math.expm1(-tolerance)) + cancelled


def count(width: int, p: float, share: float) -> float:
    """That the estimate of a given key is too high by more than this share."""
    return float(share**-p / width / 2)


def missed_name(width: int, p: float, share: float, words: int) -> float:
    """That the bit tests misread a given key whose count is above this share."""
    return float((math.sqrt(2 * math.log(2 * (64 * words + 1))) / share) ** p / width)


def _cantelli(variance: float, gap: float) -> float:
    return variance / (variance + gap**2)
