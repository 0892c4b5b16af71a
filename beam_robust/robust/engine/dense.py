"""The dense regime: the tables, what is publicly known of them, and the way back to exact."""

from __future__ import annotations

import numpy as np

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.noise import Noise
from beam_robust.robust.tracking.query import Sketches
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

_CHUNK = 1 << 18  # Keys hashed at a time. Each chunk costs one pass over the tables.


class Dense:
    def __init__(self, plan: Plan, counts: Batch, hasher: Hasher) -> None:
        self.tracker = plan.query.track(counts, hasher)
        self._plan = plan
        self._hasher = hasher
        self._sketches = plan.sketches()
        self._backlog: list[Batch] = []  # Updates that the tables have yet to take.
        if len(counts) <= _CHUNK:
            update_all(self._sketches, counts, hasher)
        else:  # So many can wait: a window that ends here saves the work.
            self._put_off(counts)
        self._excess = len(counts) - plan.exact_keys  # At least this many keys too many are live.

    def add(self, updates: Batch, more: bool = False) -> None:
        """With `more`, the tables wait for a whole chunk, or for `catch_up`."""
        if not more:
            update_all(self.sketches(), updates, self._hasher)
        else:
            if sum(map(len, self._backlog)) + len(updates) > _CHUNK:
                self.catch_up()
            self._put_off(updates)
        self.tracker.follow(updates)
        self._excess -= len(updates)

    def merge(self, sketches: Sketches, unlisted: Unlisted) -> None:
        for name, sketch in self.sketches().items():
            sketch.merge(sketches[name])
        self.tracker.widen(unlisted)
        self._excess -= unlisted.keys

    def read(self, noise_seed: bytes) -> None:
        sketches = self.sketches()
        self.tracker.read(sketches, Noise(noise_seed, sketches["recovery"].checksum))

    def exact_counts(self) -> Counts | None:
        """The true counts, if and only if at most `exact_keys` are live.

        Decoding fails with probability below 2^-40, so the outcome depends on the number of live
        keys alone and says nothing about the hashes.
        """
        if self._excess > 0 or self.tracker.surely_dense():
            return None
        live = self.sketches()["recovery"].recover(self._hasher)
        least = self._plan.recovery_capacity + 1 if live is None else len(live)
        self._excess = least - self._plan.exact_keys
        if live is None or self._excess > 0:
            return None
        counts = Counts.of(live)
        for originals in self.tracker.original_keys():
            counts.keep_originals(originals)
        return counts

    def sketches(self) -> Sketches:
        self.catch_up()
        return self._sketches

    def catch_up(self) -> None:
        if self._backlog:
            update_all(self._sketches, _joined(self._backlog), self._hasher)
            self._backlog = []

    def _put_off(self, updates: Batch) -> None:
        self._backlog.append(Batch(updates.encoded.copy(), updates.deltas.copy()))

    @property
    def nbytes(self) -> int:
        backlog = sum(updates.nbytes for updates in self._backlog)
        tables = sum(sketch.nbytes for sketch in self._sketches.values())
        return tables + self.tracker.nbytes + backlog

    def state(self) -> State:
        tables = {name: sketch.state() for name, sketch in self.sketches().items()}
        return {"tables": tables, "tracker": self.tracker.state(), "excess": self._excess}

    @classmethod
    def restore(cls, plan: Plan, state: State, hasher: Hasher) -> Dense:
        dense = cls(plan, Counts(plan.words).net(), hasher)
        for name, sketch in dense._sketches.items():
            sketch.load(state["tables"][name])
            require(sketch.seed_check in (b"", hasher.check), "a table has another's seed")
        dense.tracker.load(state["tracker"])
        dense._excess = int(state["excess"])
        return dense


def _joined(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    encoded, deltas = zip(*((batch.encoded, batch.deltas) for batch in batches), strict=True)
    return Batch(np.concatenate(encoded), np.concatenate(deltas))


def update_all(sketches: Sketches, updates: Batch, hasher: Hasher) -> None:
    for start in range(0, len(updates), _CHUNK):
        hashed = hasher(
            updates.encoded[start : start + _CHUNK], updates.deltas[start : start + _CHUNK]
        )
        for sketch in sketches.values():
            sketch.update(hashed)
