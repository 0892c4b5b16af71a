"""The distinct count without deletions, from the k smallest keyed hashes.

A repeat changes nothing and a new key is a fresh draw, so an adversary gains nothing from the
reports (Ben-Eliezer, Jayaram, Woodruff and Yogev 2020).
"""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache

from beam_robust.robust.deterministic.total import TotalTracker
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.query import OneWayQuery
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.bottom_k import BottomK
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

FAILURE = 2.0**-31  # That any report is ever wrong, once the sketch is full.
MOST_KEYS = 2**48
_MOST_HASHES = 2**29
_SLACK = 2.0**-15  # For keys that share a hash, for whole numbers, and for rounding.
_KEYS_PER_COLLISION = 4096  # Until the sketch is full, fewer than one in so many share a hash.


@dataclass(frozen=True)
class BottomKQuery(OneWayQuery):
    kind = "bottom-k distinct count"
    error: float
    k: int

    def __post_init__(self) -> None:
        if not 0 < self.error < 1:
            raise ValueError(f"a distinct count cannot have the error {self.error}")

    @classmethod
    @cache
    def for_error(cls, error: float) -> BottomKQuery:
        """The fewest hashes that keep the error at all times, except with chance `FAILURE`."""
        sizes = range(1, _MOST_HASHES)
        k = 1 + bisect_left(sizes, True, key=lambda k: failure(k, error) <= FAILURE)
        if k == _MOST_HASHES:
            raise ValueError("this error needs more hashes than a sketch can hold")
        return cls(error, k)

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {"hashes": BottomK(self.k)}

    def answer_exactly(self, counts: Counts) -> Answer:
        return Answer(Bounds.exactly(counts.live))

    def track(self, counts: Batch, hasher: Hasher) -> BottomKTracker:
        tracker = BottomKTracker(self.error, len(counts))
        tracker.follow(counts)
        return tracker


def failure(k: int, error: float) -> float:
    """Chernoff's bounds for both sides, summed over numbers of keys that grow by `step`."""
    step = 1 + error / 32
    above = step / (1 + error) * (1 + _SLACK)  # The mean number of small hashes, as a share of k.
    below = 1 / (step * (1 - error)) * (1 - _SLACK)
    if above >= 1 or below <= 1:
        return 1.0
    points = math.log(4 * MOST_KEYS / k) / math.log(step) + 2
    return points * sum(math.exp(k * (1 - mean + math.log(mean))) for mean in (above, below))


class BottomKTracker(TotalTracker):
    """Reads the sketch after every change, which costs nothing.

    The promise needs one growing set of keys. Reports from a full sketch show which keys have
    small hashes, so it ends if the counts are forgotten after such a report.
    """

    def __init__(self, error: float, least: int) -> None:
        super().__init__()
        self._error = error
        self._least = least  # The keys that there were when counting was still exact.
        self._bounds: Bounds | None = None
        self._shown = False
        self._shown_before = False

    def follow(self, updates: Batch) -> None:
        super().follow(updates)
        self._bounds = None

    def widen(self, unlisted: Unlisted) -> None:
        super().widen(unlisted)
        self._bounds = None

    def settled(self) -> bool:
        return self._bounds is not None

    def consult(self, gate: Gate) -> None:
        tables, _ = gate.unguarded()
        sketch = tables.get("hashes", BottomK)
        self._read(sketch.estimate(), sketch.is_full())

    def _read(self, value: float, is_full: bool) -> None:
        if is_full:
            self._shown = True
            self._bounds = Bounds(value, value / (1 + self._error), value / (1 - self._error))
        else:
            self._bounds = Bounds(value, value, value + value // _KEYS_PER_COLLISION)

    def answer(self) -> Answer:
        assert self._bounds is not None
        bounds = self._bounds.within(float(self._least), float(self._total))
        return Answer(bounds, promised=self._bounds.high < MOST_KEYS and not self._shown_before)

    def carry_over(self) -> State:
        return {"shown": True} if self._shown or self._shown_before else {}

    def inherit(self, carry_over: State) -> None:
        self._shown_before = True

    def state(self) -> State:
        return {**super().state(), "least": self._least, "shown": [self._shown, self._shown_before]}

    def load(self, state: State, tables: Tables) -> None:
        super().load(state, tables)
        self._least = int(state["least"])
        self._shown, self._shown_before = map(bool, state["shown"])
