"""Sums and norms of counts. None depends on the order of its input, so shards cannot show."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from beam_robust.kernels import Ints, flat, kernel

# Sparse recovery reads counts modulo the prime 2^61 - 1, which tells this many apart on each side.
COUNT_LIMIT = 2**60 - 1
# Updates of up to this mass net without wrapping, even on top of counts at the limit.
NETTING_LIMIT = 4 * COUNT_LIMIT


class Sums(NamedTuple):
    total: int
    mass: int  # The sum of absolute values.
    peak: int  # The largest absolute value.


def sums(values: Ints) -> Sums:
    total_high, total_low, mass_high, mass_low, peak = _split_sums(np.ascontiguousarray(values))
    return Sums((total_high << 32) + total_low, (mass_high << 32) + mass_low, peak)


def norm(values: Ints, p: float) -> float:
    if p == 1:
        return float(sums(values).mass)
    moment = _moment(np.ascontiguousarray(values), float(p), max(sums(values).peak, 1))
    return math.sqrt(moment) if p == 2 else float(moment ** (1 / p))


def largest(magnitudes: np.ndarray, most: int) -> Ints:
    """Positions of at most `most` largest non-zero values. A tie at the cut is left out whole."""
    if len(magnitudes) <= most:
        return (magnitudes > 0).nonzero()[0]
    # Most counts of a stream tie at the bottom, and ties make a partition slow.
    above = (magnitudes > magnitudes.min()).nonzero()[0]
    if (extra := len(above) - most) <= 0:
        return above
    sizes = magnitudes[above]
    return above[sizes > np.partition(sizes, extra - 1)[extra - 1]]


def over_limit(mass: int) -> OverflowError:
    return OverflowError(
        f"the absolute counts could sum to {mass:,}, past the limit of 2**60 - 1 "
        f"({COUNT_LIMIT:,}); count in larger units"
    )


@kernel
def _split_sums(values: Ints) -> tuple[int, int, int, int, int]:
    others = 0 if len(values) and flat(values)[0] == 1 else 1
    for row in range(0 if others else len(values)):
        others |= flat(values)[row] ^ 1
    if not others:  # Often every delta is 1, which is five times quicker to find than the sums.
        return 0, len(values), 0, len(values), 1
    total_high = total_low = mass_high = mass_low = peak = 0
    for row in range(len(values)):
        value = flat(values)[row]
        size = abs(value)
        total_high += value >> 32
        total_low += value & 0xFFFFFFFF
        mass_high += size >> 32
        mass_low += size & 0xFFFFFFFF
        peak = size if size > peak else peak
    return total_high, total_low, mass_high, mass_low, peak


@kernel
def _moment(values: Ints, p: float, peak: int) -> float:
    """The sum of abs(value)^p, added in 66 bits of fixed point: float addition depends on order."""
    scale = 2.0 ** (33 - math.ceil(p * math.log2(peak)))
    high = low = 0
    for row in range(len(values)):
        size = float(abs(flat(values)[row]))
        term = scale * (size * size if p == 2 or size <= 1 else size**p)
        whole = int(term)
        high += whole
        low += int((term - whole) * 2.0**33)
    return (float(high + (low >> 33)) + float(low & (2**33 - 1)) / 2.0**33) / scale
