"""A guess at the Lp norm that costs no read: large movers are counted, and the rest is steady."""

from __future__ import annotations

import numpy as np

from beam_robust.robust.tracking.drift import Drift
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import largest, norm

HINT_COPIES = 5
_MOST_COUNTED = 2048
_BUCKETS_PER_COUNTED = 16  # So that the hints' errors add up to about a hundredth of the norm.


class NormGuess:
    """Predicts the *moment*, the p-th power of the norm, from the updates and from hints.

    A key that has moved by a noticeable share of the norm is counted from then on. Its count so
    far is a *hint*: its estimate in a plain CountSketch that no answer rests on. An attacker who
    steers the hints spoils the guess, and so spends reads, but makes no report wrong.
    """

    def __init__(self, words: int, p: float, moment: float, hasher: Hasher) -> None:
        self._p = p
        self._hasher = hasher
        self._counted = Counts(words)
        self._moved = Drift(words, p=1)  # The largest movers among the others.
        self._rest = moment  # That of the keys that are not counted.

    @staticmethod
    def bytes_for(words: int) -> int:
        return Drift.bytes_for(words) + Counts.bytes_for(words, 4 * _MOST_COUNTED)

    def follow(self, updates: Batch) -> None:
        self._moved.add(self._counted.follow(updates))

    def count(self, keys: Batch) -> None:
        """Take over keys with these counts, which are no part of the moment yet."""
        self._counted.add(keys)

    def moment(self, hints: CountSketch, besides: float) -> float:
        """The guess. `besides` is the moment of the keys that others follow."""
        moved = self._moved.listed.rows()
        scale = besides + self._moment() + self._power(moved.deltas)
        rows = (np.abs(moved.deltas) >= self._least(hints, scale)).nonzero()[0]
        if len(rows):
            large = moved.take(rows)
            hinted = self._hinted(large, hints)
            self._rest -= self._power(hinted.deltas - large.deltas)
            self._moved.listed.add(large.with_deltas(-large.deltas))
            self._counted.add(hinted)
            if self._counted.size > 2 * _MOST_COUNTED:
                self._keep_largest(self._counted.rows(), self._moment(), least=1)
        return self._moment()

    def restart(self, hints: CountSketch, moment: float, besides: float, noise: float) -> None:
        """After a surprise, agree with the paid read, and ask again about every key that moved.

        A rest within the read's relative `noise` is taken for none. Otherwise that noise would
        be a surprise again each time the counted keys shrank.
        """
        self._counted.add(self._moved.listed.net())
        self._moved.clear()
        least = self._least(hints, moment + besides)
        self._keep_largest(self._hinted(self._counted.rows(), hints), moment, least)
        if abs(self._rest) < ((1 + 1.2 * noise) ** self._p - 1) * (moment + besides):
            self._rest = 0.0

    @property
    def nbytes(self) -> int:
        return self._counted.nbytes + self._moved.nbytes

    def state(self) -> State:
        counted = self._counted.rows().state()
        return {"counted": counted, "moved": self._moved.state(), "rest": self._rest}

    def load(self, state: State) -> None:
        self._counted = Counts.of(Batch.restore(state["counted"], self._counted.words))
        self._moved.load(state["moved"])
        self._rest = float(state["rest"])
        require(abs(self._rest) < 2.0**140, "a guess is out of range")

    def _moment(self) -> float:
        return self._rest + self._power(self._counted.values)

    def _power(self, counts: np.ndarray) -> float:
        return float(norm(counts, self._p) ** self._p) if len(counts) else 0.0

    def _least(self, hints: CountSketch, moment: float) -> float:
        """The size from which a key is worth counting."""
        most = min(_MOST_COUNTED, hints.width / _BUCKETS_PER_COUNTED)
        return float(max(moment / most, 1.0) ** (1 / self._p))

    def _hinted(self, keys: Batch, hints: CountSketch) -> Batch:
        estimates = hints.estimates(self._hasher(keys.encoded))[:, -HINT_COPIES:]
        return keys.with_deltas(np.sort(estimates)[:, estimates.shape[1] // 2].copy())

    def _keep_largest(self, keys: Batch, moment: float, least: float) -> None:
        sizes = np.abs(keys.deltas)
        self._counted = Counts.of(keys.take(largest(sizes * (sizes >= least), _MOST_COUNTED)))
        self._rest = moment - self._power(self._counted.values)
