"""How a norm or a distinct count follows the total, as far as the paid reads have shown it."""

from __future__ import annotations

import math

from beam_robust.storage import State, require

_MEMORY = 0.9  # What is left of a read's weight after each further one.
_DOUBT = 0.5  # Misses that the total is taken not to explain, so that one read proves nothing.


class Trend:
    """Fits the exponent in ``answer ~ total ** exponent``, so that a guess can swell with traffic.

    It learns from the total and the paid reads alone, which are public. The exponent stays at zero
    unless the total explains most of the recent surprises.
    """

    def __init__(self, total: int) -> None:
        self._total = total
        self._moments = [0.0, 0.0, 0.0]  # Sums of x^2, xy and y^2, for growths x and misses y.

    def follow(self, change: int) -> None:
        """The total has changed by this much."""
        self._total += change

    def factor(self, change: int) -> float:
        """By how much the answer has grown, since the total was less by `change`."""
        xx, xy, yy = self._moments
        if xy <= 0 or 2 * xy * xy <= xx * (yy + _DOUBT):
            return 1.0
        return math.exp(self._growth(change) * (xy / xx if xy < xx else 1.0))

    def learn(self, change: int, before: float, after: float) -> None:
        """A paid read found that the answer went from `before` to `after` with this change."""
        if min(before, after) <= 0 or before == after:
            return
        x, y = self._growth(change), math.log(after) - math.log(before)
        weight = 1 / (x * x + y * y or 1)  # Every read counts the same, however large its jump.
        pairs = zip(self._moments, (x * x, x * y, y * y), strict=True)
        self._moments = [_MEMORY * old + weight * new for old, new in pairs]

    def state(self) -> State:
        return {"total": self._total, "moments": self._moments}

    def load(self, state: State) -> None:
        xx, xy, yy = map(float, state["moments"])
        self._total, self._moments = int(state["total"]), [xx, xy, yy]
        require(abs(self._total) < 2**80, "a total is out of range")

    def _growth(self, change: int) -> float:
        before = self._total - change
        return math.log(self._total / before) if min(self._total, before) > 0 else 0.0
