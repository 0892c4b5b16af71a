"""The distinct count: read in blocks, with the keys that moved since as the only drift."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Drift, Unlisted
from beam_robust.robust.tracking.median import middle_median
from beam_robust.robust.tracking.noise import Noise, bump
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.l_zero import LZeroEst
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import COUNT_LIMIT

_MEDIAN_EPSILON = 1.0


@dataclass(frozen=True)
class DistinctQuery(Query):
    """`noise` and `bias` are relative. What they leave of `error` is room for drift."""

    kind = "distinct count"
    error: float
    noise: float
    bias: float
    copies: int
    levels: int
    width: int

    @property
    def question(self) -> tuple[object, ...]:
        return self.kind, self.error

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {"cells": LZeroEst(self.copies, self.levels, self.width, salt=5)}

    def tracker_bytes(self, words: int) -> int:
        return Drift.bytes_for(words)

    def answer_exactly(self, counts: Counts) -> Answer:
        live = float(counts.live)
        return Answer(Bounds.exactly(live))

    def track(self, counts: Batch, hasher: Hasher) -> DistinctTracker:
        return DistinctTracker(self, counts)

    def release(self, tables: Tables, noise: Noise) -> tuple[float, float, float]:
        """An estimate of the live keys, with its bounds."""
        pick, place, first, second, *_ = noise.uniforms("distinct")
        copies = np.minimum(tables.get("cells", LZeroEst).estimates(), float(COUNT_LIMIT))
        value = middle_median(copies, _MEDIAN_EPSILON, pick, place)
        value *= 1 + self.noise * bump(first, second)
        margin = self.noise + self.bias
        return value, value / (1 + margin), value / (1 - margin)


class DistinctTracker(Tracker):
    """A key that moves changes the count by at most one, and never down if all are insertions."""

    def __init__(self, query: DistinctQuery, counts: Batch) -> None:
        self._query = query
        self._drift = Drift(counts.encoded.shape[1], p=1)
        live = float(len(counts))
        self._live = (live, live, live)  # Estimate, low and high, at the start of the block.
        self._only_insertions = bool((counts.deltas > 0).all())

    def follow(self, updates: Batch) -> None:
        self._only_insertions = self._only_insertions and bool((updates.deltas > 0).all())
        self._drift.add(updates)

    def widen(self, unlisted: Unlisted) -> None:
        self._only_insertions = self._only_insertions and unlisted.total == unlisted.mass
        self._drift.widen(unlisted)

    def settled(self) -> bool:
        return self.answer().bounds.meets(self._query.error)

    def read(self, tables: Tables, noise: Noise) -> bool:
        self._live = self._query.release(tables, noise)
        self._drift.clear()
        return True

    def answer(self) -> Answer:
        (value, low, high), moved, error = self._live, self._drift.keys(), self._query.error
        low, high = max(low if self._only_insertions else low - moved, 1.0), max(high + moved, 1.0)
        return Answer(Bounds(value, low, high).centred(error))

    def is_over_limit(self) -> bool:
        """More keys are live than the last level serves."""
        return self._live[1] > self._query.width * 2.0**self._query.levels

    @property
    def nbytes(self) -> int:
        return self._drift.nbytes

    def state(self) -> State:
        return {
            "live": self._live,
            "drift": self._drift.state(),
            "only_insertions": self._only_insertions,
        }

    def load(self, state: State) -> None:
        value, low, high = map(float, state["live"])
        self._live = value, low, high
        self._drift.load(state["drift"])
        self._only_insertions = bool(state["only_insertions"])
