"""A mergeable share of one tick's updates: what a CombineFn accumulates and an engine folds."""

from __future__ import annotations

import os
from collections.abc import Callable

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.tracking.drift import Unlisted, split_largest
from beam_robust.robust.tracking.intervals import Intervals
from beam_robust.robust.tracking.query import HeavyQuery
from beam_robust.robust.tracking.tables import Tables
from beam_robust.storage import State, pack, require, unpack, well_formed
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.magnitudes import NETTING_LIMIT, sums

_KEPT = 8192  # The largest updates stay listed in a dense accumulator, with their original keys.
_DENSE_LISTED = 200_000  # Once there are tables, a list that fits the cache nets enough.
_LEAST_LISTED = 65536  # Below this a list is no burden, however small the tables.


class Accumulator:
    """A list of net updates until that outgrows the tables; then tables, and a list of the largest.

    It holds no secret.

    Attributes:
        scope: Names the stream and window, and so selects the seeds.
        tables: The sketches of the updates that are no longer listed, once there are any.
        unlisted: Bounds on all those updates together.
        intervals: For heavy hitters, bounds on each key's share of them.
        marks: Of the summaries that it is made of. They are random, and tell a repeat.
    """

    def __init__(self, scope: bytes = b"") -> None:
        self.scope = scope
        self.mass = 0  # Of the updates before netting: below the limit, no count has wrapped.
        self.unlisted = Unlisted()
        self.tables: Tables | None = None
        self.intervals: Intervals | None = None
        self.marks: frozenset[bytes] = frozenset()
        # Stored updates are net already, so they get a hash table only if more are added.
        self._listed: Counts | Batch | None = None
        self.plan: Plan | None = None  # Of the tables, once there are any.
        self._secret_check = b""

    @classmethod
    def of(cls, counts: Counts, keyring: Keyring, scope: bytes) -> Accumulator:
        """One that lists these counts, however many they are. It takes over their table."""
        accumulator = cls(scope)
        accumulator._listed, accumulator._secret_check = counts, keyring.check
        accumulator.mass = sums(counts.values).mass
        return accumulator

    @property
    def is_dense(self) -> bool:
        return self.tables is not None

    @property
    def has_wrapped(self) -> bool:
        """Whether the updates were too large to net. An engine then refuses them all."""
        return self.mass > NETTING_LIMIT

    @property
    def nbytes(self) -> int:
        parts = self._listed, self.tables, self.intervals
        return sum(part.nbytes for part in parts if part is not None)

    def listed(self, words: int) -> Batch:
        listed = Counts(words) if self._listed is None else self._listed
        return listed if isinstance(listed, Batch) else listed.net()

    def add(self, batch: Batch, plan: Plan, keyring: Keyring) -> None:
        self.check(plan, keyring, self.scope)
        self._list(batch, plan, keyring)
        self.mass += sums(batch.deltas).mass
        self._bound(plan, keyring)

    def merge(self, other: Accumulator, plan: Plan, keyring: Keyring) -> None:
        """Add `other` to this accumulator. `other` is unchanged."""
        self.check(plan, keyring, self.scope)
        other.check(plan, keyring, self.scope)
        if other.marks:
            if self.marks & other.marks:
                raise ValueError("one summary was given twice, or also as a part of another")
            self.marks |= other.marks
        if other.tables is not None:
            self.add_tables(plan, other.tables, other.unlisted, other.intervals)
        if other._listed is not None:
            self._list(other.listed(plan.words), plan, keyring)
        self.mass += other.mass - other.unlisted.mass
        self._bound(plan, keyring)

    def add_tables(
        self, plan: Plan, tables: Tables, unlisted: Unlisted, intervals: Intervals | None
    ) -> None:
        """Add updates that are not listed."""
        self._tables(plan).merge(tables)
        self.unlisted = self.unlisted.plus(unlisted)
        self.mass += unlisted.mass
        if self.intervals and intervals:
            self.intervals.merge(intervals)

    def under(self, keyring: Keyring, scope: bytes) -> Accumulator:
        """The same updates, for an engine with this secret and scope. Only for folding.

        Raises:
            ValueError: They are in hashed tables, or have long keys whose originals are gone.
        """
        is_same_secret = self._secret_check == keyring.check
        if self.plan and self.plan.table_bytes and not (is_same_secret and self.scope == scope):
            raise ValueError(
                "these counts are in hashed tables, which merge only under one named secret and "
                "within one stream and window"
            )
        moved = Accumulator()
        vars(moved).update(vars(self))  # `copy` would go through the stored form.
        moved.scope, moved._secret_check = scope, keyring.check
        if self._listed is not None:
            listed = self.listed(self._listed.words)
            moved._listed = listed if is_same_secret else listed.under(keyring)
        if self.intervals and not is_same_secret:
            moved.intervals = self.intervals.with_keys(self.intervals.keys.rows().under(keyring))
        return moved

    def check(self, plan: Plan, keyring: Keyring, scope: bytes) -> None:
        """Refuse an accumulator built for something else. An empty one suits everything."""
        if self._listed is None:
            return
        if self._secret_check != keyring.check:
            raise ValueError("these updates were summed under a different secret")
        if self.scope != scope:
            raise ValueError("these updates belong to a different stream or window")
        if self._listed.words != plan.words or not (self.plan or plan).has_tables_of(plan):
            raise ValueError("these updates were summed for a sketch of a different kind or shape")

    def to_bytes(self) -> bytes:
        state: State = {"scope": self.scope, "mass": self.mass, "secret": self._secret_check}
        if self._listed is not None:
            state["listed"] = self.listed(self._listed.words).state()
        if self.plan is not None and self.tables is not None:
            tables = self.tables.state()
            state |= {"plan": self.plan.state(), "spill": self.unlisted, "tables": tables}
        if self.intervals:
            state["intervals"] = self.intervals.state()
        if self.marks:
            state["marks"] = sorted(self.marks)
        return pack("partial", state)

    @classmethod
    def from_bytes(cls, data: bytes) -> Accumulator:
        with well_formed():
            state = unpack("partial", data)
            require(isinstance(state["scope"], bytes), "its scope is not bytes")
            accumulator = cls(state["scope"])
            accumulator.mass, accumulator._secret_check = int(state["mass"]), state["secret"]
            accumulator.marks = frozenset(state.get("marks", ()))
            require(all(isinstance(mark, bytes) for mark in accumulator.marks), "a mark is bad")
            if "listed" in state or "plan" in state:
                accumulator._listed = Batch.restore(state["listed"])
            if "plan" in state:
                accumulator.unlisted = Unlisted.restore(state["spill"])
                accumulator._tables(Plan.restore(state["plan"])).load(state["tables"])
            if accumulator.intervals:
                accumulator.intervals.load(state["intervals"])
        return accumulator

    def to_summary(self, plan: Plan) -> bytes:
        """The form that leaves a pipeline. It names its plan, which a short list does not show."""
        if self.mass and not self.marks:
            self.marks = frozenset([os.urandom(16)])
        return pack("summary", {"plan": plan.state(), "partial": self.to_bytes()})

    @classmethod
    def from_summary(cls, data: bytes, plan: Plan) -> Accumulator:
        with well_formed():
            state = unpack("summary", data)
            made_for, accumulator = Plan.restore(state["plan"]), cls.from_bytes(state["partial"])
        if not made_for.asks_the_same(plan):
            raise ValueError("this summary was made for a monitor of a different kind or settings")
        return accumulator

    def __reduce__(self) -> tuple[Callable[[bytes], Accumulator], tuple[bytes]]:
        return Accumulator.from_bytes, (self.to_bytes(),)

    def make_dense(self, plan: Plan, keyring: Keyring) -> None:
        """Move all but the largest updates into the tables."""
        kept, rest = split_largest(self.listed(plan.words), _KEPT)
        kept = Counts.of(kept).rows()  # Lets go of the other original keys.
        if not self.has_wrapped:
            self._unlist(rest, plan, keyring)
        self._listed, self._secret_check = kept, keyring.check

    def _unlist(self, updates: Batch, plan: Plan, keyring: Keyring) -> None:
        updates = plan.spread(updates)
        self._tables(plan).update(updates, keyring.hasher(plan.salted(self.scope)))
        self.unlisted = self.unlisted.plus(Unlisted.of(updates.deltas, plan.query.drift_p))
        if self.intervals and plan.query.needs_netting:
            self.intervals.follow(updates.take(updates.deltas != 0))
        elif self.intervals:
            self.intervals.add(updates)

    def _list(self, batch: Batch, plan: Plan, keyring: Keyring) -> None:
        listed = self._listed
        if not isinstance(listed, Counts):
            room = min(len(batch), _DENSE_LISTED if plan.query.needs_netting else plan.exact_keys)
            listed = Counts(plan.words, room + (0 if listed is None else len(listed)))
            if self._listed is not None:
                listed.add(self.listed(plan.words))
        self._listed, self._secret_check = listed, keyring.check
        batch = plan.spread(batch) if plan.query.lists_keys else batch.without_originals()
        if plan.query.needs_netting:
            listed.add(batch)
            return
        if not batch.deltas.all():  # A row of zero would make exact counts look too many.
            batch = batch.take(batch.deltas != 0)
        if (done := listed.add(batch, 0 if self.is_dense else plan.exact_keys)) < len(batch):
            for updates in listed.rows(), batch.take(slice(done, None)):
                self._unlist(updates, plan, keyring)
            self._listed = Counts(plan.words)

    def _bound(self, plan: Plan, keyring: Keyring) -> None:
        if not plan.query.needs_netting or not isinstance(self._listed, Counts):
            return
        most = max(plan.table_bytes // (8 * plan.words + 8), plan.exact_keys, _LEAST_LISTED)
        table, was_dense = self._listed, self.is_dense
        if table.live > (min(most, _DENSE_LISTED) if was_dense else most):
            is_small = table.size <= 4 * _DENSE_LISTED
            self.make_dense(plan, keyring)
            if was_dense and is_small:  # It will fill again, and fresh memory is slow to get.
                table.clear()
                table.add(self.listed(plan.words))
                self._listed = table
        elif table.size > _LEAST_LISTED:
            self._listed = table.compacted()

    def _tables(self, plan: Plan) -> Tables:
        if self.tables is None:
            self.plan, self.tables = plan, Tables(plan.sketches())
            if isinstance(plan.query, HeavyQuery):
                self.intervals = Intervals(plan.words, plan.query.head_keys)
        return self.tables
