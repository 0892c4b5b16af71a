"""Three ways to make copies of an oblivious sketch survive adaptive reads.

Each takes the same promise: on any fixed input, one copy is above ``truth * exp(tolerance)`` with
probability at most `chance`, and likewise below ``truth / exp(tolerance)``. Each gives back a
`Construction` whose first `reads` answers are all within its `margin`, except with probability
`failure`. The truth is zero or lies between 1 and 2^60.
"""

from __future__ import annotations

import bisect
import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from beam_robust.kernels import Floats, Ints
from beam_robust.robust.proven.tails import median_copies
from beam_robust.robust.tracking.noise import Noise

ROUNDING = 1e-6  # The part of every tolerance that is left to floating point.

_LOG_LARGEST = 60 * math.log(2)
_WEIGHT_BITS = 256  # The private median draws in integers: no chance above 2^-256 is rounded away.
_WEIGHT_ROUNDING = 2.0**-40  # Taken off epsilon, for floating point in the weights.


class Construction(NamedTuple):
    """`margin` and `step` are natural logarithms of ratios."""

    method: str
    copies: int
    group: int  # Copies that one read looks at.
    margin: float
    step: float = 0.0  # Of the grid to which answers are rounded, if any.
    epsilon: float = 0.0  # Of each private median, if any.

    def rows(self, turn: int) -> slice:
        """The copies for the read with this number. Past the budget they come round again."""
        start = turn * self.group % self.copies
        return slice(start, start + self.group)

    def release(self, values: Floats, uniform: Fraction) -> float:
        """The answer, from what those copies say and the read's `secret_uniform`."""
        if not self.step:
            return float(np.median(values))
        logs = np.minimum(np.log(np.maximum(values, 1.0)), _LOG_LARGEST)
        points = np.where(values > 0, 1 + np.floor(logs / self.step + 0.5), 0).astype(np.int64)
        if self.epsilon:
            point = private_point(points, _grid_size(self.step), self.epsilon, uniform)
        else:
            point = int(np.median(points))
        return math.exp((point - 1) * self.step) if point else 0.0


def secret_uniform(noise: Noise, turn: int) -> Fraction:
    """A number in [0, 1) with 424 random bits, for the read with this number alone."""
    digits = noise.uniforms("proven", turn)
    return Fraction(sum(Fraction(digit) / 2 ** (53 * at) for at, digit in enumerate(digits)))


def private_point(points: Ints, size: int, epsilon: float, uniform: Fraction) -> int:
    """An epsilon-differentially private median of points in ``range(size)``.

    A point has weight ``exp(-epsilon * score / 2)``, where its score is the larger of the number of
    points below it and above it. On a grid, unlike on an interval, equal points do no harm.
    """
    tally = np.bincount(points, minlength=size)
    up_to = tally.cumsum()
    scores = np.maximum(up_to - tally, len(points) - up_to)
    weights = np.ldexp(np.exp(-epsilon / 2 * (scores - scores.min())), _WEIGHT_BITS)
    cumulative = list(itertools.accumulate(map(int, weights.tolist())))
    return bisect.bisect_right(cumulative, uniform * cumulative[-1])


def sketch_switching(tolerance: float, chance: float, reads: int, failure: float) -> Construction:
    """Each read has copies of its own, about which the input can know nothing."""
    group = median_copies(chance, math.log(failure / reads))
    return Construction("sketch switching", reads * group, group, tolerance)


def computation_paths(
    tolerance: float, chance: float, reads: int, failure: float, answers: int = 5
) -> Construction:
    """One median, rounded until a read has only so many right `answers`, and right on all paths."""
    copies = median_copies(chance, log_path_failure(reads, answers, failure))
    step = 2 * tolerance / (answers - 1)
    return Construction("computation paths", copies, copies, tolerance + step / 2, step)


def log_path_failure(reads: int, answers: int, failure: float) -> float:
    """How to size one sketch: the log of the failure probability that it needs on a fixed input."""
    return math.log(failure) - reads * math.log(answers)


def private_median(
    tolerance: float, chance: float, reads: int, failure: float, answers: int = 17
) -> Construction:
    """Algorithm 1: privacy hides each copy from the input, so about sqrt(reads) copies suffice."""
    step = 2 * tolerance / (answers - 1)
    # Each read can fail on two sides, in three ways.
    rarity = math.log(6 * reads / failure)
    sizes = []
    for bad_share, surplus in itertools.product((0.1, 0.2, 0.3, 0.4, 0.45), (1.5, 2, 3, 4)):
        if not 0 < chance < bad_share:
            continue
        witnesses = math.ceil(surplus * rarity / math.log(bad_share / chance))
        loss = witnesses * math.log(bad_share / chance) - rarity
        log_slip = rarity - witnesses * math.log(bad_share)
        epsilon = epsilon_per_read(loss, log_slip, reads) / witnesses - _WEIGHT_ROUNDING
        if epsilon <= 0:
            continue
        lead = 2 * (rarity + math.log(_grid_size(step))) / epsilon + witnesses + 1
        sizes.append((math.ceil(lead / (0.5 - bad_share)), epsilon))
    if not sizes:
        raise ValueError(f"a copy must fail with a probability in (0, 0.45), not {chance:g}")
    copies, epsilon = min(sizes)
    return Construction("private median", copies, copies, tolerance + step / 2, step, epsilon)


def epsilon_per_read(loss: float, log_slip: float, reads: int) -> float:
    """Advanced composition: so many exponential mechanisms are (loss, exp(-log_slip))-private.

    Solves ``reads * epsilon^2 / 8 + epsilon * sqrt(reads * log_slip / 2) = loss``.
    """
    return math.sqrt(8 / reads) * (math.sqrt(log_slip + loss) - math.sqrt(log_slip))


def _grid_size(step: float) -> int:
    return math.floor(_LOG_LARGEST / step + 0.5) + 2
