"""The last stateful step: one engine per stream and window takes ticks as the watermark passes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.timeline.schedule import END_OF_TIME, GLOBAL, Span
from beam_robust.robust.timeline.scope import Scope
from beam_robust.robust.timeline.series import Series, Step
from beam_robust.transforms import metrics
from beam_robust.transforms.apply import ApplyStage
from beam_robust.transforms.messages import CLOSED, LATE
from beam_robust.transforms.streaming.changelog import CHANGELOG_STATE, Changelog
from beam_robust.transforms.streaming.event_queue import QUEUE_STATE, EventTimeQueue
from beam_robust.transforms.streaming.late_log import late_log
from beam_robust.transforms.streaming.limits import fitted, rejected_size, report_size
from beam_robust.transforms.streaming.results import (
    Result,
    ShardOutput,
    is_pool,
    join_results,
    scope_of,
)
from beam_robust.transforms.streaming.stateful import (
    Cells,
    QueueStage,
    time_of,
    timer_tag,
    wake,
    with_cells,
)

_ALARM, _RELAY = (TimerSpec(name, TimeDomain.WATERMARK) for name in ("alarm", "relay"))
_TIMERS = {"alarm": beam.DoFn.TimerParam(_ALARM), "relay": beam.DoFn.TimerParam(_RELAY)}
_CELLS = {**_TIMERS, **QUEUE_STATE, **CHANGELOG_STATE}
_IDLE = "idle"  # Marks the timer of `expire_after`, which moves with every tick.
_UNUSED = Cells(read=lambda: None)  # In place of a cell that is known to be empty.


def _cannot_start(results: list[Result], span: Span, changelog: Changelog) -> bool:
    """Whether these results would start a series, though all of them follow another.

    If a window closed while the input was idle, the watermark waits for no shard. Each result could
    then start a series, report its part and leave no trace. So only the first from the stream's own
    shard does. The others wait while the window is open.
    """
    follow = bool(results) and all(result.follows for result in results)
    return follow and span != GLOBAL and changelog.last_tick is None


class ApplyInOrder(ApplyStage, QueueStage):
    """Applies each tick once all shards have ended it, stores the engine and emits the report.

    Its key is a scope, or else a pool of scopes that have only one tick and so store no engine.
    """

    name_of, compacts = scope_of, False

    def default_label(self) -> str:
        return "FoldInOrder"  # Runners find stored state by this name.

    def open_queue(self, key: bytes, cells: Cells) -> EventTimeQueue:
        if is_pool(key):  # It never writes these, and each read would be a message.
            cells.clock = cells.header = _UNUSED
        return super().open_queue(key, cells)

    @with_cells(_CELLS)
    def process(self, element: ShardOutput, *, cells: Cells) -> Iterable[Any]:
        key, (tick, chunk) = element
        with self.queue(key, cells) as queue:
            if late := tick <= queue.now:  # A released report never changes.
                tick = self.job.schedule.tick_after(Scope.from_bytes(key).span, queue.now)
            queue.add(tick, chunk)
        if queue.is_new_alarm(tick):
            wake(cells.relay if late else cells.alarm, tick)
        return ()

    @on_timer(_ALARM)
    @with_cells(_CELLS)
    def end_tick(
        self,
        key: Any = beam.DoFn.KeyParam,
        tag: Any = beam.DoFn.DynamicTimerTagParam,
        *,
        cells: Cells,
    ) -> Iterator[Any]:
        span = Scope.from_bytes(key).span
        with self.firing(key, tag, cells) as queue:
            changelog = Changelog(cells, self.job, self.secret, queue.limit)
            watched = self._series(key, changelog).end
            for tick, pooled, entries in queue.advance(time_of(tag)):
                if tick > queue.now:
                    for entry in queue.paced(entries):
                        queue.keep(tick, entry)
                    continue
                results, rest = join_results(entries, changelog.origins)
                waits = False
                if _cannot_start(results, span, changelog):
                    if waits := self.job.schedule.tick_for(span, tick, queue.now) is not None:
                        rest = entries
                    else:
                        yield from self._turn_away(results, queue)
                    results = []
                # A late result can also be caught halfway. Its other chunks come in later ticks.
                for entry in queue.paced(rest):
                    queue.keep(later := self.job.schedule.tick_after(span, queue.now), entry)
                    if tick < queue.now or waits:
                        wake(cells.relay, later)
                for step in self._steps(scope := pooled or key, changelog, tick, results):
                    yield from self._store(scope, step, results, changelog, queue)
            for step in self._series(key, changelog).run([], queue.now):
                yield from self._store(key, step, [], changelog, queue)

            ending = self.job.ending
            if (end := self._series(key, changelog).end) is None:
                queue.clear_if_empty()
            elif ending.expire_after:
                if watched is not None and watched != end:
                    cells.relay.clear(dynamic_timer_tag=timer_tag(watched, _IDLE))
                wake(cells.relay, end, _IDLE)
            elif ending.final or end < END_OF_TIME:
                wake(cells.relay, end)

    @on_timer(_RELAY)
    @with_cells(_TIMERS)
    def set_alarm(self, tag: Any = beam.DoFn.DynamicTimerTagParam, *, cells: Cells) -> None:
        # BundleBasedDirectRunner does not hold the watermark for the shards' timers. So an alarm
        # for a tick that they have yet to end goes through this timer, which lets them go first.
        wake(cells.alarm, time_of(tag))

    def _turn_away(self, results: list[Result], queue: EventTimeQueue) -> Iterator[Any]:
        sums = (Accumulator.from_bytes(result.accumulator) for result in results)
        late = [rejected for updates in sums for rejected in self.listed(updates, CLOSED)]
        if not self.job.dead_letters:
            metrics.late.inc(len(late))
            late_log.note(len(late))
            return
        for rejected in queue.paced(late, rejected_size):
            metrics.late.inc()
            yield TaggedOutput(LATE, rejected)

    def _series(self, scope: bytes, changelog: Changelog) -> Series:
        return self.series(scope, lambda: changelog.open(scope), changelog.last_tick)

    def _steps(
        self, scope: bytes, changelog: Changelog, tick: int, results: list[Result]
    ) -> Iterator[Step]:
        if unfinished := changelog.unfinished():
            yield unfinished
        elif results:
            series = self._series(scope, changelog)
            updates = self.merge(((r.accumulator, r.seal) for r in results), series)
            yield from series.run([(tick, updates)], tick - 1)

    def _store(
        self,
        scope: bytes,
        step: Step,
        results: list[Result],
        changelog: Changelog,
        queue: EventTimeQueue,
    ) -> Iterator[Any]:
        """Store a step, and only then emit its report."""
        if step.refusal:
            yield from map(self.refuse, queue.paced(self.rejected(step), rejected_size))
            expiry = self.job.schedule.expiry(Scope.from_bytes(scope).span)
            if changelog.last_tick is None and step.tick < expiry < END_OF_TIME:
                changelog.record(step, [], 0)  # The series starts all the same, for what follows.
            return
        step = fitted(step, self.job, self.secret)
        emitted = report_size(step.report) + len(scope) if step.report else 0
        origins = [result.origin for result in results if result.origin and step.updates]
        changelog.record(step, origins, emitted)
        yield from self.emit(scope, step)
