"""The Lp norm from a subsampled table, through the characteristic function of its counters.

The idea is Dingyu Wang's (arXiv 2403.15366). With psi(t) = sum over keys of 1 - cos(t * count),

    F_p = (2 / pi) * Gamma(1 + p) * sin(pi * p / 2) * integral of psi(t) * t^(-1-p) dt,

and the mean of cos(t * counter) over a level is about exp(-psi_level(t) / width). Each frequency
sums the levels from the sparsest up to the last whose mean is still far enough from zero.
"""

from __future__ import annotations

import math

import numpy as np

from beam_robust.kernels import Floats, Word, Words, inline, kernel, pointer, scratch, u64
from beam_robust.sketches.base import Counters
from beam_robust.sketches.subsampled import SubsampledTable

# Each copy takes its frequencies at another offset, so three to the octave leave under 1% of bias.
_PER_OCTAVE = 3
_COARSE_WIDTH = 8192  # Wider tables are more exact, so their grid is finer and starts lower.
_LOWEST_MEAN = 0.35  # Below this, the logarithm magnifies noise faster than the level adds keys.
_SMALL = 512  # Counters below this size are tallied, so that each value costs one cosine.
_RUN = 64  # The sparse levels are mostly zeros, which are skipped this many at a time.
_TAYLOR = 0.25  # While t * L2 norm is below this, psi(t) is t^2 * F_2 / 2 to within 0.6%.
_NEGLIGIBLE = 1e-4
_TINY_ANGLE = 0.1  # Below this, 1 - cos(x) is x^2 / 2 to within 0.1%.
_SUMS = 256  # Partial sums in `_versines`. Another number would round otherwise.
_LEAST_TURN = 2.0**24
_LENGTH, _FILLED, _SQUARES, _PEAK_SQUARE = range(4)  # The facts about a level.


def lp_norms(table: SubsampledTable, p: float, offset: float = 0.5) -> Floats:
    """Each copy's estimate of the Lp norm, for p in [1, 2). `offset` in [0, 1) shifts the grid.

    It is infinite when even the last level is too full.
    """
    copies, levels, width = table.shape
    sizes = np.empty((levels, width + 1), np.uint64)
    weights = np.empty(sizes.shape, np.float32)
    facts, small = np.empty((levels, 4)), np.zeros((4, _SMALL), np.int32)
    integrals = np.empty(copies)
    for copy in range(copies):
        _tally(table.counters[copy], sizes, weights, facts, small)
        integrals[copy] = _integral(sizes, weights, facts, float(p), (offset + copy) / copies - 0.5)
    factor = 2 / math.pi * math.gamma(1 + p) * math.sin(math.pi * p / 2)
    # The last digit of NumPy's power depends on the processor.
    return np.array([(factor * integral) ** (1 / p) for integral in integrals.tolist()])


@kernel
def _tally(
    counters: Counters, sizes: Words, weights: np.ndarray, facts: Floats, small: np.ndarray
) -> None:
    """List each level's non-zero sizes with how often each occurs, and note its `facts`.

    Four rows of `small` take turns, so that equal neighbours do not wait for each other.
    """
    levels, width = counters.shape
    for level in range(levels):
        length = 0
        for start in range(0, width, _RUN):
            stop, occupied = start + _RUN if start + _RUN < width else width, 0
            for bucket in range(u64(start), u64(stop)):
                occupied |= counters[level, bucket]
            for bucket in range(u64(start), u64(stop if occupied else start)):
                size = u64(abs(counters[level, bucket]))
                if size < _SMALL:
                    small[bucket & u64(3), size] += 1
                else:
                    sizes[level, length], weights[level, length] = size, 1
                    length += 1
        for value in range(_SMALL):
            times = small[0, value] + small[1, value] + small[2, value] + small[3, value]
            small[0, value] = small[1, value] = small[2, value] = small[3, value] = 0
            if times and value:
                sizes[level, length], weights[level, length] = value, times
                length += 1
        filled = squares = peak = 0.0
        for index in range(length):
            weight, square = weights[level, index], float(sizes[level, index]) ** 2
            filled, squares = filled + weight, squares + weight * square
            peak = square if square > peak else peak
        facts[level, _LENGTH], facts[level, _FILLED] = length, filled
        facts[level, _SQUARES], facts[level, _PEAK_SQUARE] = squares, peak


@kernel
def _integral(sizes: Words, weights: np.ndarray, facts: Floats, p: float, shift: float) -> float:
    """One copy's integral, on a grid of frequencies that is moved by `shift` of a cell."""
    levels, width = len(facts), sizes.shape[1] - 1
    squares, most_psi = 0.0, 8.0 * width
    for level in range(levels):
        squares += facts[level, _SQUARES]
        most_psi *= 2 if 4 * facts[level, _FILLED] > width else 1  # Twice the keys at most.
    if squares == 0:
        return 0.0
    fineness = math.sqrt(width / _COARSE_WIDTH) if width > _COARSE_WIDTH else 1.0
    stride = math.log(2) / _PER_OCTAVE / fineness
    # Cells run from the Taylor range up to pi. The last one takes up the shift.
    cells = math.ceil(math.log(math.pi * math.sqrt(squares * fineness) / _TAYLOR) / stride)
    start = math.pi * math.exp((shift - cells) * stride)
    integral = squares / 2 * start ** (2 - p) / (2 - p)
    for cell in range(cells):
        t = start * math.exp((cell + 0.5) * stride)
        if most_psi * t**-p < _NEGLIGIBLE * integral:
            break
        psi = _psi(sizes, weights, facts, t)
        integral += psi * _folded_weight(t, p) * t * stride * (1 - shift * (cell + 1 == cells))
    return float(integral)


@inline
def _folded_weight(t: float, p: float) -> float:
    """Counts are integers, so psi has period 2 pi, and all of t^(-1-p) folds onto (0, pi]."""
    weight = t ** (-1 - p)
    for turn in range(1, 4):
        weight += (2 * math.pi * turn - t) ** (-1 - p) + (2 * math.pi * turn + t) ** (-1 - p)
    return float(weight + (7 * math.pi) ** -p / (math.pi * p))


@inline
def _psi(sizes: Words, weights: np.ndarray, facts: Floats, t: float) -> float:
    # A low frequency would have few digits as a share of 2^64, so it borrows some from the sizes.
    turn, borrowed = t / (2 * math.pi) * 2.0**64, 0
    while turn < _LEAST_TURN:
        turn, borrowed = 2 * turn, borrowed + 1
    total, width = 0.0, sizes.shape[1] - 1
    for level in range(len(facts) - 1, -1, -1):
        versines = t * t * facts[level, _SQUARES] / 2
        if t * t * facts[level, _PEAK_SQUARE] > _TINY_ANGLE**2:
            length = np.int64(facts[level, _LENGTH])
            versines = _versines(sizes[level], weights[level], length, u64(turn), u64(borrowed))
        if 1 - versines / width < _LOWEST_MEAN:
            return np.inf if level + 1 == len(facts) else total * 2.0 ** (level + 1)
        total -= width * math.log1p(-versines / width)
    return total


@kernel
def _versines(sizes: Words, weights: np.ndarray, length: int, turn: Word, shift: Word) -> float:
    """The weighted sum of 1 - cos(t * size), where t is `turn` / 2^(64 + shift) of a full turn.

    The phase wraps exactly in integers. Twice a squared sine stays accurate for small angles.
    The terms go to a fixed number of sums, so that every processor rounds them alike.
    """
    sums, used, total = scratch(_SUMS, np.float32), min(length, _SUMS), 0.0
    for index in range(used):
        sums[index] = 0
    for start in range(0, length, _SUMS):
        size, weight = pointer(sizes, start), pointer(weights, start)
        for index in range(min(length - start, _SUMS)):
            phase = np.int64((size[index] >> shift) * turn)
            half = np.float32(phase) * np.float32(math.pi / 2.0**64)
            square = half * half
            series = np.float32(1 / 120) - square * np.float32(1 / 5040)
            sine = half * (np.float32(1) - square * (np.float32(1 / 6) - square * series))
            sums[index] += weight[index] * sine * sine
    for index in range(used):
        total += sums[index]
    return 2 * total
