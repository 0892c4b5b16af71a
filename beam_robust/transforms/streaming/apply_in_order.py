"""The last stateful step: one engine per stream and window takes ticks as the watermark passes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer

from beam_robust.transforms.apply import Applied, ApplyStage, TickRefusedError
from beam_robust.transforms.messages import Scope
from beam_robust.transforms.schedule import END_OF_TIME
from beam_robust.transforms.streaming.changelog import CHANGELOG_STATE, Change, Changelog
from beam_robust.transforms.streaming.event_queue import QUEUE_STATE, EventTimeQueue
from beam_robust.transforms.streaming.limits import (
    WriteLimit,
    fit_report,
    rejected_size,
    report_size,
)
from beam_robust.transforms.streaming.preaggregate import ShardOutput
from beam_robust.transforms.streaming.results import Result, join_results
from beam_robust.transforms.streaming.stateful import (
    Cells,
    StatefulStage,
    time_of,
    timer_tag,
    wake,
    with_cells,
)

_ALARM, _RELAY = (TimerSpec(name, TimeDomain.WATERMARK) for name in ("alarm", "relay"))
_TIMERS = {"alarm": beam.DoFn.TimerParam(_ALARM), "relay": beam.DoFn.TimerParam(_RELAY)}
_CELLS = {**_TIMERS, **QUEUE_STATE, **CHANGELOG_STATE}
_IDLE = "idle"  # Marks the timer of `expire_after`, which moves with every tick.


class ApplyInOrder(ApplyStage, StatefulStage):
    """Applies each tick once all shards have ended it, stores the engine and emits the report.

    In a job graph it is the step ``Fold``. Runners find its state by that label and the one below.
    """

    def default_label(self) -> str:
        return "FoldInOrder"  # Runners find stored state by this name.

    @with_cells(_CELLS)
    def process(self, element: ShardOutput, *, cells: Cells) -> Iterable[Any]:
        scope, (tick, chunk) = element
        with EventTimeQueue(cells, self.job.schedule.step, self.limits[scope]) as queue:
            if late := tick <= queue.now:  # A released report never changes.
                tick = self.job.schedule.tick_after(Scope.from_bytes(scope).span, queue.now)
            queue.add(tick, chunk)
        wake(cells.relay if late else cells.alarm, tick)
        return ()

    @on_timer(_ALARM)
    @with_cells(_CELLS)
    def end_tick(
        self,
        scope: Any = beam.DoFn.KeyParam,
        tag: Any = beam.DoFn.DynamicTimerTagParam,
        *,
        cells: Cells,
    ) -> Iterator[Any]:
        job, span = self.job, Scope.from_bytes(scope).span
        with (
            self.firing(scope, tag, cells.alarm) as limit,
            EventTimeQueue(cells, job.schedule.step, limit) as queue,
        ):
            changelog = Changelog(cells, job, self.secret, limit, queue.now)
            watched = changelog.last_tick
            for tick, _, entries in queue.advance(time_of(tag)):
                if tick > queue.now:
                    for entry in queue.paced(entries):
                        queue.keep(tick, entry)
                    continue
                if changelog.last_tick is not None and tick > job.end(span, changelog.last_tick):
                    yield from self._close(scope, changelog, limit)
                results, rest = join_results(entries, changelog.origins)
                # Only a late result can be caught halfway. Its other chunks come in later ticks.
                for entry in queue.paced(rest):
                    queue.keep(later := job.schedule.tick_after(span, queue.now), entry)
                    if tick < queue.now:
                        wake(cells.relay, later)
                if results:
                    yield from self._take(scope, tick, results, queue, changelog, limit)

            if changelog.last_tick is not None and queue.now >= job.end(span, changelog.last_tick):
                yield from self._close(scope, changelog, limit)
            if changelog.last_tick is None:
                queue.clear_if_empty()
            elif job.expire_after:
                if watched not in (None, changelog.last_tick):
                    cells.relay.clear(dynamic_timer_tag=timer_tag(job.end(span, watched), _IDLE))
                wake(cells.relay, job.end(span, changelog.last_tick), _IDLE)
            elif job.final or job.schedule.expiry(span) < END_OF_TIME:
                wake(cells.relay, job.schedule.expiry(span))

    @on_timer(_RELAY)
    @with_cells(_TIMERS)
    def set_alarm(self, tag: Any = beam.DoFn.DynamicTimerTagParam, *, cells: Cells) -> None:
        # BundleBasedDirectRunner does not hold the watermark for the shards' timers. So an alarm
        # for a tick that they have yet to end goes through this timer, which lets them go first.
        wake(cells.alarm, time_of(tag))

    def _take(
        self,
        scope: bytes,
        tick: int,
        results: list[Result],
        queue: EventTimeQueue,
        changelog: Changelog,
        limit: WriteLimit,
    ) -> Iterator[Any]:
        """Apply one tick, store it, and only then emit its report."""
        is_last = tick >= self.job.schedule.expiry(Scope.from_bytes(scope).span)
        for result in results:
            self.secret.accept(result.seal)
        if (change := changelog.unfinished()) is None:
            engine = changelog.open(scope)
            accumulator = self.merge([result.accumulator for result in results], engine)
            try:
                applied = self.apply(engine, accumulator, tick)
            except TickRefusedError as refusal:
                yield from map(self.refuse, queue.paced(refusal.rejected, rejected_size))
                return
            change = Change(engine, applied)
            if not is_last:
                change = changelog.change(engine, accumulator, applied)
        assert change.applied is not None
        applied, nbytes = self._fitted(scope, change.applied)
        if is_last:
            limit.use(nbytes)
            changelog.clear()
        else:
            changelog.record(change, [r.origin for r in results if r.origin], nbytes)
        yield self.emit(scope, applied)

    def _close(self, scope: bytes, changelog: Changelog, limit: WriteLimit) -> Iterator[Any]:
        """End a window, or a stream that has been idle for too long."""
        applied, nbytes, tombstone = None, 0, None
        if self.job.final or self.job.expire_after:
            engine = changelog.open(scope)
            if self.job.final:
                assert changelog.last_tick is not None
                applied, nbytes = self._fitted(scope, self.last(engine, changelog.last_tick))
            if self.job.expire_after and engine.forget_counts():
                tombstone = Change(engine)
        if tombstone:
            changelog.record(tombstone, emitted=nbytes)
        else:
            limit.use(nbytes)
            changelog.clear()
        if applied:
            yield self.emit(scope, applied)

    def _fitted(self, scope: bytes, applied: Applied) -> tuple[Applied, int]:
        """A report that the runner can take, and its size."""
        if self.job.on_dataflow:
            report = fit_report(applied.report, self.job.plan, self.secret.keyring)
            applied = applied._replace(report=report)
        return applied, report_size(applied.report) + len(scope)
