"""The distinct count: the guess follows the total, and the sketch checks it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from beam_robust.robust.calibrated.trend import Trend
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.check import LIMIT, SOFT, Check, median_or_full
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.l_zero import LZeroEst
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import sums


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
        self._live = Bounds.exactly(len(counts))
        self._only_insertions = bool((counts.deltas > 0).all())
        self._is_full = False
        self._trend = Trend(sums(counts.deltas).total)
        self._last_read = self._live.value
        self._changed_keys = self._change = 0  # Since that read. The second is the total's.

    def follow(self, updates: Batch) -> None:
        self._move(len(updates), *sums(updates.deltas)[:2])

    def widen(self, unlisted: Unlisted) -> None:
        self._move(unlisted.keys, unlisted.total, unlisted.mass)

    def settled(self) -> bool:
        return not self._is_full and self.answer().bounds.meets(self._query.error)

    def consult(self, gate: Gate) -> None:
        """Check a guess against the sketch, and pay only for a surprise."""
        query, live, last, most = self._query, self._live, self._last_read, self._changed_keys
        # One large delta moves the total as far as it likes, but the count by no more than one.
        guess = min(max(last * self._trend.factor(self._change), last - most), last + most)
        guess = min(max(guess, live.low), live.high)
        reading = gate.check(query.check, guess, live, query.estimate, "distinct")
        self._is_full = reading is None
        if reading is None:
            return
        self._live = reading.bounds
        if reading.paid_value is not None:
            self._trend.learn(self._change, last, self._live.value)
            self._last_read, self._changed_keys, self._change = self._live.value, 0, 0

    def answer(self) -> Answer:
        bounds = self._live.within(1.0, math.inf).centred(self._query.error)
        return Answer(bounds, promised=not self._is_full)

    @property
    def nbytes(self) -> int:
        return 0

    def state(self) -> State:
        return {
            "live": self._live,
            "only_insertions": self._only_insertions,
            "full": self._is_full,
            "trend": self._trend.state(),
            "last_read": [self._last_read, self._changed_keys, self._change],
        }

    def load(self, state: State, tables: Tables) -> None:
        self._live = Bounds.restore(state["live"])
        self._only_insertions, self._is_full = bool(state["only_insertions"]), bool(state["full"])
        self._trend.load(state["trend"])
        last, keys, change = state["last_read"]
        require(all(abs(size) < 2**80 for size in (last, keys, change)), "a read is out of range")
        self._last_read, self._changed_keys, self._change = float(last), int(keys), int(change)

    def _move(self, keys: int, total: int, mass: int) -> None:
        self._trend.follow(total)
        self._changed_keys += keys
        self._change += total
        self._only_insertions &= total == mass
        least = self._live.low if self._only_insertions else 0.0
        self._live = self._live.widened(keys).within(least, math.inf)
