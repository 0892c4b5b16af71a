"""The dense regime: the tables, what is publicly known of them, and the way back to exact."""

from __future__ import annotations

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.budget import Budget
from beam_robust.robust.engine.matching import Matching
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.intervals import Intervals
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher


class Dense:
    """Every update goes to the tables, which are secret, and to the tracker, which is public.

    Only the gate reads the tables.
    """

    def __init__(self, plan: Plan, counts: Batch, hasher: Hasher, carry_over: State) -> None:
        """Start from the true counts, and from what the last dense period left, if any."""
        self._plan = plan
        self._hasher = hasher
        self._tables = Tables(plan.sketches())
        self._tables.update(counts, hasher)
        self._gate = Gate(self._tables, hasher)
        self._tracker = plan.query.track(counts, hasher)
        if carry_over:
            self._tracker.inherit(carry_over)
        self._excess = len(counts) - plan.exact_keys  # At least this many keys too many are live.

    def add(self, run: list[Batch]) -> None:
        """The tables take several batches of net updates as one, and then on two cores."""
        together = Batch.joined(run) if len(run) > 1 else run[0]
        self._tables.update(together, self._hasher, in_parallel=len(run) > 1)
        for updates in run:
            self._tracker.follow(updates)
            self._excess -= len(updates)

    def merge(self, tables: Tables, unlisted: Unlisted, intervals: Intervals | None) -> None:
        """Add the updates that an accumulator no longer lists."""
        self._tables.merge(tables)
        self._tracker.widen(unlisted)
        if self.intervals and intervals:
            self.intervals.merge(intervals)
        self._excess -= unlisted.keys

    def add_to(self, accumulator: Accumulator, counts: Unlisted) -> None:
        """The reverse of `merge`, with bounds on all the counts together."""
        accumulator.add_tables(self._plan, self._tables, counts, self.intervals)

    def answer(self, budget: Budget, matching: Matching, noise_seed: bytes, total: int) -> Answer:
        """Answer from public facts when they suffice, and otherwise from the sketches."""
        plan, tracker = self._plan, self._tracker
        is_faulty = matching.finds_fault(plan, tracker, total)
        matching.narrow(plan, tracker)
        if not is_faulty and not tracker.settled():
            self._gate.open(noise_seed, budget.reads)
            tracker.consult(self._gate)
            if self._gate.paid:
                budget.spend()
            budget.forfeited |= tracker.is_over_limit()
            is_faulty = matching.finds_fault(plan, tracker, total)
            matching.narrow(plan, tracker)
        is_void = is_faulty or matching.is_broken or self._gate.refuted
        return tracker.answer()._replace(promised=False) if is_void else tracker.answer()

    @property
    def intervals(self) -> Intervals | None:
        return self._tracker.intervals

    @property
    def has_looked(self) -> bool:
        """Whether anything that the tracker knows has come from a secret table."""
        return self._gate.looked

    def exact_counts(self) -> Counts | None:
        """The true counts, if and only if at most `exact_keys` are live."""
        if not self._plan.recovery_capacity or self._excess > 0 or self._tracker.surely_dense():
            return None
        live = self._gate.recover()
        least = self._plan.recovery_capacity + 1 if live is None else len(live)
        self._excess = least - self._plan.exact_keys
        if live is None or self._excess > 0:
            return None
        counts = Counts.of(live)
        for originals in self._tracker.original_keys():
            counts.keep_originals(originals)
        return counts

    def carry_over(self) -> State:
        """What the next dense period must know, since it will use the same hashes."""
        return self._tracker.carry_over()

    def largest_count(self) -> float:
        """A public bound on every counter."""
        return self._tracker.largest_count()

    @property
    def nbytes(self) -> int:
        return self._tables.nbytes + self._tracker.nbytes

    def state(self) -> State:
        parts = {"tables": self._tables.state(), "tracker": self._tracker.state()}
        return {**parts, "gate": self._gate.state(), "excess": self._excess}

    @classmethod
    def restore(cls, plan: Plan, state: State, hasher: Hasher) -> Dense:
        dense = cls(plan, Counts(plan.words).net(), hasher, {})
        dense._tables.load(state["tables"], hasher)
        dense._tracker.load(state["tracker"], dense._tables)
        dense._gate.load(state["gate"])
        dense._excess = int(state["excess"])
        return dense
