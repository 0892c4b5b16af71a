"""Unbounded input, in parallel: each shard sums a tick's updates and turns away the late ones."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_robust.storage import pack, unpack
from beam_robust.transforms import metrics
from beam_robust.transforms.combine import UpdatesCombineFn
from beam_robust.transforms.job import Job
from beam_robust.transforms.messages import CHUNK_BYTES, LATE, Scope, TickBatch, chunks
from beam_robust.transforms.schedule import GLOBAL
from beam_robust.transforms.streaming.event_queue import (
    CLOCK,
    DISTANT,
    LATER,
    NEXT,
    SOON,
    EventTimeQueue,
)
from beam_robust.updates.batch import Batch

Item = tuple[bytes, bytes]  # A scope and a stored batch.
Parcel = tuple[int, list[int], list[Item]]  # A tick, times to wake at, and items of that tick.
Part = tuple[bytes, tuple[int, bytes]]  # A scope, a tick and one chunk of a stored accumulator.

ALARM = beam.DoFn.TimerParam(TimerSpec("alarm", TimeDomain.WATERMARK))

_ITEMS_PER_PARCEL = 1024  # With streams of the longest name, their names alone take 8 MB.


def wake(alarm: Any, time: int) -> None:
    """Fire when the watermark reaches a time. The tag keeps it exact, and apart from others."""
    alarm.set(Timestamp(micros=time - 1), dynamic_timer_tag=str(time))


class Route(beam.DoFn):
    """Packs a bundle's pieces into one parcel per shard and tick, however many streams it has."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self._schedule = job.schedule
        self._shards = job.shards

    def start_bundle(self) -> None:
        self._parcels: defaultdict[tuple[int, int], list[Item]] = defaultdict(list)
        self._deadlines: set[int] = set()
        self._nbytes = 0
        self._items = 0

    def process(self, piece: TickBatch) -> Iterator[Any]:
        for stored in _store(piece.batch):
            if self._nbytes + len(stored) > CHUNK_BYTES or self._items == _ITEMS_PER_PARCEL:
                yield from self.finish_bundle()
            self._parcels[piece.shard, piece.tick].append((piece.scope, stored))
            self._nbytes += len(stored)
            self._items += 1
        if (span := Scope.from_bytes(piece.scope).span) != GLOBAL:
            self._deadlines |= {span[1], self._schedule.expiry(span)}

    def finish_bundle(self) -> Iterator[Any]:
        parcels, deadlines = self._parcels, sorted(self._deadlines)
        self.start_bundle()
        # A DoFn learns of the watermark from its timers only. So every shard must hear of every
        # window, or it could take late updates for one that the others have closed.
        for shard in range(self._shards if deadlines else 0):
            yield _parcel(shard, (deadlines[0], deadlines, []))
        for (shard, tick), items in parcels.items():
            yield _parcel(shard, (tick, [], items))


def _parcel(shard: int, parcel: Parcel) -> WindowedValue:
    return GlobalWindows.windowed_value((shard, parcel), Timestamp(micros=parcel[0] - 1))


def _store(batch: Batch) -> list[bytes]:
    if len(stored := batch.to_bytes()) <= CHUNK_BYTES:
        return [stored]
    halves = slice(len(batch) // 2), slice(len(batch) // 2, None)
    return [stored for half in halves for stored in _store(batch.take(half))]


class PreAggregate(beam.DoFn):
    """Holds a shard's updates until their tick ends.

    It works in the global window, since runners drop the late data of any other window before a
    stateful DoFn sees it. It calls the CombineFn itself, since `CombinePerKey` would leave state
    behind for each tick in windows that wait for late data without end.
    """

    def __init__(self, job: Job) -> None:
        super().__init__()
        self._schedule = job.schedule
        self._combine = UpdatesCombineFn(job.plan, job.secret)

    def setup(self) -> None:
        self._combine.setup()

    def default_label(self) -> str:
        return "Collect"  # Part of the step's name, which an updated job must keep.

    def process(
        self,
        element: tuple[int, Parcel],
        alarm: Any = ALARM,
        clock: Any = CLOCK,
        next_: Any = NEXT,
        soon: Any = SOON,
        later: Any = LATER,
        distant: Any = DISTANT,
    ) -> Iterator[Any]:
        schedule = self._schedule
        queue = EventTimeQueue(schedule.step, clock, next_, soon, later, distant)
        tick, deadlines, items = element[1]
        times = {deadline for deadline in deadlines if deadline > queue.now}
        for name, stored in items:
            scope = Scope.from_bytes(name)
            if schedule.expiry(scope.span) <= queue.now:
                batch = Batch.from_bytes(stored)
                metrics.late.inc(len(batch))
                for update in scope.all_rejected(batch, "its window had closed"):
                    yield TaggedOutput(LATE, update)
                continue
            time = tick if tick > queue.now else schedule.tick_after(scope.span, queue.now)
            queue.add(time, pack("waiting batch", {"scope": name, "batch": stored}))
            times.add(time)
        for time in sorted(times):
            wake(alarm, time)

    @on_timer(ALARM.timer_spec)
    def end_tick(
        self,
        shard: Any = beam.DoFn.KeyParam,
        tag: Any = beam.DoFn.DynamicTimerTagParam,
        clock: Any = CLOCK,
        next_: Any = NEXT,
        soon: Any = SOON,
        later: Any = LATER,
        distant: Any = DISTANT,
    ) -> Iterator[Part]:
        queue = EventTimeQueue(self._schedule.step, clock, next_, soon, later, distant)
        for tick, entries in queue.advance(int(tag)):
            batches = defaultdict(list)
            for entry in entries:
                waiting = unpack("waiting batch", entry)
                batches[waiting["scope"]].append(waiting["batch"])
            for scope, stored in batches.items():
                summed = self._combine.create_accumulator()
                for batch in map(Batch.from_bytes, stored):
                    summed = self._combine.add_input(summed, TickBatch(scope, tick, shard, batch))
                for chunk in split_accumulator(self._combine.extract_output(summed)):
                    yield scope, (tick, chunk)


def split_accumulator(stored: bytes) -> list[bytes]:
    parts = chunks(stored)
    label = {"whole": os.urandom(16).hex(), "parts": len(parts)}
    return [pack("chunk", {**label, "index": n, "data": part}) for n, part in enumerate(parts)]


def join_accumulators(entries: list[bytes]) -> tuple[list[bytes], list[bytes]]:
    """The stored accumulators that are complete, and the chunks of those that are not."""
    groups = defaultdict(list)
    for entry in entries:
        chunk = unpack("chunk", entry)
        groups[chunk["whole"], chunk["parts"]].append((chunk["index"], chunk["data"], entry))
    complete, waiting = [], []
    for (_, parts), group in groups.items():
        if len(group) == parts:
            complete.append(b"".join(data for _, data, _ in sorted(group)))
        else:
            waiting += [entry for _, _, entry in group]
    return complete, waiting
