"""Sparse recovery as a query: every live key while they fit, and no promise while they do not."""

from __future__ import annotations

from dataclasses import dataclass

from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.key_dictionary import KeyDictionary
from beam_robust.robust.tracking.listing import KnownKeys
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.base import Sketch
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher


@dataclass(frozen=True)
class RecoveryQuery(Query):
    """The engine's own recovery table does the work, so this query adds none."""

    kind = "sparse recovery"
    lists_keys = True
    needs_budget = False
    capacity: int

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {}

    def tracker_bytes(self, words: int) -> int:
        return KeyDictionary.bytes_for(words, 2 * self.capacity)

    def answer_exactly(self, counts: Counts) -> Answer:
        return Answer(Bounds.exactly(counts.live), KnownKeys.exactly(counts.rows(), heavy=1))

    def track(self, counts: Batch, hasher: Hasher) -> OverCapacity:
        return OverCapacity(self.capacity, counts, hasher)


class OverCapacity(Tracker):
    """Knows only that more keys are live than fit, and no more than were ever touched."""

    def __init__(self, capacity: int, counts: Batch, hasher: Hasher) -> None:
        self._capacity = capacity
        self._touched = 0
        self._dictionary = KeyDictionary(counts.encoded.shape[1], 2 * capacity, hasher)
        self.follow(counts)

    def follow(self, updates: Batch) -> None:
        self._touched += len(updates)
        self._dictionary.follow(updates)

    def widen(self, unlisted: Unlisted) -> None:
        self._touched += unlisted.keys

    def settled(self) -> bool:
        return True

    def consult(self, gate: Gate) -> None:
        raise AssertionError("a settled tracker is never asked to read")

    def answer(self) -> Answer:
        least = float(self._capacity + 1)
        return Answer(Bounds(least, least, float(self._touched)), promised=False)

    def original_keys(self) -> list[Batch]:
        return [self._dictionary.known.rows()]

    @property
    def nbytes(self) -> int:
        return self._dictionary.nbytes

    def state(self) -> State:
        return {"touched": self._touched, "roster": self._dictionary.state()}

    def load(self, state: State, tables: Tables) -> None:
        self._touched = int(state["touched"])
        self._dictionary.load(state["roster"])
