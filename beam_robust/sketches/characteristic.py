"""The Lp norm from a subsampled table, through the characteristic function of its counters.

The idea is Dingyu Wang's (arXiv 2403.15366). With psi(t) = sum over keys of 1 - cos(t * count),

    F_p = (2 / pi) * Gamma(1 + p) * sin(pi * p / 2) * integral of psi(t) * t^(-1-p) dt,

and the mean of cos(t * counter) over a level is about exp(-psi_level(t) / width). Each frequency
sums the levels from the sparsest up to the last whose mean is still far enough from zero.
"""

from __future__ import annotations

import math

import numpy as np

from beam_robust.kernels import Floats, Ints, Word, inline, kernel, u64
from beam_robust.sketches.subsampled import SubsampledTable

# Each copy takes its frequencies at another offset, so three to the octave leave under 1% of bias.
_PER_OCTAVE = 3
_COARSE_WIDTH = 8192  # Wider tables are more exact, so their grid is finer and starts lower.
_LOWEST_MEAN = 0.35  # Below this, the logarithm magnifies noise faster than the level adds keys.
_SMALL = 512  # Counters below this size are tallied, so that each value costs one cosine.
_RUN = 64  # The sparse levels are mostly zeros, which are skipped this many at a time.
_TAYLOR = 0.25  # While t * L2 norm is below this, psi(t) is t^2 * F_2 / 2 to within 0.6%.
_NEGLIGIBLE = 1e-4
_FREQUENCY_BITS = 24


def lp_norms(table: SubsampledTable, p: float, offset: float = 0.5) -> Floats:
    """Each copy's estimate of the Lp norm, for p in [1, 2). `offset` in [0, 1) shifts the grid.

    It is infinite when even the last level is too full.
    """
    factor = 2 / math.pi * math.gamma(1 + p) * math.sin(math.pi * p / 2)
    return (factor * _integrals(table.counters, p, offset)) ** (1 / p)


@kernel
def _integrals(counters: Ints, p: float, offset: float) -> Floats:
    copies, levels, width = counters.shape
    fineness = max(1.0, math.sqrt(width / _COARSE_WIDTH))
    stride = math.log(2) / _PER_OCTAVE / fineness
    integrals = np.zeros(copies)
    sizes = np.empty((levels, width + 1), np.uint64)
    weights = np.empty((levels, width + 1), np.float32)
    lengths = np.empty(levels, np.int64)
    for copy in range(copies):
        squares = 0.0
        for level in range(levels):
            lengths[level], square = _tally(counters[copy, level], sizes[level], weights[level])
            squares += square
        if squares == 0:
            continue
        # Cells run from the Taylor range up to pi. The last one takes up the copy's shift.
        cells = math.ceil(math.log(math.pi * math.sqrt(squares * fineness) / _TAYLOR) / stride)
        shift = (offset + copy) / copies - 0.5
        start = math.pi * math.exp((shift - cells) * stride)
        integral = squares / 2 * start ** (2 - p) / (2 - p)
        most_psi = 2.0**levels * width
        for cell in range(cells):
            t = start * math.exp((cell + 0.5) * stride)
            if most_psi * t**-p < _NEGLIGIBLE * integral:
                break
            psi = _psi(sizes, weights, lengths, width, t / (2 * math.pi))
            integral += psi * _folded_weight(t, p) * t * stride * (1 - shift * (cell + 1 == cells))
        integrals[copy] = integral
    return integrals


@inline
def _folded_weight(t: float, p: float) -> float:
    """Counts are integers, so psi has period 2 pi, and all of t^(-1-p) folds onto (0, pi]."""
    weight = t ** (-1 - p)
    for turn in range(1, 4):
        weight += (2 * math.pi * turn - t) ** (-1 - p) + (2 * math.pi * turn + t) ** (-1 - p)
    return float(weight + (7 * math.pi) ** -p / (math.pi * p))


@kernel
def _tally(row: Ints, sizes: np.ndarray, weights: np.ndarray) -> tuple[int, float]:
    """List a level's non-zero sizes with how often each occurs. Also its sum of squares."""
    # Four tallies take turns, so that equal neighbours do not wait for each other.
    small = np.zeros((4, _SMALL), np.int32)
    length, squares = 0, 0.0
    for start in range(0, len(row), _RUN):
        run, occupied = row[start : start + _RUN], 0
        for bucket in range(len(run)):
            occupied |= run[bucket]
        for bucket in range(len(run) if occupied else 0):
            size = u64(abs(run[bucket]))
            if size < _SMALL:
                small[bucket & 3, size] += 1
            else:
                sizes[length], weights[length] = size, 1
                squares += float(size) ** 2
                length += 1
    for value in range(1, _SMALL):
        times = small[0, value] + small[1, value] + small[2, value] + small[3, value]
        if times:
            sizes[length], weights[length] = value, times
            squares += float(times * value * value)
            length += 1
    return length, squares


@inline
def _psi(sizes: np.ndarray, weights: np.ndarray, lengths: Ints, width: int, turns: float) -> float:
    # A low frequency would have few digits as a share of 2^64, so it borrows some from the sizes.
    shift = max(math.ceil(_FREQUENCY_BITS - 64 - math.log2(turns)), 0)
    total, turn = 0.0, u64(turns * 2.0 ** (64 + shift))
    for level in range(len(lengths) - 1, -1, -1):
        if not lengths[level]:
            continue
        mean = 1 - _versines(sizes[level], weights[level], lengths[level], turn, u64(shift)) / width
        if mean < _LOWEST_MEAN:
            return np.inf if level + 1 == len(lengths) else total * 2.0 ** (level + 1)
        total -= width * math.log(mean)
    return total


def _sum_versines(
    sizes: np.ndarray, weights: np.ndarray, length: int, turn: Word, shift: Word
) -> float:
    """The weighted sum of 1 - cos(t * size), where t is `turn` / 2^(64 + shift) of a full turn.

    The phase wraps exactly in integers. Twice a squared sine stays accurate for small angles.
    """
    total = np.float32(0)
    for index in range(length):
        half = np.float32(np.int64((sizes[index] >> shift) * turn)) * np.float32(math.pi / 2.0**64)
        square = half * half
        series = np.float32(1 / 120) - square * np.float32(1 / 5040)
        sine = half * (np.float32(1) - square * (np.float32(1 / 6) - square * series))
        total += weights[index] * sine * sine
    return 2 * float(total)


_versines = kernel(_sum_versines, fastmath={"reassoc"})
