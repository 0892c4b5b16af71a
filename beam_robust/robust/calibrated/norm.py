"""The Lp norm: a head that is followed exactly, and a residual that is guessed and checked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from beam_robust.robust.calibrated.guess import Hints, NormGuess
from beam_robust.robust.calibrated.hunting import least_width
from beam_robust.robust.calibrated.trend import Trend
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.check import LIMIT, SOFT, Check, median_or_full
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import HINT_COPIES, Gate
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.ams import Ams
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.characteristic import lp_norms
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.sketches.subsampled import SubsampledTable
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import largest, norm, sums

_ROUNDING = 1e-12


@dataclass(frozen=True)
class NormQuery(Query):
    """`noise` and `bias` are shares of the norm; `limit` and `soft` are shares of `error`."""

    kind = "norm"
    is_certain_unread = True
    p: float
    error: float
    noise: float
    bias: float
    copies: int
    width: int
    levels: int
    level_width: int
    head_keys: int = 1024  # The largest keys at the switch, which are followed exactly.
    hint_width: int = 0  # With 0, the last copies of "squares" give the hints.
    limit: float = LIMIT
    soft: float = SOFT

    def __post_init__(self) -> None:
        _ = self.check  # Refuses stored shares that bound nothing.

    @property
    def question(self) -> tuple[object, ...]:
        return self.kind, self.p, self.error

    @property
    def drift_p(self) -> float:
        return self.p

    @cached_property
    def check(self) -> Check:
        return Check(self.noise, self.bias, self.limit * self.error, self.soft * self.error)

    def sketches(self, words: int) -> dict[str, Sketch]:
        tables: dict[str, Sketch] = {}
        if self.p == 2 or not self.hint_width:
            tables["squares"] = Ams(self.copies, self.width, salt=1)
        if self.p < 2:
            tables["levels"] = SubsampledTable(self.copies, self.levels, self.level_width, salt=2)
        if self.hint_width:
            tables["hints"] = CountSketch(HINT_COPIES, self.hint_width, salt=30)
        return tables

    def tracker_bytes(self, words: int) -> int:
        return NormGuess.bytes_for(words) + Counts.bytes_for(words, self.head_keys)

    def answer_exactly(self, counts: Counts) -> Answer:
        return Answer(Bounds.norm_of(counts.values, self.p))

    def track(self, counts: Batch, hasher: Hasher) -> NormTracker:
        return NormTracker(self, counts, hasher)

    def estimate(self, tables: Tables, offset: float) -> float:
        """The median of the copies, which ignores a few collisions. Infinite if a table is full."""
        if self.p == 2:
            copies = tables.get("squares", Ams).norms()[: None if self.hint_width else -HINT_COPIES]
        else:
            copies = lp_norms(tables.get("levels", SubsampledTable), self.p, offset)
        return median_or_full(copies)

    def outlasts(self, surprises: int) -> bool:
        """Stored tables without hints of their own are too narrow for a whole budget."""
        if self.hint_width:
            return True
        if self.p < 2:
            return least_width(self.p, self.error, self.copies, surprises) <= self.level_width
        return least_width(2, self.error, self.copies - HINT_COPIES, surprises) <= self.width

    def hints(self, gate: Gate) -> Hints:
        table, width = ("hints", self.hint_width) if self.hint_width else ("squares", self.width)
        return Hints(partial(gate.hints, table), width)


class NormTracker(Tracker):
    """Updates to the head are known exactly. The others are drift, which widens the residual."""

    def __init__(self, query: NormQuery, counts: Batch, hasher: Hasher) -> None:
        self._query = query
        self._hasher = hasher
        self._tolerance = query.error * (1 - 1e-9)  # So that no rounding passes the error.
        top = largest(np.abs(counts.deltas), query.head_keys)
        self._head = Counts.of(counts.without_originals().take(top))
        self._residual = Bounds.exactly(norm(np.delete(counts.deltas, top), query.p))
        self._guess = NormGuess(counts.words, query.p, self._residual.value**query.p)
        self._total, self._mass, _ = sums(counts.deltas)
        self._trend = Trend(self._total)
        self._is_full = False
        self._surprises = 0
        self._answer: Answer | None = None

    def follow(self, updates: Batch) -> None:
        total, mass, _ = sums(updates.deltas)
        self._trend.follow(total)
        if self._query.p == 1:
            self._total += total
            self._mass += mass
        others = self._head.follow(updates.without_originals())
        if len(others):
            self._residual = self._residual.widened(norm(others.deltas, self._query.p))
            self._guess.follow(others)
        self._answer = None

    def widen(self, unlisted: Unlisted) -> None:
        """The head's counts are not exact any more, so it joins the residual."""
        self._residual = self.answer().bounds.widened(unlisted.norm)
        self._guess.count(self._head.net())
        self._head = Counts(self._head.words)
        self._trend.follow(unlisted.total)
        self._total += unlisted.total
        self._mass += unlisted.mass
        self._answer = None

    def settled(self) -> bool:
        return not self._is_full and self.answer().bounds.meets(self._tolerance)

    def answer(self) -> Answer:
        if self._answer is None:
            bounds = _with_moment(self._residual, self._head_moment(), self._query.p)
            if self._query.p == 1:  # The sum of deltas and their mass bound the L1 norm for free.
                bounds = bounds.within(abs(self._total), self._mass)
            bounds = bounds.within(1.0, math.inf).centred(self._tolerance)
            self._answer = Answer(bounds, promised=not self._is_full)
        return self._answer

    def consult(self, gate: Gate) -> None:
        """Check a guess against the sketch, and pay only for a surprise."""
        query, check, public = self._query, self._query.check, self.answer().bounds
        p, head, hints = query.p, self._head_moment(), query.hints(gate)
        steady = max(head + self._guess.moment(hints, head), 0.0)
        change, reach = self._guess.small_moves(), self._guess.reach(hints, steady)
        swell = min(max(steady * (self._trend.factor(change) ** p - 1), -reach), reach)
        guess = min(max((steady + swell) ** (1 / p), public.low), public.high)
        reading = gate.check(check, guess, public, query.estimate, "norm")
        self._is_full, self._answer = reading is None, None
        if reading is None:
            return
        if reading.paid_value is not None:
            self._surprises += 1
            self._trend.learn(change, steady ** (1 / p), reading.paid_value)
            self._guess.restart(hints, reading.paid_value**p - head, head, check.noise)
        self._residual = _with_moment(reading.bounds, -head, p).narrowed(self._residual)

    def is_over_limit(self) -> bool:
        return not self._query.outlasts(self._surprises)

    def carry_over(self) -> State:
        return {} if self._query.hint_width else {"surprises": self._surprises}

    def inherit(self, carry_over: State) -> None:
        self._surprises = min(max(int(carry_over.get("surprises", 0)), 0), 2**62)

    def largest_count(self) -> float:
        return self.answer().bounds.high

    def _head_moment(self) -> float:
        return float(norm(self._head.values, self._query.p) ** self._query.p)

    @property
    def nbytes(self) -> int:
        return self._head.nbytes + self._guess.nbytes

    def state(self) -> State:
        return {
            "exact": self._head.rows().state(),
            "residual": self._residual,
            "guess": self._guess.state(),
            "trend": self._trend.state(),
            "total": self._total,
            "mass": self._mass,
            "full": self._is_full,
            "surprises": self._surprises,
        }

    def load(self, state: State, tables: Tables) -> None:
        self._residual = Bounds.restore(state["residual"])
        require(self._residual.high < 2**66, "a norm is out of range")
        self._total, self._mass = int(state["total"]), int(state["mass"])
        require(self._mass >= 0, "a mass is negative")
        self._head = Counts.of(Batch.restore(state["exact"], self._head.words))
        self._guess.load(state["guess"])
        self._trend.load(state["trend"])
        self._is_full = bool(state["full"])
        self.inherit(state)
        if "unsketched" in state:  # Counts that the tables lack.
            missing = Batch.restore(state["unsketched"], self._head.words)
            for name, sketch in self._query.sketches(self._head.words).items():
                tables.get(name, type(sketch)).update(self._hasher(missing.encoded, missing.deltas))


def _with_moment(bounds: Bounds, moment: float, p: float) -> Bounds:
    """The norm after keys with this p-th moment have joined, or left if it is negative."""
    value, low, high = bounds
    least, most = (
        size**p + moment + way * _ROUNDING * (size**p + abs(moment))
        for size, way in ((low, -1), (high, 1))
    )
    moments = value**p + moment, least, most
    return Bounds(*(max(each, 0.0) ** (1 / p) for each in moments))
