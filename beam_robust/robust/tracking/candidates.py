"""The candidates for heavy keys: bounds on the largest counts, and a cap on all the others.

This is a frequent-items table (Misra and Gries, 1982) for updates of either sign. It is computed
from the updates and from past reads, so it is public, and consulting it spends nothing.
"""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.key_table import KeyTable
from beam_robust.robust.tracking.listing import KnownKeys, heavy_from
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import COUNT_LIMIT, largest

# A key's count lies within `below` and `above` of its estimate. A `pinned` key is never evicted.
_COLUMNS = "below", "above", "pinned"


class Candidates:
    """A key that enters is known to within the cap. Evicting a key raises the cap to its bound.

    So a key that grows by updates in plain sight needs no point query while the cap is low.
    """

    def __init__(self, threshold: float, counts: Batch, size: int) -> None:
        """Start from the true counts. `size` should be four times the keys that can be heavy."""
        self._threshold = threshold
        self._size = size
        self.restart(counts.take(slice(0)), 0, 0)
        self.follow(counts)

    @staticmethod
    def bytes_for(words: int, size: int) -> int:
        return KeyTable.bytes_for(words, size, len(_COLUMNS))

    @property
    def keys(self) -> Counts:
        """The listed keys, with the estimates of their counts."""
        return self._head.counts

    @property
    def lows(self) -> Ints:
        return self.keys.values - self._head["below"]

    @property
    def highs(self) -> Ints:
        return self.keys.values + self._head["above"]

    @property
    def sizes(self) -> Ints:
        """The most that each listed key's ``abs(count)`` can be."""
        return np.maximum(-self.lows, self.highs)

    def restart(self, keys: Batch, error: int, cap: int) -> None:
        """Know only these counts, within `error`, and that no other is larger than `cap`."""
        self._head = KeyTable(keys, *_COLUMNS)
        self._head["below"][:] = self._head["above"][:] = error
        self.cap = cap

    def follow(self, updates: Batch) -> None:
        others, cap = self.keys.follow(updates), self.cap
        if len(others) > self._size // 2:
            sizes = np.abs(others.deltas)
            top = largest(sizes, self._size // 2)
            sizes[top] = 0
            others, self.cap = others.take(top), cap + int(sizes.max())
        if len(self._head) + len(others) > self._size:
            self._evict()
        if len(others):
            self._head.add(others, below=cap, above=cap)

    def widen(self, unlisted: Unlisted) -> None:
        self._head["below"][:] += unlisted.peak
        self._head["above"][:] += unlisted.peak
        self.cap += unlisted.peak

    def learn(self, keys: Batch, error: int) -> None:
        """These keys have these counts, within `error`. The next update makes room for them."""
        rows = self._head.rows_for(keys)
        self._head.set_counts(rows, keys.deltas)
        self._head["below"][rows] = self._head["above"][rows] = error

    def limit(self, rows: Ints, cap: int) -> None:
        """The counts in these rows are no larger than `cap`."""
        lows, highs = np.clip(self.lows[rows], -cap, cap), np.clip(self.highs[rows], -cap, cap)
        counts = np.clip(self.keys.values[rows], lows, highs)
        self._head.set_counts(rows, counts)
        self._head["below"][rows], self._head["above"][rows] = counts - lows, highs - counts

    def pin(self, keys: Batch) -> None:
        """List these keys for good."""
        rows = self._head.rows_for(keys, below=self.cap, above=self.cap)
        self._head["pinned"][rows] = 1

    def is_capped(self, norm: Bounds) -> bool:
        """Whether every key that may be heavy is listed."""
        return self.cap < heavy_from(self._threshold, norm.low)

    def vague(self, norm: Bounds) -> Ints:
        """The rows that may be heavy, but may be below half of that or are known only roughly."""
        lows, highs, heavy = self.lows, self.highs, heavy_from(self._threshold, norm.low)
        rows = ((highs >= heavy) | (lows <= -heavy)).nonzero()[0]
        lows, highs = lows[rows], highs[rows]
        light = np.maximum(lows, -highs) < self._threshold * norm.high / 2
        return rows[light | (highs - lows > heavy)]

    def settled(self, norm: Bounds) -> bool:
        return self.is_capped(norm) and not len(self.vague(norm))

    def known(self, norm: Bounds, undecided: Ints | None = None) -> KnownKeys:
        heavy = heavy_from(self._threshold, norm.low)
        return KnownKeys(self.keys.rows(), self.lows, self.highs, heavy, self.cap, undecided)

    @property
    def nbytes(self) -> int:
        return self._head.nbytes

    def state(self) -> State:
        return {"head": self._head.state(), "cap": self.cap}

    def load(self, state: State) -> None:
        if "drift" not in state:
            self._head.load(state["head"])
            self.cap = min(max(int(state["cap"]), 0), COUNT_LIMIT)
            return
        # Format 1 has one error on both sides, and keeps the other keys' updates apart.
        words, drift = self.keys.words, state["drift"]
        cap = int(state["cap"]) + Unlisted.restore(drift["spill"]).peak
        self.restart(Batch.restore(state["keys"], words), state["error"], min(cap, COUNT_LIMIT))
        self.follow(Batch.restore(drift["listed"], words))

    def _evict(self) -> None:
        """Keep a quarter by their bounds, to hold the cap down, and a quarter by their counts."""
        sizes, kept = self.sizes, self._head["pinned"] > 0
        kept[largest(sizes, self._size // 4)] = True
        kept[largest(np.abs(self.keys.values), self._size // 4)] = True
        self.cap = int(sizes[~kept].max(initial=self.cap))
        self._head.keep(kept)
