"""Bounded input: combine each tick, group a scope's ticks, sort them and apply them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import apache_beam as beam

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.backlog import Backlog
from beam_robust.robust.timeline.panes import Terms
from beam_robust.robust.timeline.schedule import (
    BEGINNING_OF_TIME,
    END_OF_TIME,
    GLOBAL,
    TickSchedule,
)
from beam_robust.robust.timeline.scope import Scope
from beam_robust.robust.timeline.series import Series
from beam_robust.transforms import metrics
from beam_robust.transforms.apply import ApplyStage
from beam_robust.transforms.combine import UpdatesCombineFn
from beam_robust.transforms.grouping import group_ahead_of_watermark
from beam_robust.transforms.job import Job, Stage
from beam_robust.transforms.messages import REFUSED, TickBatch, split_by_shard
from beam_robust.transforms.type_hints import HintedCombinePerKey, with_rejected
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import COUNT_LIMIT, sums

_Address = tuple[bytes, int, int]  # A scope, a tick and a shard.
_Sum = tuple[bytes, bytes]  # A stored accumulator and its seal.
_Tick = tuple[bytes, tuple[int, int, _Sum]]
_NO_SHARD = -1
_NO_SCOPE = b""


def report_bounded(
    batches: beam.PCollection, job: Job, drawn: beam.PCollection | None
) -> tuple[beam.PCollection, ...]:
    """The reports, the late updates and the refused ones. `drawn` has a drawn secret's seal."""
    # Panes without hashes are summed as they are. Each window has to hash its own.
    sums_panes = job.in_all_windows and not job.plan.table_bytes
    by_scope = beam.FlatMap(_by_stretch, job.schedule) if sums_panes else beam.Map(_by_scope)
    combine = HintedCombinePerKey(UpdatesCombineFn(job.plan, job.secret))
    ticks = (
        batches
        | "Address" >> beam.ParDo(_ShardByKey(job)).with_output_types(tuple[_Address, TickBatch])
        | "Combine" >> combine.with_output_types(tuple[_Address, _Sum])
        | "ByScope" >> by_scope.with_output_types(_Tick)
    )
    start = drawn or batches.pipeline | "Start" >> beam.Impulse().with_output_types(bytes)
    anchor = start | "Anchor" >> beam.Map(_anchor, job).with_output_types(_Tick)
    ticks = group_ahead_of_watermark(ticks, anchor)
    apply = (_ApplyPanes if sums_panes else _ApplySorted)(job)
    reports, refused = with_rejected(
        ticks, "Fold", beam.ParDo(apply), tuple[bytes, Report], REFUSED
    )
    return reports, None, refused


def _anchor(seal: bytes, job: Job) -> _Tick:
    """An empty tick. Where there is only one report, it brings that about even with no input."""
    is_one = not job.keyed and job.schedule == TickSchedule()
    scope = Scope(b"", GLOBAL).to_bytes() if is_one else _NO_SCOPE
    return scope, (END_OF_TIME, _NO_SHARD, (Accumulator(scope).to_bytes(), seal))


class _ShardByKey(Stage):
    def process(self, updates: TickBatch) -> Iterator[tuple[_Address, TickBatch]]:
        self.secret.accept(updates.seal)
        scope, batch = Scope.from_bytes(updates.scope), updates.batch
        places = [(updates.scope, updates.tick)]
        if scope.pane is not None and self.job.plan.table_bytes:
            ticks = self.job.schedule.ticks_at(scope.pane)
            places = [(Scope(scope.stream, span).to_bytes(), tick) for span, tick in ticks]
            if sums(batch.deltas).mass <= COUNT_LIMIT:  # Or netting could hide that it is too much.
                batch = Counts.of(batch).net()
        for shard, part in split_by_shard(batch, self.job.shards, self.secret.keyring):
            for name, tick in places:
                yield (name, tick, shard), TickBatch(name, tick, part, updates.seal)


def _by_scope(combined: tuple[_Address, _Sum]) -> _Tick:
    (scope, tick, shard), summed = combined
    return scope, (tick, shard, summed)


def _by_stretch(combined: tuple[_Address, _Sum], schedule: TickSchedule) -> Iterator[_Tick]:
    """A stretch is as many neighbouring windows as overlap, so a pane is in two at most."""
    (name, tick, shard), summed = combined
    scope, length = Scope.from_bytes(name), schedule.overlap * schedule.period
    spans = [scope.span] if scope.pane is None else schedule.spans_at(scope.pane)
    for first in {start - start % length for start, _ in (spans[0], spans[-1])}:
        yield Scope(scope.stream, (first, first + length)).to_bytes(), (tick, shard, summed)


class _ApplySorted(ApplyStage):
    """Sorts a scope's ticks and applies them. In a job graph it is the step ``Fold``."""

    def default_label(self) -> str:
        return "_FoldSorted"

    def process(self, element: tuple[bytes, Iterable[tuple[int, int, _Sum]]]) -> Iterator[Any]:
        scope = element[0]
        if scope == _NO_SCOPE:
            return
        parts = {(tick, shard): summed for tick, shard, summed in element[1]}
        series, by_tick = self.series(scope), groupby(sorted(parts), key=lambda origin: origin[0])
        ticks = ((tick, self.merge(map(parts.pop, origins), series)) for tick, origins in by_tick)
        yield from self._run(scope, series, ticks)

    def _run(
        self, scope: bytes, series: Series, ticks: Iterable[tuple[int, Accumulator]]
    ) -> Iterator[Any]:
        for step in series.run(ticks, END_OF_TIME):
            yield from map(self.refuse, self.rejected(step))
            yield from self.emit(scope, step)
        metrics.state_bytes.update(series.nbytes)


class _ApplyPanes(_ApplySorted):
    """The same for a stretch of sliding windows, which are sums of its panes."""

    def process(self, element: tuple[bytes, Iterable[tuple[int, int, _Sum]]]) -> Iterator[Any]:
        if element[0] == _NO_SCOPE:
            return
        stream, (first, last) = Scope.from_bytes(element[0])
        parts = sorted(element[1], key=itemgetter(0, 1))
        for _, _, (_, seal) in parts:
            self.secret.accept(seal)
        backlog = Backlog(Terms(self.job.plan, self.secret.keyring, self.job.schedule), stream)
        for tick, _, (stored, _) in parts:
            summed = Accumulator.from_bytes(stored)
            if (scope := Scope.from_bytes(summed.scope)).pane is None:
                backlog.add_to_tick((scope.span, tick), summed)
            else:
                backlog.add(scope.pane, summed, BEGINNING_OF_TIME)
        due = sorted(tick for tick in backlog.ticks if first <= tick[0][0] < last)
        for span, ticks in groupby(due, itemgetter(0)):
            name = Scope(stream, span).to_bytes()
            taken = ((tick[1], backlog.take(tick)) for tick in ticks)
            yield from self._run(name, self.series(name), taken)
