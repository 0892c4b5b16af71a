"""Dataflow's limits on size, and how the stateful steps keep to them on every runner.

Dataflow takes 80 MB per element or state value, and 180 MiB per commit. A commit holds all that
one bundle of one key writes and emits. A bundle that passes a limit is retried for ever.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from apache_beam import coders

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Hitter, Report
from beam_robust.robust.timeline.series import Step
from beam_robust.transforms.coders import ReportCoder
from beam_robust.transforms.job import Job
from beam_robust.transforms.messages import Rejected
from beam_robust.transforms.secrets import StepSecret
from beam_robust.updates.encoding import without_originals

BUNDLE_BYTES = 48 * 2**20  # Three chunks.
REPORT_BYTES = 64 * 10**6  # With the chunk that is written beside it, still under 100 MB.
_HITTER_BYTES = 120  # An encoded hitter, apart from a key that is no fingerprint.
_FRAMING = 128  # Bytes that are added to a value on its way into state or a shuffle.
_ANY = coders.FastPrimitivesCoder()


class BundleFull(Exception):
    """The rest of the work has to wait for another bundle."""


class WriteLimit:
    """Counts what one key writes and emits in one bundle."""

    def __init__(self) -> None:
        self.is_reached = False
        self._used = 0

    def use(self, nbytes: int) -> None:
        """Call this before a write. The first always fits, so every bundle makes progress."""
        if self._used and self._used + nbytes > BUNDLE_BYTES:
            self.is_reached = True
            raise BundleFull
        self._used += nbytes + _FRAMING


def check_report_size(plan: Plan, options: dict[str, Any]) -> None:
    """Refuse a plan whose reports may not fit an element. Nothing else resists splitting."""
    if "capacity" in options:
        keys, way_out = options["capacity"], "lower capacity"
    elif "top" in options:
        keys, way_out = options["top"], "lower top"
    elif "threshold" in options:  # No key below half the threshold is listed.
        keys = int((2 / options["threshold"]) ** options.get("p", 1))
        way_out = "raise threshold, or ask for the largest keys with top="
    else:
        return
    if (nbytes := keys * (_HITTER_BYTES + 2 * plan.key_bytes)) > REPORT_BYTES:
        raise ValueError(
            f"a report could list {keys:,} keys and take {nbytes:,} bytes, and an element on "
            f"Dataflow must stay under {REPORT_BYTES:,}; {way_out}"
        )


def rejected_size(rejected: Rejected) -> int:
    return len(_ANY.encode(rejected))


def report_size(report: Report) -> int:
    return len(ReportCoder().encode(report))


def fitted(step: Step, job: Job, secret: StepSecret) -> Step:
    """The step, with fingerprints for long keys if they make its report too large for Dataflow."""
    report = step.report
    if (
        not job.on_dataflow
        or not (report and report.hitters)
        or report_size(report) <= REPORT_BYTES
    ):
        return step

    def shorten(hitters: list[Hitter]) -> list[Hitter]:
        keyring, key_bytes = secret.keyring, job.plan.key_bytes
        return [replace(h, key=without_originals(h.key, keyring, key_bytes)) for h in hitters]

    short = replace(report, hitters=shorten(report.hitters), undecided=shorten(report.undecided))
    return step._replace(report=short)
