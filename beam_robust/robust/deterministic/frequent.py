"""L1 heavy hitters without deletions: the table of intervals alone, with the total as the norm."""

from __future__ import annotations

import math
from dataclasses import dataclass

from beam_robust.robust.deterministic.total import TotalTracker
from beam_robust.robust.tracking.intervals import Intervals
from beam_robust.robust.tracking.listing import heavy_from
from beam_robust.robust.tracking.query import HeavyQuery, OneWayQuery
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, exact_hitters
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

_MOST_ROWS = 2**29


@dataclass(frozen=True)
class FrequentQuery(HeavyQuery, OneWayQuery):
    kind = "heavy hitters without deletions"
    threshold: float

    def __post_init__(self) -> None:
        if not 1 <= self.head_keys <= _MOST_ROWS:
            raise ValueError(f"a table of intervals cannot have {self.head_keys} rows")

    @classmethod
    def for_threshold(cls, threshold: float) -> FrequentQuery:
        """The smallest table that errs by less than half the threshold."""
        return cls(threshold, head_keys=math.ceil(4 / threshold))

    def tracker_bytes(self, words: int) -> int:
        return Intervals.bytes_for(words, self.head_keys)

    def answer_exactly(self, counts: Counts) -> Answer:
        return exact_hitters(counts, 1, self.threshold)

    def track(self, counts: Batch, hasher: Hasher) -> FrequentTracker:
        tracker = FrequentTracker(self, counts.words)
        tracker.follow(counts)
        return tracker


class FrequentTracker(TotalTracker):
    """Always settled: the table is large enough for its cap to stay below half the threshold."""

    intervals: Intervals

    def __init__(self, query: FrequentQuery, words: int) -> None:
        super().__init__()
        self._threshold = query.threshold
        self.intervals = Intervals(words, query.head_keys)

    def follow(self, updates: Batch) -> None:
        super().follow(updates)
        self.intervals.add(updates)

    def answer(self) -> Answer:
        heavy = heavy_from(self._threshold, self._total)
        keys = self.intervals.known_keys(heavy)
        return super().answer()._replace(keys=keys, promised=2 * keys.cap <= heavy)

    @property
    def nbytes(self) -> int:
        return self.intervals.nbytes

    def state(self) -> State:
        return {**super().state(), "intervals": self.intervals.state()}

    def load(self, state: State, tables: Tables) -> None:
        super().load(state, tables)
        self.intervals.load(state["intervals"])
