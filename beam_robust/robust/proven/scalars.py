"""The proven norm and distinct count: a construction over copies of one sketch."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass

from beam_robust.kernels import Floats
from beam_robust.robust.proven.constructions import Construction, secret_uniform
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Drift, Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.independent.count_sketch import IndependentCountSketch
from beam_robust.sketches.independent.l_zero import IndependentLZero
from beam_robust.sketches.independent.stable import StableSketch
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import norm, sums

_ROUNDING = 1e-9  # Covers floating point in the norms of exact counts and of the drift.


@dataclass(frozen=True)
class ScalarQuery(Query):
    """A measure of the counts that obeys the triangle inequality."""

    error: float
    construction: Construction
    width: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "construction", Construction(*self.construction))  # From a list.

    @abstractmethod
    def estimates(self, tables: Tables, copies: slice) -> Floats: ...

    @abstractmethod
    def moved(self, drift: Drift) -> float:
        """A bound on the measure of the updates since the last read."""

    def free_bounds(self, total: int, mass: int) -> tuple[float, float]:
        """What the sum of all deltas and the sum of their sizes say of the measure."""
        return 1.0, float(mass)

    def tracker_bytes(self, words: int) -> int:
        return Drift.bytes_for(words)

    def track(self, counts: Batch, hasher: Hasher) -> ScalarTracker:
        return ScalarTracker(self, counts)


@dataclass(frozen=True)
class ProvenNorm(ScalarQuery):
    kind = "proven norm"
    p: float

    @property
    def drift_p(self) -> float:
        return self.p

    def sketches(self, words: int) -> dict[str, Sketch]:
        if self.p == 2:
            return {"norms": IndependentCountSketch(self.construction.copies, self.width, salt=6)}
        return {"norms": StableSketch.of(self.construction.copies, self.p, salt=6)}

    def estimates(self, tables: Tables, copies: slice) -> Floats:
        if self.p == 2:
            return tables.get("norms", IndependentCountSketch).norms(copies)
        return tables.get("norms", StableSketch).norms(copies)

    def moved(self, drift: Drift) -> float:
        return drift.norm()

    def free_bounds(self, total: int, mass: int) -> tuple[float, float]:
        return float(max(abs(total), 1) if self.p == 1 else 1), float(mass)

    def answer_exactly(self, counts: Counts) -> Answer:
        value = norm(counts.values, self.p)
        return Answer(Bounds.exactly(value))


@dataclass(frozen=True)
class ProvenDistinct(ScalarQuery):
    kind = "proven distinct count"
    levels: int

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {
            "cells": IndependentLZero(self.construction.copies, self.levels, self.width, salt=7)
        }

    def estimates(self, tables: Tables, copies: slice) -> Floats:
        return tables.get("cells", IndependentLZero).estimates(copies)

    def moved(self, drift: Drift) -> float:
        return drift.keys()

    def answer_exactly(self, counts: Counts) -> Answer:
        live = float(counts.live)
        return Answer(Bounds.exactly(live))


class ScalarTracker(Tracker):
    """Bounds from the last read, widened by the drift.

    It offers no `largest_count`: a bound on the L2 norm bounds a counter only with some
    probability, so the engine keeps to the sum of all sizes, which bounds it always.
    """

    def __init__(self, query: ScalarQuery, counts: Batch) -> None:
        self._query = query
        self._drift = Drift(counts.encoded.shape[1], query.drift_p)
        self._value = query.answer_exactly(Counts.of(counts.without_originals())).bounds.value
        self._margin = _ROUNDING
        self._total, self._mass, _ = sums(counts.deltas)
        self._turn = 0  # Reads so far, in earlier dense periods too.

    def follow(self, updates: Batch) -> None:
        total, mass, _ = sums(updates.deltas)
        self._total += total
        self._mass += mass
        self._drift.add(updates)

    def widen(self, unlisted: Unlisted) -> None:
        self._total += unlisted.total
        self._mass += unlisted.mass
        self._drift.widen(unlisted)

    def settled(self) -> bool:
        return self.answer().bounds.meets(self._query.error)

    def consult(self, gate: Gate) -> None:
        tables, noise = gate.unguarded()
        construction = self._query.construction
        values = self._query.estimates(tables, construction.rows(self._turn))
        self._value = construction.release(values, secret_uniform(noise, self._turn))
        self._margin = construction.margin
        self._turn += 1
        self._drift.clear()
        gate.pay()

    def answer(self) -> Answer:
        query, factor = self._query, math.exp(self._margin)
        moved = query.moved(self._drift) * (1 + _ROUNDING)
        bounds = Bounds(self._value, self._value / factor, self._value * factor).widened(moved)
        bounds = bounds.within(*query.free_bounds(self._total, self._mass))
        return Answer(bounds.centred(query.error))

    def carry_over(self) -> State:
        return {"turn": self._turn}

    def inherit(self, carry_over: State) -> None:
        self._turn = int(carry_over["turn"])

    @property
    def nbytes(self) -> int:
        return self._drift.nbytes

    def state(self) -> State:
        return {
            "value": self._value,
            "margin": self._margin,
            "total": self._total,
            "mass": self._mass,
            "drift": self._drift.state(),
            "turn": self._turn,
        }

    def load(self, state: State, tables: Tables) -> None:
        self._value, self._margin = float(state["value"]), float(state["margin"])
        self._total, self._mass = int(state["total"]), int(state["mass"])
        self._drift.load(state["drift"])
        self._turn = int(state["turn"])
