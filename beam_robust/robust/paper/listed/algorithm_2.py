"""Algorithm 2 as a query: RobustHH, and a norm that says where to cut its list.

The listing has no norm, and the problem cannot be solved without one. Ours is the dense-sparse
baseline's: exact counts while few keys are live, and beyond that a calibrated sketch.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.paper.listed.robust_hh import HitterSizes, RobustHH
from beam_robust.robust.paper.schedule import largest_sum
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.listing import KnownKeys, heavy_from
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker, exact_hitters
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import sums

# The norm's bounds are then within 0.818 of each other. A count errs by under 0.13 of the
# threshold, and twice that fits between a half and 0.818.
NORM_ERROR = 0.1


@dataclass(frozen=True)
class Algorithm2Query(Query):
    """`norm_reads` is the part of the budget that the norm's sketch is sized for."""

    kind = "Algorithm 2 as listed"
    lists_keys = True
    threshold: float
    hitters: HitterSizes
    norm: NormQuery
    norm_reads: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "hitters", HitterSizes.restore(list(self.hitters)))

    @property
    def key_universe(self) -> Universe:
        return Universe(self.hitters.universe)

    @property
    def drift_p(self) -> float:
        return self.hitters.p

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {**self.hitters.sketches(), **self.norm.sketches(words)}

    def tracker_bytes(self, words: int) -> int:
        return self.hitters.tracker_bytes(words) + self.norm.tracker_bytes(words)

    def answer_exactly(self, counts: Counts) -> Answer:
        return exact_hitters(counts, self.hitters.p, self.threshold)

    def track(self, counts: Batch, hasher: Hasher) -> Algorithm2Tracker:
        return Algorithm2Tracker(self, counts, hasher)


class Algorithm2Tracker(Tracker):
    """Lists those keys of RobustHH's output that may reach the threshold."""

    def __init__(self, query: Algorithm2Query, counts: Batch, hasher: Hasher) -> None:
        self._query = query
        self._hitters = RobustHH(query.hitters, counts, hasher)
        self._norm = query.norm.track(counts, hasher)
        self._norm_reads = 0

    def follow(self, updates: Batch) -> None:
        self._hitters.switch.moved += sums(updates.deltas).mass
        self._norm.follow(updates)

    def widen(self, unlisted: Unlisted) -> None:
        self._hitters.switch.moved += unlisted.mass
        self._norm.widen(unlisted)

    def settled(self) -> bool:
        return False  # DetHH is read for every report, which is free.

    def consult(self, gate: Gate) -> None:
        if not self._norm.settled():
            self._norm.consult(gate)
            self._norm_reads += gate.paid
        least = math.ceil(self._query.threshold / 2 * self._norm.answer().bounds.low)
        if self._hitters.consult(*gate.unguarded(), least):
            gate.pay()

    def answer(self) -> Answer:
        answer, hitters = self._norm.answer(), self._hitters
        heavy = heavy_from(self._query.threshold, answer.bounds.low)
        error = hitters.error(answer.bounds.high)
        keys = KnownKeys.within(hitters.output, error, heavy, cap=hitters.cut + error)
        return Answer(answer.bounds, keys, answer.promised and keys.cap < heavy)

    def is_over_limit(self) -> bool:
        return self._hitters.switch.is_over_limit or self._norm_reads > self._query.norm_reads

    def carry_over(self) -> State:
        return {"hitters": self._hitters.switch.reads, "norm": self._norm_reads}

    def inherit(self, carry_over: State) -> None:
        self._hitters.switch.reads = int(carry_over["hitters"])
        self._norm_reads = int(carry_over["norm"])

    def largest_count(self) -> float:
        sizes = self._query.hitters
        return largest_sum(self._norm.largest_count(), sizes.p, sizes.universe)

    @property
    def nbytes(self) -> int:
        return self._hitters.output.nbytes + self._norm.nbytes

    def state(self) -> State:
        parts = {"hitters": self._hitters.state(), "norm": self._norm.state()}
        return {**parts, "norm_reads": self._norm_reads}

    def load(self, state: State, tables: Tables) -> None:
        self._hitters.load(state["hitters"])
        self._norm.load(state["norm"], tables)
        self._norm_reads = int(state["norm_reads"])
