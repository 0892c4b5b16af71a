"""From an answer to a report."""

from __future__ import annotations

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Guarantee, Report
from beam_robust.robust.tracking.listing import Listing
from beam_robust.robust.tracking.tracker import Answer


def make_report(
    plan: Plan, answer: Answer, guarantee: Guarantee, total: int, budget_left: int
) -> Report:
    """Undecided keys withdraw the label. Once it is gone for another cause, they are listed."""
    keys, deletions, universe = answer.keys, plan.deletions, plan.universe
    if keys is None:
        hitters, unlisted, undecided = Listing(None if plan.query.lists_keys else [])
    else:
        hitters, unlisted, undecided = keys.listing(plan.top)
    if guarantee == "exhausted" and hitters is not None:
        hitters, undecided = sorted([*hitters, *undecided], key=lambda h: -abs(h.count)), ()

    signed = deletions == "any"
    if deletions == "matched" and keys is not None:  # The user's word may be known to be untrue.
        signed = bool((keys.lows < 0).any()) if guarantee == "exact" else guarantee == "exhausted"
    return Report(
        None, *answer.bounds, hitters, total, budget_left,
        "exhausted" if undecided else guarantee, unlisted, list(undecided),
        signed=signed, addresses=universe is not None and universe.addresses,
    )  # fmt: skip


def repeat(report: Report, time: float | None) -> Report:
    """A copy whose lists the caller may change."""
    hitters = None if report.hitters is None else report.hitters.copy()
    return Report(
        time, report.value, report.low, report.high, hitters,
        report.total, report.budget_left, report.guarantee, report.unlisted,
        report.undecided.copy(), signed=report.signed, addresses=report.addresses,
    )  # fmt: skip
