"""The updates since the last read. They are public, and they bound how far the answer has moved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import largest, norm, sums

# Netting pays when keys come and go between two reads. This many rows still fit the L2 cache.
_LISTED = 8192
_KEPT = 256  # The largest updates outlive a spill, as candidates for the head.


class Unlisted(NamedTuple):
    """Bounds on a vector of updates that is no longer listed."""

    total: int = 0
    mass: int = 0
    peak: int = 0
    norm: float = 0.0
    keys: int = 0

    @classmethod
    def of(cls, deltas: np.ndarray, p: float) -> Unlisted:
        return cls(*sums(deltas), norm(deltas, p), int(np.count_nonzero(deltas)))

    @classmethod
    def restore(cls, values: list[float]) -> Unlisted:
        total, mass, peak, size, keys = values
        return cls(int(total), int(mass), int(peak), float(size), int(keys))

    def plus(self, other: Unlisted) -> Unlisted:
        """By the triangle inequality."""
        return Unlisted(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]


def split_largest(updates: Batch, most: int) -> tuple[Batch, Batch]:
    """At most `most` of the largest updates, and the same rows with those set to zero."""
    top = largest(np.abs(updates.deltas), most)
    rest = updates.deltas.copy()
    rest[top] = 0
    return updates.take(top), updates.with_deltas(rest)


class Drift:
    """Net updates, listed while they are few and then reduced to their size."""

    def __init__(self, words: int, p: float) -> None:
        self.listed = Counts(words, 2 * _LISTED)
        self.unlisted = _NOTHING
        self._p = p

    @staticmethod
    def bytes_for(words: int) -> int:
        return Counts.bytes_for(words, 2 * _LISTED)

    def add(self, updates: Batch) -> None:
        if len(updates) > _LISTED:
            updates = self._unlist_small(updates)
        self.listed.add(updates.without_originals())
        if self.listed.size > _LISTED:
            net = self.listed.rows().take(self.listed.values.nonzero()[0])
            self.listed.clear()
            self.listed.add(self._unlist_small(net) if len(net) > _LISTED // 2 else net)

    def widen(self, unlisted: Unlisted) -> None:
        self.unlisted = self.unlisted.plus(unlisted)

    def norm(self) -> float:
        return norm(self.listed.values, self._p) + self.unlisted.norm

    def peak(self) -> int:
        """The most that any one key has moved."""
        return sums(self.listed.values).peak + self.unlisted.peak

    def keys(self) -> int:
        """The most keys that have moved."""
        return self.listed.live + self.unlisted.keys

    def clear(self) -> None:
        self.listed.clear()
        self.unlisted = _NOTHING

    @property
    def nbytes(self) -> int:
        return self.listed.nbytes

    def state(self) -> State:
        return {"listed": self.listed.rows().state(), "spill": self.unlisted}

    def load(self, state: State) -> None:
        self.listed.add(Batch.restore(state["listed"], self.listed.words))
        self.unlisted = Unlisted.restore(state["spill"])

    def _unlist_small(self, updates: Batch) -> Batch:
        kept, rest = split_largest(updates, _KEPT)
        self.widen(Unlisted.of(rest.deltas, self._p))
        return kept


_NOTHING = Unlisted()
