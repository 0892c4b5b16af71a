"""A mergeable share of one tick's updates: what a CombineFn accumulates and an engine folds."""

from __future__ import annotations

from collections.abc import Callable

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.tracking.drift import Unlisted, split_largest
from beam_robust.robust.tracking.query import OneWayQuery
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

    Under Misra-Gries the list is the summary, and `unlisted` bounds what was subtracted from it.
    It holds no secret. `scope` names the stream and window, and so selects the seeds.
    """

    def __init__(self, scope: bytes = b"") -> None:
        self.scope = scope
        self.mass = 0  # Of the updates before netting: below the limit, no count has wrapped.
        self.unlisted = Unlisted()
        self.tables: Tables | None = None
        # Stored updates are net already, so they get a hash table only if more are added.
        self._listed: Counts | Batch | None = None
        self.plan: Plan | None = None  # Of the tables, once there are any.
        self._secret_check = b""

    @property
    def is_dense(self) -> bool:
        return self.tables is not None

    @property
    def has_wrapped(self) -> bool:
        """Whether the updates were too large to net. An engine then refuses them all."""
        return self.mass > NETTING_LIMIT

    @property
    def nbytes(self) -> int:
        listed = 0 if self._listed is None else self._listed.nbytes
        return listed + (0 if self.tables is None else self.tables.nbytes)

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
        if other._listed is not None:
            self._list(other.listed(plan.words), plan, keyring)
        if other.tables is not None:
            self._tables(plan).merge(other.tables)
        self.unlisted = self.unlisted.plus(other.unlisted)
        self.mass += other.mass
        self._bound(plan, keyring)

    def check(self, plan: Plan, keyring: Keyring, scope: bytes) -> None:
        """Refuse an accumulator built for something else. An empty one suits everything."""
        if self._listed is None:
            return
        if self._secret_check != keyring.check:
            raise ValueError("these updates were summed under a different secret")
        if self.scope != scope:
            raise ValueError("these updates belong to a different stream or window")
        if self._listed.words != plan.words or self.plan not in (None, plan):
            raise ValueError("these updates were summed for a sketch of a different kind or shape")

    def to_bytes(self) -> bytes:
        state: State = {"scope": self.scope, "mass": self.mass, "secret": self._secret_check}
        if self._listed is not None:
            state["listed"] = self.listed(self._listed.words).state()
        if self.plan is not None and self.tables is not None:
            tables = self.tables.state()
            state |= {"plan": self.plan.state(), "spill": self.unlisted, "tables": tables}
        return pack("partial", state)

    @classmethod
    def from_bytes(cls, data: bytes) -> Accumulator:
        with well_formed():
            state = unpack("partial", data)
            require(isinstance(state["scope"], bytes), "its scope is not bytes")
            accumulator = cls(state["scope"])
            accumulator.mass, accumulator._secret_check = int(state["mass"]), state["secret"]
            if "listed" in state or "plan" in state:
                accumulator._listed = Batch.restore(state["listed"])
            if "plan" in state:
                accumulator.unlisted = Unlisted.restore(state["spill"])
                accumulator._tables(Plan.restore(state["plan"])).load(state["tables"])
        return accumulator

    def to_summary(self, plan: Plan) -> bytes:
        """The form that leaves a pipeline. It names its plan, which a short list does not show."""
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
        self._tables(plan).update(updates, keyring.hasher(plan.salted(self.scope)))
        self.unlisted = self.unlisted.plus(Unlisted.of(updates.deltas, plan.query.drift_p))

    def _list(self, batch: Batch, plan: Plan, keyring: Keyring) -> None:
        listed = self._listed
        if not isinstance(listed, Counts):
            room = min(len(batch), plan.exact_keys if plan.is_one_way else _DENSE_LISTED)
            listed = Counts(plan.words, room + (0 if listed is None else len(listed)))
            if self._listed is not None:
                listed.add(self.listed(plan.words))
        self._listed, self._secret_check = listed, keyring.check
        batch = batch if plan.query.lists_keys else batch.without_originals()
        if not isinstance(plan.query, OneWayQuery):
            listed.add(batch)
            return
        if not batch.deltas.all():  # A row of zero would make exact counts look too many.
            batch = batch.take(batch.deltas != 0)
        for dropped in plan.query.insert(listed, batch, 0 if self.is_dense else plan.exact_keys):
            self._unlist(dropped, plan, keyring)

    def _bound(self, plan: Plan, keyring: Keyring) -> None:
        if plan.is_one_way or not isinstance(self._listed, Counts):
            return
        most = max(plan.table_bytes // (8 * plan.words + 8), plan.exact_keys, _LEAST_LISTED)
        if self._listed.live > (min(most, _DENSE_LISTED) if self.is_dense else most):
            self.make_dense(plan, keyring)
        elif self._listed.size > _LEAST_LISTED:
            self._listed = self._listed.compacted()

    def _tables(self, plan: Plan) -> Tables:
        if self.tables is None:
            self.plan, self.tables = plan, Tables(plan.sketches())
        return self.tables
