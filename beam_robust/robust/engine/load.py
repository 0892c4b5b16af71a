"""The public bound on the counts, which keeps every counter from wrapping."""

from __future__ import annotations

import numpy as np

from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import COUNT_LIMIT, Sums, sums

_HUGE = 2**46  # At most 16,384 counts of this size fit under the limit.


class Load:
    """Every update adds its size, since a sketch cannot tell whether a count grew or shrank.

    Only huge updates are netted by key. So one of them can be undone, and its room comes back.

    Attributes:
        bound: No counter is larger in size.
    """

    def __init__(self, words: int) -> None:
        self.bound = 0
        self._huge = Batch(np.zeros((0, words), np.uint64), np.zeros(0, np.int64))
        self._others = 0  # The sum of the sizes of all other updates.

    @property
    def room(self) -> int:
        """Updates of this much mass are sure to be accepted."""
        return COUNT_LIMIT - self.bound

    @property
    def mass(self) -> int:
        """The absolute counts sum to at most this."""
        return self._others + sums(self._huge.deltas).mass

    def after(self, updates: Batch, unlisted_mass: int = 0) -> int:
        """The bound after these updates, and after others of which only the mass is known."""
        huge, others = self._netted(updates)
        netted = self._others + others + sums(huge.deltas).mass
        return min(self.bound + sums(updates.deltas).mass, netted) + unlisted_mass

    def add(self, updates: Batch, summed: Sums) -> None:
        """Count these updates, whose sums the caller has at hand."""
        if summed.peak < _HUGE and not len(self._huge):
            self.widen(summed.mass)
            return
        self._huge, others = self._netted(updates)
        self._others += others
        self.bound = min(self.bound + summed.mass, self.mass)

    def widen(self, mass: int) -> None:
        """Count updates of which only the mass is known."""
        self._others += mass
        self.bound += mass

    def state(self) -> State:
        return {"bound": self.bound, "huge": self._huge.state(), "others": self._others}

    def load(self, state: State) -> None:
        self.bound, self._others = int(state["bound"]), int(state["others"])
        self._huge = Batch.restore(state["huge"], self._huge.words)
        require(self.bound >= 0 and self._others >= 0, "its load is negative")

    def _netted(self, updates: Batch) -> tuple[Batch, int]:
        """The huge net updates with these among them, and the mass of those that are not huge."""
        table = Counts.of(self._huge)
        others = table.follow(updates.without_originals())
        table.add(others.take(is_huge := np.abs(others.deltas) >= _HUGE))
        stays = np.abs(table.values) >= _HUGE
        mass = sums(others.deltas[~is_huge]).mass + sums(table.values[~stays]).mass
        return table.rows().take(stays), mass
