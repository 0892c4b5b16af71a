"""The table of intervals beside a sketch: which keys it leaves in doubt, and what reads teach it.

It is computed from the updates and from past reads, so it is public, and asking it spends nothing.
"""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.intervals import Intervals
from beam_robust.robust.tracking.listing import KnownKeys, heavy_from
from beam_robust.updates.batch import Batch


class Candidates(Intervals):
    """A key that grows by updates in plain sight needs no point query while the cap is low."""

    def __init__(self, threshold: float, counts: Batch, capacity: int) -> None:
        """Start from the true counts. `capacity` is at least four times the heavy keys."""
        super().__init__(counts.words, capacity)
        self._threshold = threshold
        self._pinned = counts.encoded[:0].copy()
        self.follow(counts)

    def heavy(self, norm: Bounds) -> float:
        """The least count that may be heavy."""
        return heavy_from(self._threshold, norm.low)

    def is_capped(self, norm: Bounds) -> bool:
        """Whether every key that may be heavy has a row."""
        return self.largest_unlisted < self.heavy(norm)

    def vague(self, norm: Bounds) -> Ints:
        """The rows that may be heavy, but may be below half of that or are known only roughly."""
        heavy = self.heavy(norm)
        rows = (self.sizes >= heavy).nonzero()[0]
        lows, highs = self.bounds_in(rows)
        light = np.maximum(lows, -highs) < self._threshold * norm.high / 2
        return rows[light | (highs - lows > heavy)]

    def settled(self, norm: Bounds) -> bool:
        return self.is_capped(norm) and not len(self.vague(norm))

    def known(self, norm: Bounds, undecided: Ints | None = None) -> KnownKeys:
        return self.known_keys(self.heavy(norm), undecided)

    def learn(self, keys: Batch, error: int) -> None:
        """These keys have these counts, within `error`."""
        self._set(self.rows_for(keys), keys.deltas, keys.deltas - error, keys.deltas + error)

    def learn_bounds(self, keys: Batch, lows: Ints, highs: Ints) -> Ints:
        """These keys lie within these bounds, and likely at the top. Returns their rows."""
        rows = self.rows_for(keys)
        lows, highs = (np.clip(known, lows, highs) for known in self.bounds_in(rows))
        self._set(rows, highs, lows, highs)
        return rows

    def learn_cap(self, cap: int) -> None:
        """No key without a row has a count larger than this in size."""
        self._fill()
        self.floor, self.cap = max(self.floor, -cap), min(self.cap, cap)

    def restart(self, keys: Batch, error: int, cap: int) -> None:
        """Know only these counts, within `error`, and that no other is larger than `cap`."""
        self._keep(np.zeros(self.keys.size, bool))
        self.floor, self.cap = -cap, cap
        self.learn(keys, error)

    def pin(self, keys: Batch) -> None:
        """Keep rows for these keys, in place of those pinned before. The pins are not stored."""
        self.rows_for(keys)
        self._pinned = keys.encoded

    @property
    def _room(self) -> int:
        return self.capacity + len(self._pinned)

    def _spared(self) -> Ints:
        return self.keys.locate(self._pinned)
