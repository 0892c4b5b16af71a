"""Bounded input: combine each tick, group a scope's ticks, sort them and fold."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import apache_beam as beam

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.report import Report
from beam_robust.transforms import metrics
from beam_robust.transforms.apply import ApplyTicks
from beam_robust.transforms.combine import UpdatesCombineFn
from beam_robust.transforms.hints import HintedCombinePerKey, with_rejected
from beam_robust.transforms.job import Job
from beam_robust.transforms.messages import REFUSED, Scope, TickBatch
from beam_robust.transforms.schedule import END_OF_TIME, GLOBAL, TickSchedule

_Address = tuple[bytes, int, int]
_Tick = tuple[bytes, tuple[int, bytes]]


def report_bounded(pieces: beam.PCollection, job: Job) -> tuple[beam.PCollection, ...]:
    """The reports, the late updates and the refused ones."""
    ticks = (
        pieces
        | "Address" >> beam.Map(_address).with_output_types(tuple[_Address, TickBatch])
        | "Combine"
        >> HintedCombinePerKey(UpdatesCombineFn(job.plan, job.secret)).with_output_types(
            tuple[_Address, bytes]
        )
        | "ByScope" >> beam.Map(_by_scope).with_output_types(_Tick)
    )
    if not job.keyed and job.schedule == TickSchedule():
        # Like Beam's own global combiners, answer even when there is no input.
        scope = Scope(b"", GLOBAL).to_bytes()
        nothing = beam.Create([(scope, (END_OF_TIME, Accumulator(scope).to_bytes()))])
        ticks = (ticks, pieces.pipeline | "Nothing" >> nothing.with_output_types(_Tick))
        ticks |= beam.Flatten().with_output_types(_Tick)
    ticks |= beam.GroupByKey()
    apply = _ApplySorted(job)
    reports, refused = with_rejected(ticks, "Fold", apply, tuple[bytes, Report], REFUSED)
    return reports, None, refused


def _address(piece: TickBatch) -> tuple[_Address, TickBatch]:
    return (piece.scope, piece.tick, piece.shard), piece


def _by_scope(combined: tuple[_Address, bytes]) -> _Tick:
    (scope, tick, _), accumulator = combined
    return scope, (tick, accumulator)


class _ApplySorted(ApplyTicks):
    def default_label(self) -> str:
        return "_FoldSorted"  # Part of the step's name, which an updated job must keep.

    def process(self, element: tuple[bytes, Iterable[tuple[int, bytes]]]) -> Iterator[Any]:
        scope, ticks = element
        engine = Engine(self.job.plan, self.keyring, scope)
        for tick, shards in groupby(sorted(ticks, key=itemgetter(0)), key=itemgetter(0)):
            yield from self.release(engine, self.merge(stored for _, stored in shards), tick)
        metrics.state_bytes.update(engine.nbytes)
