"""The one engine behind the monitors, the Beam transforms and the attacks: fold, then report."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.budget import Budget
from beam_robust.robust.engine.dense import Dense
from beam_robust.robust.engine.reporting import make_report, repeat
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Guarantee, Report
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
from beam_robust.updates.keyring import Hasher, Keyring
from beam_robust.updates.magnitudes import COUNT_LIMIT, over_limit, sums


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
        self._regime = self._empty()
        self._carry_over: State = {}  # From the last dense period.
        self._total = 0
        self._load = 0  # A public bound on the counts, which keeps every counter from wrapping.
        self._last: Report | None = None

    def fold(self, accumulator: Accumulator) -> None:
        """Add one tick's updates, all or none."""
        plan = self.plan_for(accumulator)
        listed = accumulator.listed(plan.words)
        if accumulator.tables is not None:
            load = self._load + accumulator.unlisted.mass + sums(listed.deltas).mass
            if load > COUNT_LIMIT:
                raise over_limit(load)
            self.plan = plan
            self._dense().merge(accumulator.tables, accumulator.unlisted)
            self._total += accumulator.unlisted.total
            self._load += accumulator.unlisted.mass
            self._last = None
        self.add(listed)

    def plan_for(self, accumulator: Accumulator) -> Plan:
        """The plan under which these updates can be folded. Raises if there is none.

        An engine that holds no tables takes on the sizes of those that it is given.
        """
        plan = self.plan
        if accumulator.plan is not None and accumulator.plan.asks_the_same(plan):
            if accumulator.plan.budget != plan.budget:
                raise ValueError("these updates were summed in tables sized for another budget")
            if self.is_dense and accumulator.plan.query != plan.query:
                raise ValueError(
                    "these updates were summed in tables of other sizes than those already here; "
                    "fold them into a monitor of their own, or before any other tables"
                )
            plan = replace(accumulator.plan, top=plan.top)
        accumulator.check(plan, self._keyring, self.scope)
        if accumulator.has_wrapped:
            raise over_limit(accumulator.mass)
        return plan

    def add(self, updates: Batch) -> None:
        """Add updates, all or none: each key once and no zeros, unless `takes_any_updates`."""
        if not len(updates):
            return
        updates = self._admit(updates)
        if isinstance(self._regime, Dense):
            self._regime.add([updates])
        elif not self._regime.live and len(updates) > self.plan.exact_keys:
            self._go_dense(updates)  # These are the counts: skip the table.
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

    def forget_counts(self) -> bool:
        """Set every count to zero, and keep what has been spent under this scope's hashes.

        Returns whether there is anything to keep. If not, a new engine would be no different.
        """
        if isinstance(self._regime, Dense):
            self._carry_over = self._regime.carry_over()
        self._regime, self._total, self._load, self._last = self._empty(), 0, 0, None
        return bool(self._carry_over) or (self.switches > 0 and self.plan.needs_budget)

    def change_hashes(self, scope: bytes) -> None:
        """Go on under other hashes, as a fork must. Tables that exist already lose their label."""
        if self.is_dense and self.plan.sketches():
            self._budget.forfeited, self._last = True, None
        else:
            self.scope = scope
            for derived in "_hasher", "_noise_seed":
                vars(self).pop(derived, None)

    def spent_at_least(self, reads: int) -> None:
        """Count reads that a replay under another release's policy did not make again."""
        if reads > self._budget.reads:
            self._budget.reads, self._last = reads, None

    def _admit(self, updates: Batch) -> Batch:
        """Count updates toward the total and the limit, and drop what the plan does not keep."""
        total, mass, _ = sums(updates.deltas)
        self._load = self._load + mass if mass <= self.room else self.load_after(updates)
        self._total += total
        self._last = None
        return updates if self.plan.query.lists_keys else updates.without_originals()

    def _answer(self) -> tuple[Answer, Guarantee]:
        if isinstance(self._regime, Dense) and (counts := self._regime.exact_counts()) is not None:
            self._carry_over = self._regime.carry_over()
            self._switch(counts)
        if isinstance(self._regime, Counts):
            return self.plan.query.answer_exactly(self._regime), "exact"
        answer = self._regime.answer(self._budget, self._noise_seed, self._total)
        if not answer.promised or self._budget.exhausted:
            guarantee: Guarantee = "exhausted"
        else:
            guarantee = self.plan.guarantee
        # The total stays within the limit too, so that it fits the int64 of any sink.
        self._load = int(min(self._load, max(self._regime.largest_count(), abs(self._total))))
        return answer, guarantee

    @property
    def room(self) -> int:
        """Updates of this much mass are sure to be accepted."""
        return COUNT_LIMIT - self._load

    def load_after(self, updates: Batch) -> int:
        """The bound on the counts after these net updates. Raises if it would pass the limit."""
        load = self._load + sums(updates.deltas).mass
        if isinstance(self._regime, Counts):
            rows = self._regime.locate(updates.encoded)
            before = np.append(self._regime.values, 0)[rows]
            load = sums(self._regime.values).mass - sums(before).mass
            load += sums(before + updates.deltas).mass
        if load > COUNT_LIMIT:
            raise over_limit(load)
        return load

    @property
    def is_dense(self) -> bool:
        return isinstance(self._regime, Dense)

    @property
    def takes_any_updates(self) -> bool:
        """Whether updates need not be netted first."""
        return self.plan.is_one_way and self.is_dense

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

    def _empty(self) -> Counts | Dense:
        counts = Counts(self.plan.words)
        return (
            Dense(self.plan, counts.net(), self._hasher, {}) if self.plan.starts_dense else counts
        )

    def _dense(self) -> Dense:
        if isinstance(self._regime, Counts):
            self._go_dense(self._regime.net())
        assert isinstance(self._regime, Dense)
        return self._regime

    def _go_dense(self, counts: Batch) -> None:
        self._switch(Dense(self.plan, counts, self._hasher, self._carry_over))
        self._carry_over = {}

    def _switch(self, regime: Counts | Dense) -> None:
        self._regime = regime
        self.switches += 1

    def state(self) -> State:
        if isinstance(self._regime, Dense):
            regime = {"dense": self._regime.state()}
        else:
            regime = {"exact": self._regime.net().state(), "legacy": self._carry_over}
        return {
            "secret": self._keyring.check,
            "plan": self.plan.state(),
            "scope": self.scope,
            "reads": self.reads,
            "switches": self.switches,
            "total": self._total,
            "load": self._load,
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
        engine._total, engine._load = int(state["total"]), int(state["load"])
        engine._budget.forfeited = bool(state["forfeited"])
        if "dense" in state:
            engine._regime = Dense.restore(engine.plan, state["dense"], engine._hasher)
        else:
            engine._regime = Counts.of(Batch.restore(state["exact"], engine.plan.words))
            engine._carry_over = dict(state["legacy"])
        return engine

    def to_bytes(self) -> bytes:
        return pack("engine", self.state())

    @classmethod
    def from_bytes(cls, data: bytes, keyring: Keyring) -> Engine:
        with well_formed():
            return cls.restore(unpack("engine", data), keyring)
