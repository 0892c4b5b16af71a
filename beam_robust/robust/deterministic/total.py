"""The L1 norm of counts that are not negative, which is the sum of all deltas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.query import OneWayQuery
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import sums


@dataclass(frozen=True)
class TotalQuery(OneWayQuery):
    kind = "total"
    p: ClassVar[float] = 1.0
    error: ClassVar[float] = 0.0

    def answer_exactly(self, counts: Counts) -> Answer:
        return Answer(Bounds.norm_of(counts.values, 1))

    def track(self, counts: Batch, hasher: Hasher) -> TotalTracker:
        tracker = TotalTracker()
        tracker.follow(counts)
        return tracker


class TotalTracker(Tracker):
    """Follows the sum of all deltas. The other trackers of this package build on it."""

    def __init__(self) -> None:
        self._total = 0

    def follow(self, updates: Batch) -> None:
        self._total += sums(updates.deltas).total

    def widen(self, unlisted: Unlisted) -> None:
        self._total += unlisted.total

    def settled(self) -> bool:
        return True

    def consult(self, gate: Gate) -> None:
        pass

    def answer(self) -> Answer:
        return Answer(Bounds.exactly(abs(self._total)), promised=self._total >= 0)

    @property
    def nbytes(self) -> int:
        return 0

    def state(self) -> State:
        return {"total": self._total}

    def load(self, state: State, tables: Tables) -> None:
        self._total = int(state["total"])
