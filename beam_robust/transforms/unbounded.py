"""Unbounded input: one stateful DoFn per stream and window folds ticks as the watermark passes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer

from beam_robust.robust.report import Report
from beam_robust.transforms.agenda import CLOCK, DISTANT, LATER, NEXT, SOON, Agenda
from beam_robust.transforms.collect import Collect, Parcel, Part, Route, join_partials, wake
from beam_robust.transforms.fold import Fold
from beam_robust.transforms.job import Job
from beam_robust.transforms.journal import HEADER, LOG, SNAPSHOT, Journal
from beam_robust.transforms.messages import LATE, REFUSED, Scope
from beam_robust.transforms.schedule import GLOBAL

ALARM = beam.DoFn.TimerParam(TimerSpec("alarm", TimeDomain.WATERMARK))
RELAY = beam.DoFn.TimerParam(TimerSpec("relay", TimeDomain.WATERMARK))


def fold_unbounded(pieces: beam.PCollection, job: Job) -> tuple[beam.PCollection, ...]:
    """The reports, the late updates and the refused ones."""
    collect = beam.ParDo(Collect(job)).with_output_types(Part)
    fold = beam.ParDo(FoldInOrder(job)).with_output_types(tuple[bytes, Report])
    collected = (
        pieces
        | "Route" >> beam.ParDo(Route(job)).with_output_types(tuple[int, Parcel])
        | "Collect" >> collect.with_outputs(LATE, main="parts")
    )
    folded = collected.parts | "Fold" >> fold.with_outputs(REFUSED, main="reports")
    return folded.reports, collected[LATE], folded[REFUSED]


class FoldInOrder(Fold):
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
    ) -> Iterable[Any]:
        scope, (tick, chunk) = element
        agenda = Agenda(self.job.schedule.step, clock, next_, soon, later, distant)
        late = tick <= agenda.now
        if late:  # A released report never changes.
            tick = self.job.schedule.tick_after(Scope.from_bytes(scope).span, agenda.now)
        agenda.add(tick, chunk)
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
        agenda = Agenda(schedule.step, clock, next_, soon, later, distant)
        journal = Journal(header, snapshot, log)
        waiting: list[bytes] = []
        for tick, entries in agenda.advance(int(tag)):
            stored, waiting = join_partials(waiting + entries)
            if stored:
                accumulator = self.merge(stored)
                engine = journal.open(self.job, self.keyring, scope)
                if (yield from self.release(engine, accumulator, tick)) and tick < expiry:
                    journal.record(engine, accumulator, schedule.report_time(tick))
        # Only a late accumulator can be caught halfway. Its next chunk sets another alarm.
        for chunk in waiting:
            agenda.add(schedule.tick_after(span, agenda.now), chunk)
        if agenda.now >= expiry and not waiting:
            agenda.clear()
            journal.clear()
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
