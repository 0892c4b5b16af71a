"""What answers a question in the dense regime, and decides when a sketch must be read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.intervals import Intervals
from beam_robust.robust.tracking.listing import KnownKeys, heavy_from
from beam_robust.robust.tracking.tables import Tables
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts


class Answer(NamedTuple):
    """The norm or the distinct count, and the keys where the question lists any."""

    bounds: Bounds
    keys: KnownKeys | None = None
    promised: bool = True  # False while a table is full, or the answer is unknown.


class Tracker(ABC):
    """What is publicly known in the dense regime: past reads, and the updates since.

    Only `consult` is given the gate. So `settled` and `answer` reveal nothing new.

    Attributes:
        intervals: For heavy hitters, the bounds on every key. `follow` keeps them up to date.
            `widen` leaves them alone, since its caller knows more about each key.
    """

    intervals: Intervals | None = None

    @abstractmethod
    def follow(self, updates: Batch) -> None:
        """Take note of net updates: each key once, and no zeros."""

    @abstractmethod
    def widen(self, unlisted: Unlisted) -> None:
        """Take note of updates of which only the size is known."""

    @abstractmethod
    def settled(self) -> bool:
        """Whether public facts bound the answer as tightly as promised."""

    @abstractmethod
    def consult(self, gate: Gate) -> None:
        """Settle the answer from the sketches, which only the gate can reach."""

    @abstractmethod
    def answer(self) -> Answer: ...

    def is_over_limit(self) -> bool:
        """Whether the sketches have shown more than they were sized for, whatever the budget."""
        return False

    def shows_negative_count(self) -> bool:
        """Whether it has seen a negative count that its answer does not show."""
        return False

    def surely_dense(self) -> bool:
        """Whether to stay dense without trying to decode. By default, decoding alone decides."""
        return False

    def carry_over(self) -> State:
        """What the next dense period must know, since it will use the same hashes."""
        return {}

    def inherit(self, carry_over: State) -> None:  # noqa: B027  Most trackers leave nothing.
        """Take up the carry-over of the last dense period, before any update."""

    def largest_count(self) -> float:
        """A public bound on the L2 norm, and so on every counter."""
        return float("inf")

    def original_keys(self) -> list[Batch]:
        """The long keys that can still be named."""
        return []

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def load(self, state: State, tables: Tables) -> None:
        """Fill a tracker that was started from no counts. It may owe `tables` some updates."""


def exact_hitters(counts: Counts, p: float, threshold: float) -> Answer:
    norm = Bounds.norm_of(counts.values, p)
    return Answer(norm, KnownKeys.exactly(counts.rows(), heavy_from(threshold, norm.value)))
