"""Bounded input: combine each tick, group a scope's ticks, sort them and apply them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import apache_beam as beam

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.schedule import END_OF_TIME, GLOBAL, TickSchedule
from beam_robust.robust.timeline.scope import Scope
from beam_robust.transforms import metrics
from beam_robust.transforms.apply import ApplyStage
from beam_robust.transforms.combine import UpdatesCombineFn
from beam_robust.transforms.grouping import group_ahead_of_watermark
from beam_robust.transforms.job import Job, Stage
from beam_robust.transforms.messages import REFUSED, TickBatch, split_by_shard
from beam_robust.transforms.type_hints import HintedCombinePerKey, with_rejected

_Address = tuple[bytes, int, int]  # A scope, a tick and a shard.
_Sum = tuple[bytes, bytes]  # A stored accumulator and its seal.
_Tick = tuple[bytes, tuple[int, int, _Sum]]
_NO_SHARD = -1
_NO_SCOPE = b""


def report_bounded(
    batches: beam.PCollection, job: Job, drawn: beam.PCollection | None
) -> tuple[beam.PCollection, ...]:
    """The reports, the late updates and the refused ones. `drawn` has a drawn secret's seal."""
    combine = HintedCombinePerKey(UpdatesCombineFn(job.plan, job.secret))
    ticks = (
        batches
        | "Address" >> beam.ParDo(_ShardByKey(job)).with_output_types(tuple[_Address, TickBatch])
        | "Combine" >> combine.with_output_types(tuple[_Address, _Sum])
        | "ByScope" >> beam.Map(_by_scope).with_output_types(_Tick)
    )
    start = drawn or batches.pipeline | "Start" >> beam.Impulse().with_output_types(bytes)
    anchor = start | "Anchor" >> beam.Map(_anchor, job).with_output_types(_Tick)
    ticks = group_ahead_of_watermark(ticks, anchor)
    apply = _ApplySorted(job)
    reports, refused = with_rejected(ticks, "Fold", apply, tuple[bytes, Report], REFUSED)
    return reports, None, refused


def _anchor(seal: bytes, job: Job) -> _Tick:
    """An empty tick. Where there is only one report, it brings that about even with no input."""
    is_one = not job.keyed and job.schedule == TickSchedule()
    scope = Scope(b"", GLOBAL).to_bytes() if is_one else _NO_SCOPE
    return scope, (END_OF_TIME, _NO_SHARD, (Accumulator(scope).to_bytes(), seal))


class _ShardByKey(Stage):
    def process(self, updates: TickBatch) -> Iterator[tuple[_Address, TickBatch]]:
        self.secret.accept(updates.seal)
        scope, tick = updates.scope, updates.tick
        for shard, batch in split_by_shard(updates.batch, self.job.shards, self.secret.keyring):
            yield (scope, tick, shard), TickBatch(scope, tick, batch, updates.seal)


def _by_scope(combined: tuple[_Address, _Sum]) -> _Tick:
    (scope, tick, shard), summed = combined
    return scope, (tick, shard, summed)


class _ApplySorted(ApplyStage):
    """Sorts a scope's ticks and applies them. In a job graph it is the step ``Fold``."""

    def default_label(self) -> str:
        return "_FoldSorted"

    def process(self, element: tuple[bytes, Iterable[tuple[int, int, _Sum]]]) -> Iterator[Any]:
        scope = element[0]
        if scope == _NO_SCOPE:
            return
        sums = {(tick, shard): summed for tick, shard, summed in element[1]}
        series, by_tick = self.series(scope), groupby(sorted(sums), key=lambda origin: origin[0])
        ticks = ((tick, self.merge(map(sums.pop, origins), series)) for tick, origins in by_tick)
        for step in series.run(ticks, END_OF_TIME):
            yield from map(self.refuse, self.rejected(step))
            yield from self.emit(scope, step)
        metrics.state_bytes.update(series.nbytes)
