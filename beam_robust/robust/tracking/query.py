"""The two roles that adapt the engine to a question: a query sizes it, a tracker answers it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar, NamedTuple, TypeAlias

from beam_robust.robust.report import Hitter
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.noise import Noise
from beam_robust.sketches.base import Sketch
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

Sketches: TypeAlias = dict[str, Any]  # Each value is a `Sketch`; its query knows which kind.


class Answer(NamedTuple):
    value: float
    low: float
    high: float
    hitters: list[Hitter] | None  # None when they are unknown, and so nothing is promised.


@dataclass(frozen=True)
class Query(ABC):
    """A question with the sizes that the planner chose for it.

    Fields are JSON values or other queries. They are stored with the state, so that a later
    planner with other constants still opens it.
    """

    kind: ClassVar[str]
    lists_keys: ClassVar[bool] = False  # Whether the original long keys are worth keeping.
    _kinds: ClassVar[dict[str, type[Query]]] = {}

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Query._kinds[cls.kind] = cls

    @property
    def drift_p(self) -> float:
        """The norm in which updates that are no longer listed are measured."""
        return 1.0

    @abstractmethod
    def sketches(self, words: int) -> dict[str, Sketch]:
        """Empty tables for the dense regime."""

    @abstractmethod
    def tracker_bytes(self, words: int) -> int:
        """The most that a tracker holds, apart from the original long keys."""

    @abstractmethod
    def answer_exactly(self, counts: Counts) -> Answer: ...

    @abstractmethod
    def track(self, counts: Batch, hasher: Hasher) -> Tracker:
        """Start the dense regime from the true counts."""

    def state(self) -> State:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        nested = {name: value.state() for name, value in values.items() if isinstance(value, Query)}
        return {"query": self.kind, **asdict(self), **nested}

    @staticmethod
    def restore(state: State) -> Query:
        require(state["query"] in Query._kinds, "its query is unknown to this release")
        values: State = {
            name: Query.restore(value) if isinstance(value, dict) else value
            for name, value in state.items()
            if name != "query"
        }
        query = Query._kinds[state["query"]](**values)
        for field in fields(query):
            value = getattr(query, field.name)
            require(_suits(str(field.type), value), f"its query has a bad {field.name}")
        return query


def _suits(annotation: str, value: Any) -> bool:
    if annotation == "int":
        return type(value) is int and value >= 0
    if annotation == "float":
        return type(value) in (int, float) and 0 <= value < math.inf
    return isinstance(value, Query) or not annotation.endswith("Query")


class Tracker(ABC):
    """What is publicly known in the dense regime: past reads, and the updates since.

    Only `read` may look at the sketches. So `settled` and `answer` reveal nothing new.
    """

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
    def read(self, sketches: Sketches, noise: Noise) -> None:
        """Look at the sketches, and start a new block."""

    @abstractmethod
    def answer(self) -> Answer: ...

    def is_over_limit(self) -> bool:
        """Whether the sketches have shown more than they were sized for, whatever the budget."""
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
    def load(self, state: State) -> None:
        """Fill a tracker that was started from no counts."""
