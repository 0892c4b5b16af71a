"""A plan: every size that an engine needs, and no secret."""

from __future__ import annotations

import hashlib
from dataclasses import astuple, dataclass, field, fields
from functools import cached_property
from ipaddress import IPv4Address
from typing import Any, Literal, TypeAlias

from beam_robust.kernels import Ints
from beam_robust.robust.planning.stored import restore_query
from beam_robust.robust.report import Guarantee
from beam_robust.robust.tracking.networks import KEY_BYTES, Networks
from beam_robust.robust.tracking.query import KeySpace, OneWayQuery, Query
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.checksum import Checksum
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.sketches.independent.invertible_bloom import IndependentBloomTable
from beam_robust.sketches.invertible_bloom import InvertibleBloomTable
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.encoding import Updates, check_update, encode_keys
from beam_robust.updates.fixed_width import Encoded, encode_one, key_words
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import show

Deletions: TypeAlias = Literal["any", "matched", "none"]

_WIDE_TABLES = 16 << 20  # Tables that outgrow the cache reward longer batches.


@dataclass(frozen=True)
class Plan:
    """With a `recovery_capacity` of 0 there is no recovery table, and no way back to exact."""

    query: Query
    guarantee: Guarantee
    budget: int
    exact_keys: int
    key_bytes: int
    recovery_capacity: int
    recovery_parts: int
    recovery_width: int
    deletions: Deletions = "any"
    salt: str = ""  # Keeps its hashes apart from those of other plans under the same secret.
    networks: Networks | None = None  # With these, an address counts for each of its networks.
    changes: bool = False  # With this, an update also counts negated, one window's length later.
    # These two shape reports, and no table.
    top: int | None = field(default=None, compare=False)
    at_least: int | None = field(default=None, compare=False)

    @property
    def needs_budget(self) -> bool:
        return self.query.needs_budget

    @property
    def hides_hashes(self) -> bool:
        """Whether its promise needs the hashes of its sketches to be unknown."""
        return self.needs_budget or (self.universe is None and self.table_bytes > 0)

    @cached_property
    def universe(self) -> Universe | None:
        return self.query.key_universe

    @cached_property
    def key_space(self) -> KeySpace | None:
        return self.networks or self.query.key_space

    def spread(self, updates: Batch) -> Batch:
        """The updates to the keys that the engine counts. Doing this twice changes nothing."""
        return self.networks.spread(updates) if self.networks else updates

    def asks_the_same(self, other: Plan) -> bool:
        """Whether the two answer one question about the same keys, in tables of whatever size."""
        ours, theirs = (
            (p.query.question, p.key_bytes, p.deletions, p.networks, p.changes)
            for p in (self, other)
        )
        return ours == theirs

    def salted(self, scope: bytes) -> bytes:
        """The name from which a keyring derives the hashes and the noise of a scope."""
        return hashlib.sha256(self.salt.encode()).digest() + scope if self.salt else scope

    def has_tables_of(self, other: Plan) -> bool:
        """Whether the two plans' tables merge. Totals and tables of intervals do at any size."""
        return self == other or (self.asks_the_same(other) and not self.table_bytes)

    def make_batch(self, keys: Any, deltas: Any, keyring: Keyring) -> Batch:
        """Check and encode a user's updates, or raise for one that this plan cannot take."""
        return self.batch_of(Updates(keys, deltas), keyring)

    def may_refuse(self, updates: Updates) -> bool:
        """Whether `batch_of` has anything left to check."""
        return self.key_space is not None or (self.deletions == "none" and updates.least < 0)

    def batch_of(self, updates: Updates, keyring: Keyring) -> Batch:
        batch = updates.batch(self.words, keyring)
        if self.deletions == "none" and updates.least < 0:
            first = batch.take([int((batch.deltas < 0).argmax())])
            raise _deletion(first.keys()[0], int(first.deltas[0]))
        return self.key_space.admit(batch) if self.key_space else batch

    def check_update(self, key: object, delta: object) -> int:
        """Raise what `make_batch` would for this update. Returns the delta as an int."""
        amount = check_update(key, delta)
        if amount < 0 and self.deletions == "none":
            raise _deletion(key, amount)
        if self.key_space:
            self.key_space.check(key)
        return amount

    def encode(self, keys: list[Any], deltas: Ints, keyring: Keyring) -> Batch:
        """`make_batch` for updates that `check_update` would pass."""
        batch = encode_keys(keys, deltas, self.words, keyring)
        return self.key_space.admit(batch) if self.key_space else batch

    def encode_one(self, key: Any, keyring: Keyring) -> Encoded:
        """One key, as `Engine.bounds` takes it. Raises what `make_batch` would."""
        if self.universe:
            number = self.universe.number_of(key)
            key = str(IPv4Address(number)) if self.universe.addresses else number
        return encode_one(key, self.words, keyring.fingerprint_seed)

    @cached_property
    def words(self) -> int:
        return key_words(self.key_bytes)

    def sketches(self) -> dict[str, Sketch]:
        """Empty tables for the dense regime."""
        tables = self.query.sketches(self.words)
        if not self.recovery_capacity:
            return {**tables, "checksum": Checksum()} if self.needs_budget else tables
        kind = IndependentBloomTable if self.guarantee == "proven" else InvertibleBloomTable
        shape = self.recovery_parts, self.recovery_width
        return {**tables, "recovery": kind(self.recovery_capacity, self.words, *shape)}

    @cached_property
    def table_bytes(self) -> int:
        return sum(sketch.wide_nbytes for sketch in self.sketches().values())

    @cached_property
    def pending_keys(self) -> int:
        """How many keys a monitor nets before it hands them to its engine."""
        if not self.query.needs_netting:
            return min(self.exact_keys + 1, 16384)
        return 65536 if self.table_bytes > _WIDE_TABLES else 16384

    def parts(self) -> dict[str, int]:
        """Bytes in the dense regime, by part. The original long keys come on top."""
        parts = {name: sketch.wide_nbytes for name, sketch in self.sketches().items()}
        tracker = self.query.tracker_bytes(self.words)
        if isinstance(self.query, OneWayQuery):  # Its exact counts may be the most that it holds.
            parts["counts by key"] = max(tracker, Counts.bytes_for(self.words, self.exact_keys))
        elif tracker:
            parts["head and drift"] = tracker
        return {**parts, "pending updates": Counts.bytes_for(self.words, self.pending_keys)}

    @cached_property
    def nbytes(self) -> int:
        return sum(self.parts().values())

    def state(self) -> State:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        networks = self.networks and astuple(self.networks)
        return {**values, "query": self.query.state(), "networks": networks}

    @classmethod
    def restore(cls, state: State) -> Plan:
        networks = Networks.of(*state["networks"]) if state.get("networks") else None
        plan = cls(**{**state, "query": restore_query(state["query"]), "networks": networks})
        require(not networks or plan.key_bytes == KEY_BYTES, "its keys are no networks")
        sizes = plan.budget, plan.exact_keys, plan.key_bytes
        require(all(type(size) is int and size >= 0 for size in sizes), "its plan has bad sizes")
        require(plan.key_bytes < 256 and plan.nbytes > 0, "its plan has bad sizes")
        require(1 <= plan.query.drift_p <= 2, "its plan has a bad p")
        require(plan.deletions in ("any", "matched", "none"), "its plan has bad deletions")
        require(isinstance(plan.salt, str), "its salt is not text")
        for limit in plan.top, plan.at_least:
            require(limit is None or (type(limit) is int and limit > 0), "its list has a bad limit")
        return plan


def _deletion(key: object, delta: int) -> ValueError:
    return ValueError(
        f"delta {delta} for key {show(key)} is negative, which deletions='none' rules out; give "
        "deletions='matched' if a deletion only undoes an insertion, and otherwise 'any'"
    )
