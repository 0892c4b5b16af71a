"""What bounded and unbounded input share at the end: a series' steps become Beam's outputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from apache_beam.pvalue import TaggedOutput
from apache_beam.utils.windowed_value import WindowedValue

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.timeline.scope import Scope
from beam_robust.robust.timeline.series import Series, Step
from beam_robust.transforms import metrics
from beam_robust.transforms.combine import plan_of
from beam_robust.transforms.job import Stage, at_end_of
from beam_robust.transforms.messages import REFUSED, Rejected


class ApplyStage(Stage):
    """The base of the steps that are labelled ``Fold`` in a job graph."""

    def series(
        self, scope: bytes, stored: Callable[[], Engine] | None = None, last_tick: int | None = None
    ) -> Series:
        """The series of a scope, from its start or from a stored engine."""
        job, span = self.job, Scope.from_bytes(scope).span
        open_engine = stored or (lambda: Engine(job.plan, self.secret.keyring, scope))
        return Series(job.schedule, job.ending, span, open_engine, last_tick)

    def merge(self, sums: Iterable[tuple[bytes, bytes]], series: Series) -> Accumulator:
        """The shards' stored accumulators, each with its seal, as one.

        Pass them in the order of their shards. The sum may become dense on the way, and which
        updates are still listed then depends on the order.
        """
        accumulators = []
        for stored, seal in sums:
            self.secret.accept(seal)
            accumulators.append(Accumulator.from_bytes(stored))
        merged, *others = accumulators
        engine = series.engine
        plan = plan_of(accumulators, engine.plan)
        if (
            plan.deletions == self.job.settings.get("deletions") == "matched"
            and not engine.is_dense
        ):
            # Windows are planned for any deletions, but stored tables may take the user's word.
            engine.plan = replace(plan, top=engine.plan.top, at_least=engine.plan.at_least)
        for accumulator in others:
            merged.merge(accumulator, plan, self.secret.keyring)
        return merged

    def emit(self, scope: bytes, step: Step) -> list[WindowedValue]:
        """The step's report, if it has one."""
        if step.report is None:
            return []
        metrics.reports.inc()
        metrics.reads.inc(step.reads)
        metrics.switches.inc(step.switches)
        metrics.exhausted.inc(int(step.report.guarantee == "exhausted"))
        return [at_end_of(min(step.tick, Scope.from_bytes(scope).span[1]), (scope, step.report))]

    def rejected(self, step: Step) -> list[Rejected]:
        """The updates of a tick that was refused. Without side outputs, the bundle fails."""
        if step.refusal is None or (updates := step.updates) is None:
            return []
        if not self.job.dead_letters:
            raise step.refusal
        return self.listed(updates, f"its tick was refused: {step.refusal}")

    def listed(self, updates: Accumulator, reason: str) -> list[Rejected]:
        """A sum as the elements of a side output."""
        scope = Scope.from_bytes(updates.scope)
        if updates.is_dense or updates.has_wrapped:
            reason += " (its updates are too many or large to list)"
            return [Rejected.of_update(scope, None, reason)]
        return Rejected.of_batch(scope, updates.listed(self.job.plan.words), reason)

    def refuse(self, rejected: Rejected) -> TaggedOutput:
        metrics.refused.inc()
        return TaggedOutput(REFUSED, rejected)
