"""The original keys of the long keys that are likeliest to be reported."""

from __future__ import annotations

import numpy as np

from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import largest
from beam_robust.updates.siphash import hash_rows

_COPIES = 5
_SALT = 100


class KeyDictionary:
    """Ranks long keys with a sketch of its own, so that a key that grows slowly is named too.

    It has its own hash function too, so whether a key is named says nothing of the other tables.
    """

    def __init__(self, words: int, size: int, hasher: Hasher) -> None:
        self.known = Counts(words)
        self._size = size
        # The seed is the hash of a single word, and no encoded key is that short.
        seed = hash_rows(hasher.seed, np.zeros((1, 1), np.uint64)).ravel()
        self._hasher = Hasher(seed, hasher.check, hasher.fingerprint_seed)
        self._ranks: CountSketch | None = None

    @staticmethod
    def bytes_for(words: int, size: int) -> int:
        return Counts.bytes_for(words, 2 * size) + _ranking_sketch(size).wide_nbytes

    def follow(self, updates: Batch) -> None:
        if updates.spans is None or not updates.spans.any():
            return
        long_keys = updates.take(updates.spans != 0)
        self._ranks = self._ranks or _ranking_sketch(self._size)
        self._ranks.update(self._hasher(long_keys.encoded, long_keys.deltas))
        newcomers = self._best(long_keys)
        if self.known.size > self._size:
            self.known = Counts.of(self._best(self.known.rows(), self._size * 3 // 4))
        self.known.add(newcomers.with_deltas(np.zeros(len(newcomers), np.int64)))

    @property
    def nbytes(self) -> int:
        return self.known.nbytes + (self._ranks.nbytes if self._ranks else 0)

    def state(self) -> State:
        return {"known": self.known.rows().state(), "ranks": self._ranks and self._ranks.state()}

    def load(self, state: State) -> None:
        self.known = Counts.of(Batch.restore(state["known"], self.known.words))
        if state["ranks"]:
            self._ranks = _ranking_sketch(self._size)
            self._ranks.load(state["ranks"])

    def _best(self, keys: Batch, most: int = 0) -> Batch:
        most = most or self._size
        if len(keys) <= most:
            return keys
        assert self._ranks is not None
        hashed = self._hasher(keys.encoded)
        # The hash breaks ties, so that the choice does not depend on the order of the keys.
        sizes = np.abs(self._ranks.estimate(hashed)) + hashed.hashes[0] * 2.0**-65
        return keys.take(largest(sizes, most))


def _ranking_sketch(size: int) -> CountSketch:
    return CountSketch(_COPIES, 2 * size, _SALT)
