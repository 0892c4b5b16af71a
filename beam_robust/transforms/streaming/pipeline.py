"""The three steps that unbounded input goes through once it is in batches.

The names of the steps and their order are fixed: runners find stored state by them.
"""

from __future__ import annotations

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
    parts, late = with_rejected(routed, "Collect", PreAggregate(job), ShardOutput, LATE)
    apply = ApplyInOrder(job)
    reports, refused = with_rejected(parts, "Fold", apply, tuple[bytes, Report], REFUSED)
    return reports, late, refused
