"""A plan: every size that an engine needs, and no secret."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

from beam_robust.robust.report import Guarantee
from beam_robust.robust.tracking.query import Query, Sketches
from beam_robust.sketches.independent.invertible_bloom import IndependentBloomTable
from beam_robust.sketches.invertible_bloom import InvertibleBloomTable
from beam_robust.storage import State, require
from beam_robust.updates.counts import Counts
from beam_robust.updates.fixed_width import key_words

_WIDE_TABLES = 16 << 20  # Tables that outgrow the cache reward longer batches.


@dataclass(frozen=True)
class Plan:
    query: Query
    guarantee: Guarantee
    budget: int
    exact_keys: int
    key_bytes: int
    recovery_capacity: int
    recovery_parts: int
    recovery_width: int

    @cached_property
    def words(self) -> int:
        return key_words(self.key_bytes)

    def sketches(self) -> Sketches:
        """Empty tables for the dense regime."""
        kind = IndependentBloomTable if self.guarantee == "proven" else InvertibleBloomTable
        shape = self.recovery_parts, self.recovery_width
        recovery = kind(self.recovery_capacity, self.words, *shape)
        return {**self.query.sketches(self.words), "recovery": recovery}

    @cached_property
    def table_bytes(self) -> int:
        return sum(sketch.wide_nbytes for sketch in self.sketches().values())

    @cached_property
    def pending_keys(self) -> int:
        """How many keys a monitor nets before it hands them to its engine."""
        return 65536 if self.table_bytes > _WIDE_TABLES else 16384

    def parts(self) -> dict[str, int]:
        """Bytes in the dense regime, by part. The original long keys come on top."""
        return {
            **{name: sketch.wide_nbytes for name, sketch in self.sketches().items()},
            "head and drift": self.query.tracker_bytes(self.words),
            "pending updates": Counts.bytes_for(self.words, self.pending_keys),
        }

    @cached_property
    def nbytes(self) -> int:
        return sum(self.parts().values())

    def state(self) -> State:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {**values, "query": self.query.state()}

    @classmethod
    def restore(cls, state: State) -> Plan:
        plan = cls(**{**state, "query": Query.restore(state["query"])})
        sizes = plan.budget, plan.exact_keys, plan.key_bytes
        require(all(type(size) is int and size >= 0 for size in sizes), "its plan has bad sizes")
        require(plan.key_bytes < 256 and plan.nbytes > 0, "its plan has bad sizes")
        require(1 <= plan.query.drift_p <= 2, "its plan has a bad p")
        return plan
