"""The three steps that unbounded input goes through once it is in batches.

The names of the steps and their order are fixed: runners find stored state by them.
"""

from __future__ import annotations

import apache_beam as beam

from beam_robust.robust.report import Report
from beam_robust.transforms.hints import with_rejected
from beam_robust.transforms.job import Job
from beam_robust.transforms.messages import LATE, REFUSED
from beam_robust.transforms.streaming.apply_in_order import ApplyInOrder
from beam_robust.transforms.streaming.preaggregate import Part, PreAggregate
from beam_robust.transforms.streaming.route import Parcel, Route


def report_unbounded(batches: beam.PCollection, job: Job) -> tuple[beam.PCollection, ...]:
    """The reports, the late updates and the refused ones."""
    parcels = batches | "Route" >> beam.ParDo(Route(job)).with_output_types(tuple[int, Parcel])
    parts, late = with_rejected(parcels, "Collect", PreAggregate(job), Part, LATE)
    apply = ApplyInOrder(job)
    reports, refused = with_rejected(parts, "Fold", apply, tuple[bytes, Report], REFUSED)
    return reports, late, refused
