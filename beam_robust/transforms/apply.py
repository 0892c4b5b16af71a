"""The step that bounded and unbounded input share: fold one tick, then release one report."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from typing import Any

from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.transforms import metrics
from beam_robust.transforms.job import Stage
from beam_robust.transforms.messages import REFUSED, Rejected, Scope


class ApplyTicks(Stage):
    def merge(self, stored: Iterable[bytes]) -> Accumulator:
        """All shards of a tick as one, so that reports do not depend on how it was sharded."""
        accumulators = map(Accumulator.from_bytes, stored)
        merged = next(accumulators)
        for accumulator in accumulators:
            merged.merge(accumulator, self.job.plan, self.keyring)
        return merged

    def release(
        self, engine: Engine, accumulator: Accumulator, tick: int
    ) -> Generator[Any, None, bool]:
        """Yield the tick's report, or its dead letters. Return whether the engine took it."""
        scope = Scope.from_bytes(accumulator.scope)
        reads, switches = engine.reads, engine.switches
        try:
            engine.fold(accumulator)
        except OverflowError as error:
            if not self.job.dead_letters:
                raise
            for letter in self._dead_letters(accumulator, f"its tick was refused: {error}"):
                metrics.refused.inc()
                yield TaggedOutput(REFUSED, letter)
            return False
        report = engine.report(self.job.schedule.report_time(tick))
        metrics.reports.inc()
        metrics.reads.inc(engine.reads - reads)
        metrics.switches.inc(engine.switches - switches)
        metrics.exhausted.inc(int(report.guarantee == "exhausted"))
        time = Timestamp(micros=min(tick, scope.span[1]) - 1)
        yield GlobalWindows.windowed_value((accumulator.scope, report), time)
        return True

    def _dead_letters(self, accumulator: Accumulator, reason: str) -> list[Rejected]:
        scope = Scope.from_bytes(accumulator.scope)
        if accumulator.is_dense or accumulator.has_wrapped:
            return [scope.rejected(None, f"{reason} (its updates are too many or large to list)")]
        return scope.all_rejected(accumulator.listed(self.job.plan.words), reason)
