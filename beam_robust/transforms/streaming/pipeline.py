"""The three steps that unbounded input goes through once it is in batches.

The names of the steps and their order are fixed: runners find stored state by them.
"""

from __future__ import annotations

from typing import Any

import apache_beam as beam

from beam_robust.robust.report import Report
from beam_robust.transforms.job import Job
from beam_robust.transforms.messages import LATE, REFUSED
from beam_robust.transforms.streaming.apply_in_order import ApplyInOrder
from beam_robust.transforms.streaming.preaggregate import PreAggregate
from beam_robust.transforms.streaming.results import ShardOutput
from beam_robust.transforms.streaming.route import Route, ShardInput
from beam_robust.transforms.type_hints import with_rejected


def report_unbounded(batches: beam.PCollection, job: Job) -> tuple[beam.PCollection, ...]:
    """The reports, the late updates and the refused ones."""
    routed = batches | "Route" >> beam.ParDo(Route(job)).with_output_types(tuple[int, ShardInput])
    collect, fold = beam.ParDo(PreAggregate(job)), beam.ParDo(ApplyInOrder(job))
    parts, late = with_rejected(routed, "Collect", collect, ShardOutput, LATE)
    reports, refused, missed = with_rejected(
        parts, "Fold", fold, tuple[bytes, Report], REFUSED, LATE
    )
    if job.dead_letters:
        late = (late, missed) | "Late" >> beam.Flatten().with_output_types(Any)
    return reports, late, refused
