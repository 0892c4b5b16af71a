"""The distinct count: the guess is that nothing has changed, and the sketch checks it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.check import LIMIT, SOFT, Check, median_or_full
from beam_robust.robust.tracking.drift import Drift, Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.l_zero import LZeroEst
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher


@dataclass(frozen=True)
class DistinctQuery(Query):
    """`noise` and `bias` are shares of the count; `limit` and `soft` are shares of `error`."""

    kind = "distinct count"
    is_certain_unread = True
    error: float
    noise: float
    bias: float
    copies: int
    levels: int
    width: int
    prime_bits: int = 61
    limit: float = LIMIT
    soft: float = SOFT

    def __post_init__(self) -> None:
        _ = self.check  # Refuses stored shares that bound nothing.

    @property
    def question(self) -> tuple[object, ...]:
        return self.kind, self.error

    @cached_property
    def check(self) -> Check:
        return Check(self.noise, self.bias, self.limit * self.error, self.soft * self.error)

    def sketches(self, words: int) -> dict[str, Sketch]:
        shape = self.copies, self.levels, self.width
        return {"cells": LZeroEst(*shape, salt=5, prime_bits=self.prime_bits)}

    def tracker_bytes(self, words: int) -> int:
        return 0

    def answer_exactly(self, counts: Counts) -> Answer:
        return Answer(Bounds.exactly(counts.live))

    def track(self, counts: Batch, hasher: Hasher) -> DistinctTracker:
        return DistinctTracker(self, counts)

    def estimate(self, tables: Tables, offset: float) -> float:
        """The median of the copies, or infinity if a table is full. No `offset` is needed."""
        return median_or_full(tables.get("cells", LZeroEst).estimates())


class DistinctTracker(Tracker):
    """A key that moves changes the count by at most one, and never down if all are insertions."""

    def __init__(self, query: DistinctQuery, counts: Batch) -> None:
        self._query = query
        self._words = counts.words
        self._live = Bounds.exactly(len(counts))
        self._only_insertions = bool((counts.deltas > 0).all())
        self._is_full = False

    def follow(self, updates: Batch) -> None:
        self._move(len(updates), self._only_insertions and updates.deltas.min(initial=1) > 0)

    def widen(self, unlisted: Unlisted) -> None:
        self._move(unlisted.keys, self._only_insertions and unlisted.total == unlisted.mass)

    def settled(self) -> bool:
        return not self._is_full and self.answer().bounds.meets(self._query.error)

    def consult(self, gate: Gate) -> None:
        """Check the last value against the sketch, and pay only for a surprise."""
        query, live = self._query, self._live
        reading = gate.check(query.check, live.value, live, query.estimate, "distinct")
        self._is_full = reading is None
        if reading:
            self._live = reading.bounds

    def answer(self) -> Answer:
        bounds = self._live.within(1.0, math.inf).centred(self._query.error)
        return Answer(bounds, promised=not self._is_full)

    @property
    def nbytes(self) -> int:
        return 0

    def state(self) -> State:
        return {"live": self._live, "only_insertions": self._only_insertions, "full": self._is_full}

    def load(self, state: State, tables: Tables) -> None:
        self._live = Bounds.restore(state["live"])
        self._only_insertions = bool(state["only_insertions"])
        if "drift" in state:  # Format 1 keeps the updates since the last read apart.
            drift = Drift(self._words, p=1)
            drift.load(state["drift"])
            self._move(drift.keys(), self._only_insertions)
        else:
            self._is_full = bool(state["full"])

    def _move(self, keys: int, only_insertions: bool) -> None:
        self._only_insertions = bool(only_insertions)
        least = self._live.low if only_insertions else 0.0
        self._live = self._live.widened(keys).within(least, math.inf)
