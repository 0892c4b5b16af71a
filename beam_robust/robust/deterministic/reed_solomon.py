"""L1 heavy hitters among numbered keys, under matched deletions: the paper's theorem at p = 1.

The norm is the total and the sketch has no randomness, so reports have nothing to give away.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.robust.deterministic.total import TotalTracker
from beam_robust.robust.tracking.candidates import Candidates
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.listing import KnownKeys, heavy_from
from beam_robust.robust.tracking.query import HeavyQuery
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, exact_hitters
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.deterministic.reed_solomon import ReedSolomon
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

_CAP_ROWS = 16  # Any row bounds the unlisted keys. The best of these few is nearly the best of all.


@dataclass(frozen=True)
class ReedSolomonQuery(HeavyQuery):
    kind = "Reed-Solomon heavy hitters"
    needs_matched_deletions = True
    needs_budget = False
    threshold: float
    size: int
    addresses: bool
    rows: int
    prime: int
    digits: int

    def __post_init__(self) -> None:
        if not 0 < self.threshold <= 1:
            raise ValueError(f"heavy hitters cannot have the threshold {self.threshold}")

    @classmethod
    def for_threshold(cls, threshold: float, universe: Universe) -> ReedSolomonQuery:
        code = ReedSolomon.for_threshold(universe, threshold)
        shape, listed = (code.rows, code.prime, code.digits), math.ceil(4 / threshold)
        return cls(threshold, universe.size, universe.addresses, *shape, head_keys=listed)

    @property
    def key_universe(self) -> Universe:
        return Universe(self.size, self.addresses)

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {"code": ReedSolomon(self.rows, self.prime, self.digits, int(self.addresses))}

    def tracker_bytes(self, words: int) -> int:
        return Candidates.bytes_for(words, self.head_keys)

    def answer_exactly(self, counts: Counts) -> Answer:
        return exact_hitters(counts, 1, self.threshold)

    def track(self, counts: Batch, hasher: Hasher) -> ReedSolomonTracker:
        return ReedSolomonTracker(self, counts)


class ReedSolomonTracker(TotalTracker):
    """Searches the sketch after every change, which costs no budget, and narrows the intervals."""

    intervals: Candidates

    def __init__(self, query: ReedSolomonQuery, counts: Batch) -> None:
        super().__init__()
        super().follow(counts)
        self._query = query
        self.intervals = Candidates(query.threshold, counts, query.head_keys)
        self._is_read = self._has_negative_bucket = False

    def follow(self, updates: Batch) -> None:
        super().follow(updates)
        self.intervals.follow(updates)
        self._is_read = self._has_negative_bucket = False

    def widen(self, unlisted: Unlisted) -> None:
        super().widen(unlisted)
        self._is_read = self._has_negative_bucket = False

    def settled(self) -> bool:
        return self._is_read

    def consult(self, gate: Gate) -> None:
        sketch = gate.unguarded()[0].get("code", ReedSolomon)
        self._is_read, self._has_negative_bucket = True, bool(sketch.counters.min() < 0)
        if self._has_negative_bucket:
            return
        table, heavy = self.intervals, self._heavy_keys(sketch)
        rows = table.learn_bounds(heavy.keys, heavy.lows, heavy.highs)
        table.narrow(np.delete(np.arange(table.keys.size), rows), 0, heavy.cap)
        table.learn_cap(heavy.cap)

    def shows_negative_count(self) -> bool:
        return self._has_negative_bucket

    def answer(self) -> Answer:
        answer = super().answer()
        return answer._replace(keys=self.intervals.known(answer.bounds))

    @property
    def nbytes(self) -> int:
        return self.intervals.nbytes

    def state(self) -> State:
        return {**super().state(), "intervals": self.intervals.state()}

    def load(self, state: State, tables: Tables) -> None:
        super().load(state, tables)
        self.intervals.load(state["intervals"])

    def _heavy_keys(self, sketch: ReedSolomon) -> KnownKeys:
        heavy = max(math.ceil(heavy_from(self._query.threshold, self._total)), 1)
        numbers, buckets = sketch.heavy(heavy)
        # A number outside the universe can pass only where some count is negative.
        buckets = buckets[[number < self._query.size for number in numbers]]
        numbers = [number for number in numbers if number < self._query.size]
        rows = np.arange(sketch.rows)
        highs = sketch.counters[rows, buckets].min(axis=1).astype(np.int64)
        lows = np.array(
            [sketch.least_count(high, self._total) for high in highs.tolist()], np.int64
        )

        # An unlisted key is at most what its bucket holds beside the listed keys, in every row.
        others = sketch.counters[:_CAP_ROWS].astype(np.int64)
        np.subtract.at(others, (rows[:_CAP_ROWS], buckets[:, :_CAP_ROWS]), lows[:, None])
        cap = min(int(others.max(axis=1).min()), heavy - 1)
        keys = self._query.key_universe.encode(numbers, highs, self.intervals.keys.words)
        return KnownKeys(keys, lows, highs, 0, max(cap, 0))
