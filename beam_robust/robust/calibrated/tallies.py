"""How often each key's buckets have been shown, and which keys must not be shown just now.

A point query says next to nothing about another key's buckets, so it is charged to its key and
not to the stream. The tallies are public: in secret buckets they would give collisions away.
"""

from __future__ import annotations

import numpy as np

from beam_robust.robust.tracking.key_table import KeyTable
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import largest

TALLIED_KEYS = 16384
RATIONED_KEYS = 4096
_MOST_RATIONED_QUERIES = 32
_FIRST_WAIT = 1024  # Updates.


class Tallies:
    """Each key has an allowance of point queries, and the last third of it is rationed.

    Before each rationed query the key waits twice as many updates as before the last. So an
    attacker can leave a key undecided only for about as much traffic as has gone by already.
    """

    def __init__(self, words: int, allowance: int) -> None:
        self._allowance = allowance
        self._unrationed = allowance - min(allowance // 3, _MOST_RATIONED_QUERIES)
        self._tallies = KeyTable(Counts(words).rows(), "due")
        self._others = 0  # The most point queries that any key without a tally has had.
        self._clock = 0  # Updates so far.

    @staticmethod
    def bytes_for(words: int) -> int:
        return KeyTable.bytes_for(words, TALLIED_KEYS, 1)

    def advance(self, updates: int) -> None:
        self._clock += updates

    def may_show(self, keys: Batch) -> np.ndarray:
        """For each key, whether it can have a point query now."""
        rows = self._tallies.counts.locate(keys.encoded)
        allowed = rows < 0
        rows = rows[~allowed]
        left = self._tallies.counts.values[rows] < self._allowance
        allowed[~allowed] = left & (self._tallies["due"][rows] <= self._clock)
        return allowed

    def charge(self, keys: Batch) -> None:
        """Count one point query for each of these keys."""
        if len(self._tallies) + len(keys) > TALLIED_KEYS:
            self._forget_smallest()
        rows = self._tallies.rows_for(keys.without_originals())
        tallies = self._tallies.counts.values[rows]
        tallies = np.where(tallies, tallies, self._others) + 1
        self._tallies.set_counts(rows, tallies)
        rationed = np.minimum(tallies - self._unrationed, _MOST_RATIONED_QUERIES)
        waits = (_FIRST_WAIT << np.maximum(rationed, 0)) * (rationed >= 0)
        self._tallies["due"][rows] = self._clock + waits

    def rationed(self) -> Batch:
        """The keys that must stay listed, since a scan of the sketch may not show them."""
        return self._tallies.counts.rows().take(self._tallies.counts.values >= self._unrationed)

    def overflowed(self) -> bool:
        """Whether the tallies can no longer keep every key within its allowance."""
        tallies = self._tallies.counts.values
        rationed = np.count_nonzero(tallies >= self._unrationed)
        return bool(self._others >= self._allowance or rationed > RATIONED_KEYS)

    @property
    def nbytes(self) -> int:
        return self._tallies.nbytes

    def state(self) -> State:
        state = self._tallies.state()
        counters = {"others": self._others, "clock": self._clock}
        return {"tallies": state["keys"], "due": state["due"], **counters}

    def load(self, state: State) -> None:
        """Format 1 has neither a clock nor waits."""
        due = state.get("due", np.zeros(len(state["tallies"]["deltas"]), np.int64))
        self._tallies.load({"keys": state["tallies"], "due": due})
        self._others = min(max(int(state["others"]), 0), self._allowance)
        self._clock = min(max(int(state.get("clock", 0)), 0), 2**62)

    def _forget_smallest(self) -> None:
        tallies = self._tallies.counts.values
        kept = largest(tallies, TALLIED_KEYS // 2)
        self._others = int(np.delete(tallies, kept).max(initial=self._others))
        self._tallies.keep(kept)
