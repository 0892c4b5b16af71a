"""The updates since the last read. They are public, and they bound how far the answer has moved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import largest, norm, sums

# Netting pays when keys come and go between two reads. This many rows still fit the L2 cache.
_LISTED = 8192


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
        require(all(0 <= x < 2**80 for x in (mass, peak, size, keys)), "a drift is out of range")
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
    """Net updates: the largest are listed, and the others are reduced to their size."""

    def __init__(self, words: int, p: float) -> None:
        self.listed = Counts(words)
        self.unlisted = _NOTHING
        self._p = p

    @staticmethod
    def bytes_for(words: int) -> int:
        return Counts.bytes_for(words, _LISTED)

    def add(self, updates: Batch) -> None:
        others = self.listed.follow(updates.without_originals())
        if len(others) > _LISTED // 2:
            others = self._unlist_small(others)
        if self.listed.size + len(others) > _LISTED:
            kept = self._unlist_small(self.listed.rows())
            self.listed.clear()
            self.listed.add(kept)
        if len(others):
            self.listed.add(others)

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
        kept, rest = split_largest(updates, _LISTED // 2)
        self.widen(Unlisted.of(rest.deltas, self._p))
        return kept


_NOTHING = Unlisted()
