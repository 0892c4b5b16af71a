"""A list of keys with counts within one error, and a cap on all other keys."""

from __future__ import annotations

import numpy as np

from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Drift, Unlisted
from beam_robust.robust.tracking.listing import KnownKeys, heavy_from
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import largest


class Shortlist:
    """Listed keys follow their updates. The updates of the others raise the cap."""

    def __init__(self, threshold: float, counts: Batch, size: int) -> None:
        """Start from the true counts, of which about `size` are listed."""
        self._threshold = threshold
        self._drift = Drift(counts.encoded.shape[1], p=1)
        sizes = np.abs(counts.deltas)
        top = largest(sizes, size)
        self.restart(counts.take(top), 0, int(np.delete(sizes, top).max(initial=0)))

    @staticmethod
    def bytes_for(words: int, size: int) -> int:
        return Counts.bytes_for(words, size) + Drift.bytes_for(words)

    def restart(self, keys: Batch, error: int, cap: int) -> None:
        self.keys = Counts.of(keys)
        self._error, self._cap = error, cap
        self._drift.clear()

    def follow(self, updates: Batch) -> None:
        self._drift.add(self.keys.follow(updates))

    def widen(self, unlisted: Unlisted) -> None:
        self._error += unlisted.peak
        self._drift.widen(unlisted)

    def settled(self, norm: Bounds) -> bool:
        """Whether every key that may be heavy is listed, and surely at least half heavy."""
        lows = np.abs(self._maybe_heavy(norm).deltas) - self._error
        capped = self._cap + self._drift.peak() < heavy_from(self._threshold, norm.low)
        return capped and bool((lows >= self._threshold * norm.high / 2).all())

    def known(self, norm: Bounds) -> KnownKeys:
        heavy, cap = heavy_from(self._threshold, norm.low), self._cap + self._drift.peak()
        return KnownKeys.within(self.keys.rows(), self._error, heavy, cap)

    @property
    def nbytes(self) -> int:
        return self.keys.nbytes + self._drift.nbytes

    def state(self) -> State:
        return {
            "keys": self.keys.rows().state(),
            "error": self._error,
            "cap": self._cap,
            "drift": self._drift.state(),
        }

    def load(self, state: State) -> None:
        keys = Batch.restore(state["keys"], self.keys.words)
        self.restart(keys, int(state["error"]), int(state["cap"]))
        self._drift.load(state["drift"])

    def _maybe_heavy(self, norm: Bounds) -> Batch:
        highs = np.abs(self.keys.values) + self._error
        return self.keys.rows().take(highs >= heavy_from(self._threshold, norm.low))
