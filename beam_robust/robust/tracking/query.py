"""A question, with the sizes of the tables that answer it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Protocol

from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher


class KeySpace(Protocol):
    """Both raise `ValueError` for a key that is outside it."""

    def check(self, key: Any) -> None: ...

    def admit(self, batch: Batch) -> Batch: ...


@dataclass(frozen=True)
class Query(ABC):
    """Adapts the engine to a question. `planning/stored.py` lists every kind.

    Fields are JSON values or other queries. They are stored with the state, so that a later
    planner with other constants still opens it.
    """

    kind: ClassVar[str]
    lists_keys: ClassVar[bool] = False  # Whether the original long keys are worth keeping.
    needs_budget: ClassVar[bool] = True  # Whether reports can teach an adversary anything.
    needs_netting: ClassVar[bool] = True  # Whether the tracker takes each key once, and no zeros.
    needs_matched_deletions: ClassVar[bool] = False  # Whether a negative count misleads its sketch.
    is_certain_unread: ClassVar[bool] = False  # Whether its answers have a proof until it looks.

    @property
    def question(self) -> tuple[object, ...]:
        """What is asked, without the sizes of the tables."""
        return (self,)

    @property
    def drift_p(self) -> float:
        """The norm in which updates that are no longer listed are measured."""
        return 1.0

    @property
    def key_universe(self) -> Universe | None:
        """The only keys that the sketches can take, where there are such. Others are refused."""
        return None

    @property
    def key_space(self) -> KeySpace | None:
        """What checks and respells the keys, where not every key will do."""
        return self.key_universe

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
        state: State = {"query": self.kind}
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            state[name] = value.state() if isinstance(value, Query) else value
        return state


@dataclass(frozen=True)
class HeavyQuery(Query):
    """Heavy hitters, whose tracker keeps a table of intervals with `head_keys` rows.

    Such tables merge whatever their sizes, so two queries that differ only in that are equal.
    """

    lists_keys = True
    head_keys: int = field(kw_only=True, compare=False)


@dataclass(frozen=True)
class OneWayQuery(Query):
    """A query that never returns to exact counts, and takes updates as they come."""

    needs_budget = needs_netting = False

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {}

    def tracker_bytes(self, words: int) -> int:
        return 0
