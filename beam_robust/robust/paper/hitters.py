"""The default `Algorithm2`: DetHH while the vector is sparse, and else the everyday sketches."""

from __future__ import annotations

import math
from dataclasses import dataclass

from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.paper.schedule import largest_sum
from beam_robust.robust.paper.sketches.cr_precis import CrPrecis
from beam_robust.robust.paper.switched import SwitchedQuery, SwitchedTracker
from beam_robust.robust.tracking.candidates import Candidates
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.fixed_width import encode_integers
from beam_robust.updates.keyring import Hasher

# Shares of `threshold` times the norm's upper bound, whose lower bound is at least 0.739 of it.
# Rounding at most doubles the error, and twice that still fits between 0.5 and 0.739.
_ERROR, _CAP = 1 / 20, 0.65


@dataclass(frozen=True)
class SwitchedHitters(SwitchedQuery):
    """Heavy hitters among the integers below `universe`."""

    kind = "heavy hitters switched by a distinct count"
    dense: HittersQuery
    universe: int

    @property
    def question(self) -> tuple[object, ...]:
        return *super().question, self.universe

    @property
    def key_universe(self) -> Universe:
        return Universe(self.universe)

    @property
    def listed_keys(self) -> int:
        return math.ceil(((_CAP - 4 * _ERROR) * self.dense.threshold) ** -self.dense.drift_p)

    def precis(self) -> CrPrecis:
        sparse_l1 = (2 * self.switch) ** (1 - 1 / self.dense.drift_p)  # Per unit of the Lp norm.
        return CrPrecis.for_error(self.universe, _ERROR * self.dense.threshold / sparse_l1)

    def tracker_bytes(self, words: int) -> int:
        candidates = Candidates.bytes_for(words, 4 * self.listed_keys)
        return super().tracker_bytes(words) + self.precis().nbytes + candidates

    def track(self, counts: Batch, hasher: Hasher) -> SwitchedHittersTracker:
        return SwitchedHittersTracker(self, counts, hasher)


class SwitchedHittersTracker(SwitchedTracker):
    """DetHH is a function of the updates alone. So it is public, and looking at it is free."""

    def __init__(self, query: SwitchedHitters, counts: Batch, hasher: Hasher) -> None:
        super().__init__(query, counts, hasher)
        self._query = query
        self._hasher = hasher
        self._precis = query.precis()
        self._precis.update(hasher(counts.encoded, counts.deltas))
        self._candidates = Candidates(query.dense.threshold, counts, 4 * query.listed_keys)

    def follow(self, updates: Batch) -> None:
        self._precis.update(self._hasher(updates.encoded, updates.deltas))
        self._candidates.follow(updates)
        super().follow(updates)

    def widen(self, unlisted: Unlisted) -> None:
        raise TypeError("DetHH must see every update, so Algorithm 2 takes no dense accumulators")

    def settled(self) -> bool:
        if not self.surely_sparse():
            return super().settled()
        return self._dense.answer().bounds.meets(self._query.dense.error)

    def answer(self) -> Answer:
        answer = self._dense.answer()
        if not self.surely_sparse():
            return answer
        if not self._candidates.settled(answer.bounds):
            self._scan(answer.bounds.high)
        keys = self._candidates.known(answer.bounds)  # DetHH never fails, so only the norm can.
        return Answer(answer.bounds, keys, answer.bounds.meets(self._query.dense.error))

    def _scan(self, norm: float) -> None:
        query = self._query.dense
        error = self._precis.error(
            self._live.answer().bounds.high ** (1 - 1 / query.drift_p) * norm
        )
        cap = math.floor(_CAP * query.threshold * norm)
        keys, counts = self._precis.heavy(cap - error + 1)
        encoded = encode_integers(keys, self._candidates.keys.words)
        self._candidates.restart(Batch(encoded, counts), error, cap)

    def largest_count(self) -> float:
        return largest_sum(super().largest_count(), self._query.drift_p, self._query.universe)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._precis.nbytes + self._candidates.nbytes

    def state(self) -> State:
        sparse = {"precis": self._precis.state(), "shortlist": self._candidates.state()}
        return {**super().state(), **sparse}

    def load(self, state: State, tables: Tables) -> None:
        super().load(state, tables)
        self._precis.load(state["precis"])
        self._candidates.load(state["shortlist"])
