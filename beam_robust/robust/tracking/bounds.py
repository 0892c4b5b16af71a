"""An estimate with the interval that encloses the truth."""

from __future__ import annotations

import math
from typing import NamedTuple

from beam_robust.kernels import Ints
from beam_robust.storage import require
from beam_robust.updates.magnitudes import norm, sums

_ROUNDING = 1e-13  # More than a norm's relative error in floating point.


class Bounds(NamedTuple):
    """An estimate of a norm or a distinct count, which lies between `low` and `high`."""

    value: float
    low: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> Bounds:
        """A whole number that no float equals lies between its two neighbours."""
        return cls(float(value), _at_most(value), _at_least(value))

    @classmethod
    def norm_of(cls, counts: Ints, p: float) -> Bounds:
        """The norm of the true counts. Past 2^53, the bounds allow for rounding the counts."""
        if p == 1:
            return cls.exactly(sums(counts).mass)
        value = norm(counts, p)
        return cls.exactly(value).widened(value * _ROUNDING if value >= 2**53 else 0)

    @classmethod
    def restore(cls, values: list[float]) -> Bounds:
        bounds = cls(*map(float, values))
        require(all(0 <= size < math.inf for size in bounds), "an estimate is out of range")
        return bounds

    def widened(self, drift: float) -> Bounds:
        """After the truth has moved by at most `drift`."""
        return Bounds(self.value, max(self.low - drift, 0.0), self.high + drift)

    def within(self, least: float, most: float) -> Bounds:
        """With the further knowledge that the truth lies between these two, which prevails."""
        least, most = _at_most(least), _at_least(most)
        return Bounds(*(min(max(size, least), most) for size in self))

    def narrowed(self, earlier: Bounds) -> Bounds:
        """With what was known before. If the two contradict each other, this one prevails."""
        if earlier.low > self.high or earlier.high < self.low:
            return self
        return self.within(earlier.low, earlier.high)

    def meets(self, error: float) -> bool:
        """Whether one value is within this relative error of the whole interval."""
        return self.high * (1 - error) <= self.low * (1 + error)

    def centred(self, error: float) -> Bounds:
        """With the estimate moved just far enough to be that value."""
        value, low, high = self
        return Bounds(min(max(value, low, high * (1 - error)), high, low * (1 + error)), low, high)


def _at_most(number: float) -> float:
    """The largest float that is not above the number. Python compares the two exactly."""
    return near if (near := float(number)) <= number else math.nextafter(near, -math.inf)


def _at_least(number: float) -> float:
    return near if (near := float(number)) >= number else math.nextafter(near, math.inf)
