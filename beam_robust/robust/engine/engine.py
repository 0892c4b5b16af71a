"""The one engine behind the monitors, the Beam transforms and the attacks: fold, then report."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from beam_robust.robust.deterministic.total import TotalQuery
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.budget import Budget
from beam_robust.robust.engine.dense import Dense
from beam_robust.robust.engine.load import Load
from beam_robust.robust.engine.matching import Matching
from beam_robust.robust.engine.reporting import make_report, repeat
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Guarantee, Report
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.tracker import Answer
from beam_robust.storage import (
    State,
    StoredStateError,
    array_bytes,
    pack,
    require,
    unpack,
    well_formed,
)
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.fixed_width import Encoded
from beam_robust.updates.keyring import Hasher, Keyring
from beam_robust.updates.magnitudes import COUNT_LIMIT, Sums, over_limit, sums


class Engine:
    """Exact counts while the live keys fit, sketches beyond, and exact again when they shrink.

    Reports are a function of the secret, the scope and the net updates of each fold.
    """

    def __init__(self, plan: Plan, keyring: Keyring, scope: bytes = b"") -> None:
        self.plan = plan
        self.scope = scope
        self.switches = 0
        self._keyring = keyring
        self._budget = Budget(plan.budget)
        self._regime: Counts | Dense = Counts(plan.words)
        self._carry_over: State = {}  # From the last dense period.
        self._looked = False  # Whether a report has ever come from tables under these hashes.
        self._total = 0
        self._load = Load(plan.words)
        self._matching = Matching()
        self._last: Report | None = None

    def fold(self, accumulator: Accumulator) -> None:
        """Add one tick's updates, all or none."""
        plan = self.plan_for(accumulator)
        listed = plan.spread(accumulator.listed(plan.words))
        if accumulator.tables is None:
            self.add(listed)
            return
        unlisted = accumulator.unlisted
        self._check_limit(listed, unlisted)
        self.plan = plan
        self._dense().merge(accumulator.tables, unlisted, accumulator.intervals)
        self._total += unlisted.total
        self._load.widen(unlisted.mass)
        self._last = None
        if len(listed):
            self._dense().add([self._count(listed, sums(listed.deltas))])

    def plan_for(self, accumulator: Accumulator) -> Plan:
        """The plan under which these updates can be folded. Raises if there is none.

        An engine that holds no tables takes on the sizes of those that it is given.
        """
        plan, theirs = self.plan, accumulator.plan
        if theirs is not None and theirs.asks_the_same(plan) and not theirs.has_tables_of(plan):
            if theirs.budget != plan.budget:
                raise ValueError("these updates were summed in tables sized for another budget")
            if self.is_dense:
                raise ValueError(
                    "these updates were summed in tables of other sizes than those already here; "
                    "fold them into a monitor of their own, or before any other tables"
                )
            plan = replace(theirs, top=plan.top, at_least=plan.at_least)
        accumulator.check(plan, self._keyring, self.scope)
        if accumulator.has_wrapped:
            raise over_limit(accumulator.mass)
        return plan

    def add(self, updates: Batch) -> None:
        """Add net updates, all or none. A dense engine takes any, unless it `needs_netting`."""
        if not len(updates):
            return
        updates = self._admit(updates)
        if isinstance(self._regime, Dense):
            self._regime.add([updates])
        elif not self._regime.live and len(updates) > self.plan.exact_keys:
            # Nothing was counted before, so these are the counts. Sketch them without a hash table.
            self._go_dense(updates)
        else:
            self._regime.add(updates)
            self._regime = self._regime.compacted()
            if self._regime.live > self.plan.exact_keys:
                self._dense()

    def add_run(self, run: list[Batch]) -> None:
        """The same as `add` on each, but faster. The engine must be dense, and have `room`."""
        self._dense().add([self._admit(updates) for updates in run])

    def report(self, time: float | None = None) -> Report:
        """Asking again with no net update reveals nothing new and spends nothing."""
        if self._last is None:
            self._last = make_report(self.plan, *self._answer(), self._total, self._budget.left)
        return repeat(self._last, time)

    def bounds(self, key: Encoded) -> tuple[int, int]:
        """The least and the most that a key's count can be now, from public facts alone.

        The plan must be one for heavy hitters. `Plan.encode_one` gives the key.
        """
        if isinstance(self._regime, Counts):
            _, count = self._regime.find(key)
            return count, count
        return self._regime.intervals.bounds(key)  # type: ignore[union-attr]

    def to_accumulator(self, more: Batch | None = None) -> Accumulator:
        """A copy of all the counts, and of `more` updates, that another engine can fold.

        `Accumulator.under` suits it to an engine with another secret or scope.

        Raises:
            ValueError: The counts are in tables that would void the other engine's promise.
        """
        regime = self._regime
        listed = Counts.of(regime.net()) if isinstance(regime, Counts) else Counts(self.plan.words)
        if more is not None:
            listed.add(more)
        part = Accumulator.of(listed, self._keyring, self.scope)
        if isinstance(regime, Counts):
            return part
        if self.plan.hides_hashes and (self._looked or self._budget.forfeited):
            raise ValueError(
                "these counts are in hashed tables that have answered a report, which shows their "
                "hashes; fold the parts first, and ask only the whole for reports"
            )
        if self._matching.is_broken and regime.intervals:
            raise ValueError(
                "these counts broke the promise of deletions='matched' at a report, so their "
                "bounds are void; count each part under deletions='any'"
            )
        mass = abs(self._total) if self._holds_only_total else self._load.mass
        regime.add_to(part, Unlisted(self._total, mass, mass, float(mass), mass))
        return part

    def forget_counts(self) -> bool:
        """Set every count to zero, and keep what has been spent under this scope's hashes.

        Returns whether there is anything to keep. If not, a new engine would be no different.
        """
        if isinstance(self._regime, Dense):
            self._carry_over = self._regime.carry_over()
        self._regime, self._total, self._last = Counts(self.plan.words), 0, None
        self._load, self._matching = Load(self.plan.words), Matching()
        return bool(self._carry_over) or (self.switches > 0 and self.plan.needs_budget)

    def change_hashes(self, scope: bytes) -> None:
        """Go on under other hashes, as a fork must. Tables that exist already lose their label."""
        if self.is_dense and self.plan.sketches():
            self._budget.forfeited, self._last = True, None
        else:
            self.scope = scope

    def spent_at_least(self, reads: int) -> None:
        """Count reads that a replay under another release's policy did not make again."""
        if reads > self._budget.reads:
            self._budget.reads, self._last = reads, None

    def _admit(self, updates: Batch) -> Batch:
        """The updates as the regime takes them, or an error if they could pass the limit."""
        updates = self.plan.spread(updates)
        summed = sums(updates.deltas)
        if summed.mass > self.room:
            self._check_limit(updates, Unlisted())
        return self._count(updates, summed)

    def _count(self, updates: Batch, summed: Sums) -> Batch:
        """Count updates toward the total and the load, and drop what the plan does not keep."""
        if not self._holds_only_total:
            self._load.add(updates, summed)
        self._total += summed.total
        self._last = None
        return updates if self.plan.query.lists_keys else updates.without_originals()

    def _check_limit(self, updates: Batch, unlisted: Unlisted) -> None:
        """Raise if these net updates, with the unlisted ones, could take a count past the limit."""
        if self._holds_only_total:
            load = abs(self._total + sums(updates.deltas).total + unlisted.total)
        elif isinstance(self._regime, Counts):
            rows = self._regime.locate(updates.encoded)
            before = np.append(self._regime.values, 0)[rows]
            load = sums(self._regime.values).mass - sums(before).mass
            load += sums(before + updates.deltas).mass + unlisted.mass
        else:
            load = self._load.after(updates, unlisted.mass)
        if load > COUNT_LIMIT:
            raise over_limit(load)

    def _answer(self) -> tuple[Answer, Guarantee]:
        if isinstance(self._regime, Dense) and (counts := self._regime.exact_counts()) is not None:
            self._carry_over = self._regime.carry_over()
            self._switch(counts)
        plan, regime = self.plan, self._regime
        if isinstance(regime, Counts):
            self._matching.see_counts(plan, regime.values, at_report=True)
            return plan.query.answer_exactly(regime), "exact"
        answer = regime.answer(self._budget, self._matching, self._noise_seed, self._total)
        self._looked |= regime.has_looked
        # The total stays within the limit too, so that it fits the int64 of any sink.
        largest = max(regime.largest_count(), abs(self._total))
        self._load.bound = int(min(self._load.bound, largest))
        if answer.promised and plan.query.is_certain_unread and not regime.has_looked:
            return answer, "proven"
        is_promised = answer.promised and not self._budget.exhausted
        return answer, plan.guarantee if is_promised else "exhausted"

    @property
    def room(self) -> int:
        """Updates of this much mass are sure to be accepted."""
        room = COUNT_LIMIT - abs(self._total) if self._holds_only_total else self._load.room
        return room // self.plan.networks.levels if self.plan.networks else room

    @property
    def _holds_only_total(self) -> bool:
        return isinstance(self.plan.query, TotalQuery) and not self.plan.exact_keys

    @property
    def is_dense(self) -> bool:
        return isinstance(self._regime, Dense)

    @property
    def reads(self) -> int:
        return self._budget.reads

    @property
    def nbytes(self) -> int:
        return self._regime.nbytes + array_bytes(self._carry_over)

    @property
    def _hasher(self) -> Hasher:
        return self._keyring.hasher(self.plan.salted(self.scope))

    @property
    def _noise_seed(self) -> bytes:
        return self._keyring.derive(b"noise", self.plan.salted(self.scope))

    def _dense(self) -> Dense:
        if isinstance(self._regime, Counts):
            self._go_dense(self._regime.net())
        assert isinstance(self._regime, Dense)
        return self._regime

    def _go_dense(self, counts: Batch) -> None:
        self._switch(Dense(self.plan, counts, self._hasher, self._carry_over))
        self._carry_over = {}
        self._matching.see_counts(self.plan, counts.deltas, at_report=False)
        self._load = Load(self.plan.words)
        self._load.add(counts, sums(counts.deltas))

    def _switch(self, regime: Counts | Dense) -> None:
        self._regime = regime
        self.switches += 1

    def state(self) -> State:
        if isinstance(self._regime, Dense):
            regime = {"dense": self._regime.state()}
        else:
            regime = {"exact": self._regime.net().state(), "carry_over": self._carry_over}
        return {
            "secret": self._keyring.check,
            "plan": self.plan.state(),
            "scope": self.scope,
            "reads": self.reads,
            "switches": self.switches,
            "total": self._total,
            "load": self._load.state(),
            "looked": self._looked,
            "unmatched": self._matching.is_broken,
            "forfeited": self._budget.forfeited,
            **regime,
        }

    @classmethod
    def restore(cls, state: State, keyring: Keyring) -> Engine:
        if state["secret"] != keyring.check:
            raise StoredStateError("the stored state was made under a different secret")
        require(isinstance(state["scope"], bytes), "its scope is not bytes")
        engine = cls(Plan.restore(state["plan"]), keyring, state["scope"])
        engine._budget.reads, engine.switches = int(state["reads"]), int(state["switches"])
        engine._total, engine._looked = int(state["total"]), bool(state["looked"])
        engine._load.load(state["load"])
        engine._matching.is_broken = bool(state["unmatched"])
        engine._budget.forfeited = bool(state["forfeited"])
        if "dense" in state:
            engine._regime = Dense.restore(engine.plan, state["dense"], engine._hasher)
        else:
            engine._regime = Counts.of(Batch.restore(state["exact"], engine.plan.words))
            engine._carry_over = dict(state["carry_over"])
        return engine

    def to_bytes(self) -> bytes:
        return pack("engine", self.state())

    @classmethod
    def from_bytes(cls, data: bytes, keyring: Keyring) -> Engine:
        with well_formed():
            return cls.restore(unpack("engine", data), keyring)
