"""L1 heavy hitters without deletions: the frequent-items table of Misra and Gries (1982).

The table holds exact counts until it is full. Then the median is subtracted from every count,
which frees half of the rows (Anderson et al. 2017). No count has lost more than the sum of those
medians, and each took its amount from over half of the rows. So that sum is below
``2 * total / capacity``, however the stream was split and merged.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beam_robust.robust.deterministic.total import TotalTracker
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.listing import KnownKeys, heavy_from
from beam_robust.robust.tracking.query import OneWayQuery
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, exact_hitters
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

_MOST_ROWS = 2**29


@dataclass(frozen=True)
class MisraGriesQuery(OneWayQuery):
    kind = "Misra-Gries heavy hitters"
    lists_keys = True
    threshold: float
    capacity: int

    def __post_init__(self) -> None:
        if not 1 <= self.capacity <= _MOST_ROWS:
            raise ValueError(f"a frequent-items table cannot have {self.capacity} rows")

    @classmethod
    def for_threshold(cls, threshold: float) -> MisraGriesQuery:
        """The smallest table that errs by less than half the threshold."""
        return cls(threshold, math.ceil(4 / threshold))

    def insert(self, listed: Counts, updates: Batch, room: int = 0) -> Iterator[Batch]:
        while (done := listed.add(updates, max(self.capacity, room))) < len(updates):
            median = int(np.sort(listed.values)[(listed.size - 1) // 2])  # Ties slow a partition.
            yield listed.rows().with_deltas(np.minimum(listed.values, median))
            listed.subtract(median)
            updates = updates.take(slice(done, None))

    def tracker_bytes(self, words: int) -> int:
        return Counts.bytes_for(words, self.capacity)

    def answer_exactly(self, counts: Counts) -> Answer:
        return exact_hitters(counts, 1, self.threshold)

    def track(self, counts: Batch, hasher: Hasher) -> MisraGriesTracker:
        tracker = MisraGriesTracker(self, counts.words)
        tracker.follow(counts)
        return tracker


class MisraGriesTracker(TotalTracker):
    """Every key's count is at least what the table holds for it, and at most `error` more."""

    def __init__(self, query: MisraGriesQuery, words: int) -> None:
        super().__init__()
        self._query = query
        self._table = Counts(words)
        self._error = 0

    def follow(self, updates: Batch) -> None:
        super().follow(updates)
        for subtracted in self._query.insert(self._table, updates):
            self._error += int(subtracted.deltas.max())

    def widen(self, unlisted: Unlisted) -> None:
        super().widen(unlisted)
        self._error += unlisted.peak

    def answer(self) -> Answer:
        # A heavy key was probably in the table at every subtraction, so `highs` is its estimate.
        keys, heavy = self._table.rows(), heavy_from(self._query.threshold, self._total)
        highs = keys.deltas + self._error
        known = KnownKeys(keys.with_deltas(highs), keys.deltas, highs, heavy, self._error)
        return super().answer()._replace(keys=known, promised=2 * self._error <= heavy)

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def state(self) -> State:
        return {**super().state(), "table": self._table.rows().state(), "error": self._error}

    def load(self, state: State, tables: Tables) -> None:
        super().load(state, tables)
        self._table = Counts.of(Batch.restore(state["table"], self._table.words))
        self._error = int(state["error"])
        require(0 <= self._error <= self._total < 2**62, "its error is out of range")
