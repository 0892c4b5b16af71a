"""A guess at the Lp norm that costs no read: large movers are counted, and the rest is steady."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beam_robust.kernels import Ints, Words
from beam_robust.robust.tracking.drift import Drift
from beam_robust.robust.tracking.key_table import KeyTable
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import COUNT_LIMIT, largest, norm, sums

_MOST_COUNTED = 2048
_BUCKETS_PER_COUNTED = 16  # So that the hints' errors add up to about a hundredth of the norm.
_MOST_INFERRED = 1024
_INFERRED_AT_ONCE = 32
_STALE = 3  # An inferred count is as rough as the read. It is dropped once the norm shrinks so far.
_SHIFTS = np.linspace(-2, 2, 257)  # That are tried for wrong counts, as shares of the norm.


class Hints(NamedTuple):
    """Rough counts of any encoded keys, from a table of this width."""

    counts: Callable[[Words], Ints]
    width: int


class NormGuess:
    """Predicts the *moment*, the p-th power of the norm, from the updates and from hints.

    A key that has moved by a noticeable share of the norm is counted from then on. Its count so
    far is a *hint*: its estimate in a plain CountSketch that no answer rests on. An attacker who
    steers the hints spoils the guess, but makes no report wrong. When a surprise shows that, the
    key's count is inferred from the paid read, and its hint is not asked again.
    """

    def __init__(self, words: int, p: float, moment: float) -> None:
        self._p = p
        self._counted = KeyTable(Counts(words).rows(), "before")  # The count at the last paid read.
        self._inferred = Counts(words)
        self._inferred_at = 0.0  # The largest norm at which one of those was inferred.
        self._moved = Drift(words, p=1)  # The largest movers among the keys that are not counted.
        self._rest = moment  # That of the keys that are not counted.

    @staticmethod
    def bytes_for(words: int) -> int:
        counted = KeyTable.bytes_for(words, 4 * _MOST_COUNTED, 1)
        return Drift.bytes_for(words) + counted + Counts.bytes_for(words, _MOST_INFERRED)

    def follow(self, updates: Batch) -> None:
        self._inferred.follow(updates)
        self._moved.add(self._counted.counts.follow(updates))

    def count(self, keys: Batch, moves: Ints | int = 0) -> None:
        """Take over keys with these counts, which are no part of the moment yet."""
        rows = self._counted.rows_for(keys)
        self._counted.add(keys)
        self._counted["before"][rows] += keys.deltas - moves

    def moment(self, hints: Hints, besides: float) -> float:
        """The guess. `besides` is the moment of the keys that others follow."""
        stale = (self._inferred_at / _STALE) ** self._p
        if stale and besides + self._moment() < stale:
            self._forget_inferred(hints)
        moved = self._moved.listed.rows()
        scale = besides + self._moment() + self._power(moved.deltas)
        rows = (np.abs(moved.deltas) >= self._least(hints, scale)).nonzero()[0]
        if len(rows):
            large = moved.take(rows)
            hinted = self._hinted(large, hints)
            self._rest -= self._power(hinted.deltas - large.deltas)
            self._moved.listed.add(large.with_deltas(-large.deltas))
            self.count(hinted, large.deltas)
            if len(self._counted) > 2 * _MOST_COUNTED:
                self._keep_largest(self._counted.counts.rows(), self._moment(), least=1)
        return self._moment()

    def small_moves(self) -> int:
        """The sum of the updates since the last paid read to keys that are not counted."""
        return sums(self._moved.listed.values).total + self._moved.unlisted.total

    def reach(self, hints: Hints, moment: float) -> float:
        """About the most by which those updates can have changed a moment of this size."""
        return float(self._p * self._least(hints, moment) ** (self._p - 1) * self._moved.norm())

    def restart(self, hints: Hints, moment: float, besides: float, noise: float) -> None:
        """After a surprise, agree with the paid read, and ask again about every key that moved.

        A rest within the read's relative `noise` is taken for none. Otherwise that noise would
        be a surprise again each time the counted keys shrank.
        """
        whole, miss = moment + besides, moment - self._moment()
        least, noisy = self._least(hints, whole), ((1 + 1.2 * noise) ** self._p - 1) * whole
        unexplained = abs(miss) > max(noisy, 3 * self.reach(hints, whole))
        if unexplained and not self._infer(miss, max(whole, whole - miss) ** (1 / self._p)):
            self._forget_inferred(hints)
        self._counted.add(self._moved.listed.net())
        self._moved.clear()
        self._keep_largest(self._hinted(self._counted.counts.rows(), hints), moment, least)
        if abs(self._rest) < noisy:
            self._rest = 0.0

    @property
    def nbytes(self) -> int:
        return self._counted.nbytes + self._inferred.nbytes + self._moved.nbytes

    def state(self) -> State:
        return {
            "counted": self._counted.state(),
            "inferred": {**self._inferred.rows().state(), "at": self._inferred_at},
            "moved": self._moved.state(),
            "rest": self._rest,
        }

    def load(self, state: State) -> None:
        self._counted.load(state["counted"])
        self._inferred = Counts.of(Batch.restore(state["inferred"], self._inferred.words))
        self._inferred_at = min(abs(float(state["inferred"]["at"])), 2.0**66)
        self._moved.load(state["moved"])
        self._rest = float(state["rest"])
        require(abs(self._rest) < 2.0**140, "a guess is out of range")

    def _infer(self, miss: float, size: float) -> bool:
        """Shift the largest movers' counts by the least that explains the missed moment, if any.

        At p = 2 this is a step of Kaczmarz's method, so each surprise leaves less error to exploit.
        """
        moves = self._counted.counts.values - self._counted["before"]
        rows = largest(np.abs(moves), _INFERRED_AT_ONCE)
        rows = rows[np.lexsort((moves[rows], self._counted["before"][rows]))]  # Sums need an order.
        if not len(rows):
            return False
        keys, moves = self._counted.counts.rows().take(rows), moves[rows]
        counts = keys.deltas + np.outer(_SHIFTS, moves) * (size / norm(moves, self._p))
        gains = (np.abs(counts) ** self._p - np.abs(counts - moves) ** self._p).sum(axis=1)
        left = np.abs(gains - gains[len(gains) // 2] - miss) / abs(miss)
        best = int((left + np.abs(_SHIFTS) / 16).argmin())
        if left[best] >= 1 / 2:
            return False
        if self._inferred.size + len(keys) > _MOST_INFERRED:
            self._inferred.clear()
        counts = np.rint(counts[best]).clip(-COUNT_LIMIT, COUNT_LIMIT).astype(np.int64)
        held = np.append(self._inferred.values, 0)[self._inferred.locate(keys.encoded)]
        self._inferred.add(keys.with_deltas(counts - held))
        self._inferred_at = max(self._inferred_at, size)
        return True

    def _forget_inferred(self, hints: Hints) -> None:
        rows = self._counted.counts.locate(self._inferred.rows().encoded)
        rows = rows[rows >= 0]
        self._inferred.clear()
        self._inferred_at = 0.0
        keys = self._counted.counts.rows().take(rows)
        self.count(keys.with_deltas(self._hinted(keys, hints).deltas - keys.deltas))

    def _moment(self) -> float:
        return self._rest + self._power(self._counted.counts.values)

    def _power(self, counts: np.ndarray) -> float:
        return float(norm(counts, self._p) ** self._p) if len(counts) else 0.0

    def _least(self, hints: Hints, moment: float) -> float:
        """The size from which a key is worth counting."""
        most = min(_MOST_COUNTED, hints.width / _BUCKETS_PER_COUNTED)
        return float(max(moment / most, 1.0) ** (1 / self._p))

    def _hinted(self, keys: Batch, hints: Hints) -> Batch:
        counts = hints.counts(keys.encoded)
        rows = self._inferred.locate(keys.encoded)
        counts[rows >= 0] = self._inferred.values[rows[rows >= 0]]
        return keys.with_deltas(counts)

    def _keep_largest(self, keys: Batch, moment: float, least: float) -> None:
        sizes = np.abs(keys.deltas)
        keys = keys.take(largest(sizes * (sizes >= least), _MOST_COUNTED))
        self._counted = KeyTable(keys, "before")
        self._counted["before"][:] = keys.deltas
        self._rest = moment - self._power(self._counted.counts.values)
