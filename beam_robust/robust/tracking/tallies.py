"""How often each key's buckets have been shown, and which keys must not be shown just now.

A point query says next to nothing about another key's buckets, so it is charged to its key and
not to the stream. A scan that fails may speak of any key, so those are rationed from the first.
The tallies are public: in secret buckets they would give collisions away.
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
_MOST_DOUBLINGS = 50  # No stream is as long as that wait.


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
        self._failed_scans = self._scan_due = 0

    @staticmethod
    def bytes_for(words: int) -> int:
        return KeyTable.bytes_for(words, TALLIED_KEYS, 1)

    def advance(self, updates: int) -> None:
        self._clock += updates

    def may_show(self, keys: Batch) -> np.ndarray:
        """For each key, whether it can have a point query now.

        Once nothing is promised any more, every key can, so as to give the best estimate.
        """
        if not len(keys) or self.overflowed():
            return np.ones(len(keys), bool)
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

    def may_scan(self) -> bool:
        return self._scan_due <= self._clock

    def charge_scan(self) -> None:
        """Count a scan that failed. Each doubles the wait for good, so few fit in any stream."""
        self._scan_due = self._clock + (_FIRST_WAIT << self._failed_scans)
        self._failed_scans = min(self._failed_scans + 1, _MOST_DOUBLINGS)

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
        scans = {"failed_scans": self._failed_scans, "scan_due": self._scan_due}
        return {"tallies": state["keys"], "due": state["due"], **counters, **scans}

    def load(self, state: State) -> None:
        self._tallies.load({"keys": state["tallies"], "due": state["due"]})
        self._others = min(max(int(state["others"]), 0), self._allowance)
        self._clock = min(max(int(state["clock"]), 0), 2**62)
        self._failed_scans = min(max(int(state["failed_scans"]), 0), _MOST_DOUBLINGS)
        self._scan_due = int(state["scan_due"])

    def _forget_smallest(self) -> None:
        tallies = self._tallies.counts.values
        kept = largest(tallies, TALLIED_KEYS // 2)
        self._others = int(np.delete(tallies, kept).max(initial=self._others))
        self._tallies.keep(kept)
