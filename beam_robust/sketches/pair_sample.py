"""The pairs of a key and an item with the k smallest keyed hashes, each with its key.

Every pair is sampled at the same rate however often it is repeated. So a key's share of the sample
is about its share of the distinct pairs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_robust.kernels import Words
from beam_robust.sketches.base import Counters, Sketch
from beam_robust.storage import State, checked, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hashed, Hasher
from beam_robust.updates.magnitudes import largest
from beam_robust.updates.pairs import keys_of

RANGE = 2**64


@dataclass(eq=False)
class PairSample(Sketch):
    """`counters` has up to `k` rows, in order: the hash of a pair, and then its encoded key.

    The originals of the `named` long keys with the most samples are kept.
    """

    kind = "PairSample"
    k: int
    words: int
    named: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._rows: Words = np.zeros((0, 1 + self.words), np.uint64)
        self._waiting: list[Words] = []  # Rows that are sorted in once there are enough.
        self._waiting_size = 0
        self._originals = Counts(self.words)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.k, 1 + self.words

    @property
    def counters(self) -> Any:
        self._sort_in()
        return self._rows

    @property
    def nbytes(self) -> int:
        rows = len(self._rows) + self._waiting_size
        return 8 * (1 + self.words) * rows + self._originals.nbytes

    @property
    def wide_nbytes(self) -> int:
        return 8 * (1 + self.words) * (self.k + self.k // 4)

    def is_full(self) -> bool:
        return len(self.counters) == self.k

    def estimate(self) -> float:
        """The number of distinct pairs."""
        if self.is_full():
            return self.k * RANGE / (int(self.counters[-1, 0]) + 1)
        return float(len(self.counters))

    def keys_below(self, limit: int) -> Batch:
        """Each key, with the number of its sampled pairs whose hash is below `limit`."""
        rows = self.counters
        return self._tally(rows[: np.searchsorted(rows[:, 0], np.uint64(limit - 1), "right")])

    def take(self, updates: Batch, hashed: Hashed, hasher: Hasher) -> None:
        self._check_seed(hashed.seed_check)
        self.seed_check = hashed.seed_check
        chosen = ((hashed.hashes[0] <= self._limit) & (updates.deltas != 0)).nonzero()[0]
        if len(chosen):
            keys = keys_of(updates.take(chosen), hasher.fingerprint_seed)
            self._remember(keys)
            self._add(np.column_stack((hashed.hashes[0, chosen], keys.encoded)))

    def merge(self, other: Sketch) -> None:
        self.check_mergeable(other)
        assert isinstance(other, PairSample)
        self._remember(other._originals.rows())
        super().merge(other)

    def state(self) -> State:
        return {**super().state(), "originals": self._originals.rows().state()}

    def load(self, state: State) -> None:
        self._remember(Batch.restore(state["originals"], self.words))
        super().load(state)

    @property
    def _limit(self) -> np.uint64:
        return np.uint64(self._rows[-1, 0] if len(self._rows) == self.k else RANGE - 1)

    def _update(self, updates: Hashed) -> None:
        raise TypeError("a sample of pairs needs their originals, which `take` gives it")

    def _add(self, counters: Any) -> None:
        self._waiting.append(counters)
        self._waiting_size += len(counters)
        if self._waiting_size > self.k // 4 or len(self._waiting) > 256:
            self._sort_in()

    def _checked(self, counters: Any) -> Counters:
        rows = checked(counters, np.uint64, None, 1 + self.words)
        require(len(rows) <= self.k, "a PairSample has too many rows")
        return np.asarray(rows)

    def _remember(self, keys: Batch) -> None:
        if keys.spans is not None:
            self._originals.add(keys.take(keys.spans != 0))

    def _tally(self, rows: Words) -> Batch:
        counts = Counts.of(Batch(rows[:, 1:], np.ones(len(rows), np.int64)))
        counts.keep_originals(self._originals.rows())
        return counts.rows()

    def _sort_in(self) -> None:
        if not self._waiting:
            return
        waiting = np.concatenate(self._waiting)
        rows = np.concatenate((self._rows, waiting.take(waiting[:, 0].argsort(), axis=0)))
        # A stable sort of two sorted runs takes linear time.
        rows = _without_repeats(rows.take(rows[:, 0].argsort(kind="stable"), axis=0))
        if (rows[1:, 0] == rows[:-1, 0]).any():  # Pairs of two keys share a hash.
            rows = _without_repeats(rows.take(np.lexsort(rows.T[::-1]), axis=0))
        self._rows, self._waiting, self._waiting_size = rows[: self.k].copy(), [], 0
        if self._originals.size > self.named:
            keys = self._tally(self._rows)
            samples = keys.deltas * (0 if keys.spans is None else keys.spans != 0)
            self._originals = Counts.of(keys.take(largest(samples, self.named)))


def _without_repeats(rows: Words) -> Words:
    ties = (rows[1:, 0] == rows[:-1, 0]).nonzero()[0]
    repeats = 1 + ties[(rows[ties] == rows[ties + 1]).all(axis=1)]
    return np.delete(rows, repeats, axis=0) if len(repeats) else rows
