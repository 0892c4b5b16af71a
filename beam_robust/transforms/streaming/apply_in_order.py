"""Unbounded input: one stateful DoFn per stream and window folds ticks as the watermark passes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer

from beam_robust.robust.report import Report
from beam_robust.transforms.apply import ApplyTicks
from beam_robust.transforms.hints import with_rejected
from beam_robust.transforms.job import Job
from beam_robust.transforms.messages import LATE, REFUSED, Scope
from beam_robust.transforms.schedule import GLOBAL
from beam_robust.transforms.streaming.changelog import HEADER, LOG, SNAPSHOT, Changelog
from beam_robust.transforms.streaming.event_queue import (
    CLOCK,
    DISTANT,
    LATER,
    NEXT,
    SOON,
    EventTimeQueue,
)
from beam_robust.transforms.streaming.preaggregate import (
    Parcel,
    Part,
    PreAggregate,
    Route,
    join_accumulators,
    wake,
)

ALARM = beam.DoFn.TimerParam(TimerSpec("alarm", TimeDomain.WATERMARK))
RELAY = beam.DoFn.TimerParam(TimerSpec("relay", TimeDomain.WATERMARK))


def report_unbounded(pieces: beam.PCollection, job: Job) -> tuple[beam.PCollection, ...]:
    """The reports, the late updates and the refused ones."""
    parcels = pieces | "Route" >> beam.ParDo(Route(job)).with_output_types(tuple[int, Parcel])
    parts, late = with_rejected(parcels, "Collect", PreAggregate(job), Part, LATE)
    apply = ApplyInOrder(job)
    reports, refused = with_rejected(parts, "Fold", apply, tuple[bytes, Report], REFUSED)
    return reports, late, refused


class ApplyInOrder(ApplyTicks):
    def default_label(self) -> str:
        return "FoldInOrder"  # Part of the step's name, which an updated job must keep.

    def process(
        self,
        element: Part,
        alarm: Any = ALARM,
        relay: Any = RELAY,
        clock: Any = CLOCK,
        next_: Any = NEXT,
        soon: Any = SOON,
        later: Any = LATER,
        distant: Any = DISTANT,
        # Under --runtime_type_check, Beam knows only of the state that `process` names.
        header: Any = HEADER,
        snapshot: Any = SNAPSHOT,
        log: Any = LOG,
    ) -> Iterable[Any]:
        scope, (tick, chunk) = element
        queue = EventTimeQueue(self.job.schedule.step, clock, next_, soon, later, distant)
        late = tick <= queue.now
        if late:  # A released report never changes.
            tick = self.job.schedule.tick_after(Scope.from_bytes(scope).span, queue.now)
        queue.add(tick, chunk)
        wake(relay if late else alarm, tick)
        return ()

    @on_timer(ALARM.timer_spec)
    def end_tick(
        self,
        scope: Any = beam.DoFn.KeyParam,
        tag: Any = beam.DoFn.DynamicTimerTagParam,
        relay: Any = RELAY,
        clock: Any = CLOCK,
        next_: Any = NEXT,
        soon: Any = SOON,
        later: Any = LATER,
        distant: Any = DISTANT,
        header: Any = HEADER,
        snapshot: Any = SNAPSHOT,
        log: Any = LOG,
    ) -> Iterator[Any]:
        schedule, span = self.job.schedule, Scope.from_bytes(scope).span
        expiry = schedule.expiry(span)
        queue = EventTimeQueue(schedule.step, clock, next_, soon, later, distant)
        changelog = Changelog(header, snapshot, log)
        waiting: list[bytes] = []
        for tick, entries in queue.advance(int(tag)):
            stored, waiting = join_accumulators(waiting + entries)
            if stored:
                accumulator = self.merge(stored)
                engine = changelog.open(self.job, self.keyring, scope)
                if (yield from self.release(engine, accumulator, tick)) and tick < expiry:
                    changelog.record(engine, accumulator, schedule.report_time(tick))
        # Only a late accumulator can be caught halfway. Its next chunk sets another alarm.
        for chunk in waiting:
            queue.add(schedule.tick_after(span, queue.now), chunk)
        if queue.now >= expiry and not waiting:
            queue.clear()
            changelog.clear()
        elif span != GLOBAL:
            wake(relay, expiry)

    @on_timer(RELAY.timer_spec)
    def set_alarm(
        self,
        tag: Any = beam.DoFn.DynamicTimerTagParam,
        alarm: Any = ALARM,
    ) -> None:
        # BundleBasedDirectRunner does not hold the watermark for the shards' timers. So an alarm
        # for a tick that they have yet to end goes through this timer, which lets them go first.
        wake(alarm, int(tag))
