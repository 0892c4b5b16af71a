"""An estimate with the interval that encloses the truth."""

from __future__ import annotations

import math
from typing import NamedTuple

from beam_robust.storage import require


class Bounds(NamedTuple):
    """An estimate of a norm or a distinct count, which lies between `low` and `high`."""

    value: float
    low: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> Bounds:
        return cls(float(value), float(value), float(value))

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
