"""The step that bounded and unbounded input share: apply one tick, then emit one report."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from apache_beam.pvalue import TaggedOutput
from apache_beam.utils.windowed_value import WindowedValue

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.report import Report
from beam_robust.transforms import metrics
from beam_robust.transforms.combine import plan_of
from beam_robust.transforms.job import Stage, at_end_of
from beam_robust.transforms.messages import REFUSED, Rejected, Scope
from beam_robust.transforms.schedule import END_OF_TIME


class Applied(NamedTuple):
    """A report that is yet to be emitted, and what it cost."""

    tick: int
    report: Report
    reads: int
    switches: int


class TickRefusedError(Exception):
    """The tick would pass the limit on counts, and its updates belong on the side output."""

    def __init__(self, rejected: list[Rejected]) -> None:
        super().__init__()
        self.rejected = rejected


class ApplyStage(Stage):
    """The base of `ApplyInOrder` and of its twin for bounded input."""

    def merge(self, stored: Iterable[bytes], engine: Engine) -> Accumulator:
        """The results of all shards as one.

        Pass them in the order of their shards. The sum may become dense on the way, and which
        updates are still listed then depends on the order.
        """
        merged, *others = accumulators = list(map(Accumulator.from_bytes, stored))
        plan = plan_of(accumulators, engine.plan)
        for accumulator in others:
            merged.merge(accumulator, plan, self.secret.keyring)
        return merged

    def apply(self, engine: Engine, accumulator: Accumulator, tick: int) -> Applied:
        reads, switches = engine.reads, engine.switches
        try:
            engine.fold(accumulator)
        except OverflowError as error:
            if not self.job.dead_letters:
                raise
            raise TickRefusedError(self._rejected(accumulator, error)) from error
        report = engine.report(self.job.schedule.report_time(tick))
        if self.job.final and tick >= self.job.schedule.expiry(Scope.from_bytes(engine.scope).span):
            report = replace(report, final=True)
        return Applied(tick, report, engine.reads - reads, engine.switches - switches)

    def last(self, engine: Engine, last_tick: int) -> Applied:
        """The final report on a scope that ends with no update in its last tick."""
        end, reads = self.job.end(Scope.from_bytes(engine.scope).span, last_tick), engine.reads
        time = self.job.schedule.report_time(last_tick if end == END_OF_TIME else end)
        return Applied(end, replace(engine.report(time), final=True), engine.reads - reads, 0)

    def emit(self, scope: bytes, applied: Applied) -> WindowedValue:
        metrics.reports.inc()
        metrics.reads.inc(applied.reads)
        metrics.switches.inc(applied.switches)
        metrics.exhausted.inc(int(applied.report.guarantee == "exhausted"))
        time = min(applied.tick, Scope.from_bytes(scope).span[1])
        return at_end_of(time, (scope, applied.report))

    def refuse(self, rejected: Rejected) -> TaggedOutput:
        metrics.refused.inc()
        return TaggedOutput(REFUSED, rejected)

    def _rejected(self, accumulator: Accumulator, error: Exception) -> list[Rejected]:
        scope, reason = Scope.from_bytes(accumulator.scope), f"its tick was refused: {error}"
        if accumulator.is_dense or accumulator.has_wrapped:
            return [scope.rejected(None, f"{reason} (its updates are too many or large to list)")]
        return scope.all_rejected(accumulator.listed(self.job.plan.words), reason)
