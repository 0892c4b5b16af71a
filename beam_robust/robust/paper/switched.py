"""The paper's switch: a robust distinct count says whether the vector is dense."""

from __future__ import annotations

from dataclasses import dataclass

from beam_robust.robust.calibrated.distinct import DistinctQuery
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.base import Sketch
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher


@dataclass(frozen=True)
class SwitchedQuery(Query):
    """Another query, which stays dense for as long as more than `switch` keys are surely live."""

    kind = "switched by a distinct count"
    dense: Query
    live: DistinctQuery
    switch: int

    @property
    def question(self) -> tuple[object, ...]:
        return self.kind, self.dense.question, self.switch

    @property
    def drift_p(self) -> float:
        return self.dense.drift_p

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {**self.dense.sketches(words), **self.live.sketches(words)}

    def tracker_bytes(self, words: int) -> int:
        return self.dense.tracker_bytes(words) + self.live.tracker_bytes(words)

    def answer_exactly(self, counts: Counts) -> Answer:
        return self.dense.answer_exactly(counts)

    def track(self, counts: Batch, hasher: Hasher) -> SwitchedTracker:
        return SwitchedTracker(self, counts, hasher)


class SwitchedTracker(Tracker):
    """Runs the other query's tracker and that of the distinct count side by side."""

    def __init__(self, query: SwitchedQuery, counts: Batch, hasher: Hasher) -> None:
        self._switch = query.switch
        self._dense = query.dense.track(counts, hasher)
        self._live = query.live.track(counts, hasher)

    def follow(self, updates: Batch) -> None:
        self._dense.follow(updates)
        self._live.follow(updates)

    def widen(self, unlisted: Unlisted) -> None:
        self._dense.widen(unlisted)
        self._live.widen(unlisted)

    def surely_dense(self) -> bool:
        return self._live.answer().bounds.low > self._switch

    def surely_sparse(self) -> bool:
        """After a read this holds, or `surely_dense` does."""
        return self._live.answer().bounds.high <= 2 * self._switch

    def settled(self) -> bool:
        return self._dense.settled() and (self.surely_dense() or self.surely_sparse())

    def consult(self, gate: Gate) -> None:
        self._dense.consult(gate)
        self._live.consult(gate)

    def answer(self) -> Answer:
        return self._dense.answer()

    def is_over_limit(self) -> bool:
        return self._dense.is_over_limit() or self._live.is_over_limit()

    def largest_count(self) -> float:
        return self._dense.largest_count()

    def carry_over(self) -> State:
        return self._dense.carry_over()

    def inherit(self, carry_over: State) -> None:
        self._dense.inherit(carry_over)

    @property
    def nbytes(self) -> int:
        return self._dense.nbytes + self._live.nbytes

    def state(self) -> State:
        return {"dense": self._dense.state(), "live": self._live.state()}

    def load(self, state: State, tables: Tables) -> None:
        self._dense.load(state["dense"], tables)
        self._live.load(state["live"], tables)
