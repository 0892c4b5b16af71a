"""The true counts of a game, and the judge that holds each report to its promise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.report import Report
from beam_robust.robust.tracking.check import Check

_ROUNDING = 1e-9  # Reports and the truth both pass through floats.
_CANCELLED = 1e-4  # A running sum that falls this far below its peak has lost digits.


@dataclass(frozen=True)
class Promise:
    """What a target claims. The attacker knows it.

    Attributes:
        p: Which norm `Report.value` estimates, or 0 for the number of live keys.
        error: The relative error of that value. None promises only `low` and `high`.
        threshold: For heavy hitters, the share of the norm from which a key is heavy.
        exact_keys: With this many live keys or fewer the target shows nothing of its sketch.
        check: How the target checks a guess at that value, if it does.
        deletions: Which deletions the target takes: ``any``, ``matched`` or ``none``.
    """

    p: float = 2
    error: float | None = None
    threshold: float | None = None
    exact_keys: int = 0
    check: Check | None = None
    deletions: str = "any"


class Truth:
    """Exact counts of the keys 0, 1, 2, ..., with their norm kept up to date."""

    def __init__(self, p: float) -> None:
        self.counts = np.zeros(1024, np.int64)
        self.keys = 0
        self._p = p
        self._moment = self._peak = 0.0

    @property
    def value(self) -> float:
        return float(self._moment ** (1 / self._p) if self._p else self._moment)

    def fresh(self, count: int) -> Ints:
        self.keys += count
        if self.keys > len(self.counts):
            self.counts = np.append(self.counts, np.zeros(self.keys, np.int64))
        return np.arange(self.keys - count, self.keys)

    def add(self, keys: Ints, deltas: Ints) -> None:
        """Each key may occur once."""
        before = self.counts[keys]
        self.counts[keys] = after = before + deltas
        self._moment += self._sum(after) - self._sum(before)
        if self._moment < _CANCELLED * self._peak:
            self._moment = self._peak = self._sum(self.counts[: self.keys])
        self._peak = max(self._peak, self._moment)

    def count_of(self, key: object) -> int:
        return int(self.counts[key]) if isinstance(key, int) and 0 <= key < self.keys else 0

    def _sum(self, counts: Ints) -> float:
        if not self._p:
            return float(np.count_nonzero(counts))
        sizes = counts.astype(float)
        return float(sizes @ sizes if self._p == 2 else (np.abs(sizes) ** self._p).sum())


def miss(value: float, low: float, high: float, truth: float) -> float:
    """The signed error as a share of the stated bound on that side. Past 1, the bound is false."""
    room = value - low if value > truth else high - value
    if room <= 0:
        return 0.0 if math.isclose(value, truth, rel_tol=_ROUNDING) else math.inf * (value - truth)
    return (value - truth) / room


def broken_promise(report: Report, truth: Truth, promise: Promise) -> str | None:
    """What is wrong with the report, whatever its label, or None."""
    value, slack = truth.value, _ROUNDING * truth.value
    if promise.error is not None and abs(report.value - value) > promise.error * value + slack:
        return f"reported {report.value:,.6g} for {value:,.6g}"
    if not report.low - slack <= value <= report.high + slack:
        return f"bounded {value:,.6g} by {report.low:,.6g} and {report.high:,.6g}"
    if promise.threshold is None:
        return None
    return _wrong_key(report, truth, promise.threshold * value)


def _wrong_key(report: Report, truth: Truth, heavy: float) -> str | None:
    """An undecided key may be light, but its bounds must hold, and the label must be withdrawn."""
    if report.undecided and report.guarantee != "exhausted":
        return f"left a key undecided under the label {report.guarantee}"
    for hitter in report.hitters or []:
        if abs(count := truth.count_of(hitter.key)) < heavy / 2 * (1 - _ROUNDING):
            return f"listed a key of {count:,} where {heavy:,.6g} is heavy"
    others = np.abs(truth.counts[: truth.keys])
    for hitter in [*(report.hitters or []), *report.undecided]:
        if not hitter.low <= (count := truth.count_of(hitter.key)) <= hitter.high:
            return f"bounded a key of {count:,} by {hitter.low:,} and {hitter.high:,}"
        if count:
            others[hitter.key] = 0  # type: ignore[index]
    largest = int(others.max(initial=0))
    if largest > math.floor(heavy * (1 + _ROUNDING)):
        return f"missed a key of {largest:,} where {heavy:,.6g} is heavy"
    if report.unlisted is not None and largest > report.unlisted:
        return f"bounded an unlisted key of {largest:,} by {report.unlisted:,}"
    return None
