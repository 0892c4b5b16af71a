"""From an answer to a report."""

from __future__ import annotations

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Guarantee, Report
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.listing import Listing
from beam_robust.robust.tracking.tracker import Answer


def make_report(
    plan: Plan, answer: Answer, guarantee: Guarantee, total: int, budget_left: int
) -> Report:
    """Choose the keys to list, which may cost the label."""
    keys, deletions, universe = answer.keys, plan.deletions, plan.universe
    if keys is None:
        hitters, unlisted, undecided = Listing(None if plan.query.lists_keys else [])
        is_whole = True
    elif plan.networks:
        (hitters, unlisted, undecided), is_whole = plan.networks.listing(keys, plan.at_least)
        is_whole &= guarantee != "exact" or not (keys.lows < 0).any()
        total //= plan.networks.levels
        answer = answer._replace(bounds=Bounds.exactly(abs(total)))
    elif plan.at_least:
        hitters, unlisted, undecided = keys.reaching(plan.at_least)
        is_whole = keys.cap < plan.at_least
    else:
        hitters, unlisted, undecided = keys.listing(plan.top)
        is_whole = not undecided
        if guarantee == "exhausted":  # No promise is left for the other keys either.
            hitters = sorted([*(hitters or ()), *undecided], key=lambda h: -abs(h.count))
            undecided = ()

    signed = deletions == "any"
    if deletions == "matched" and keys is not None:  # The user's word may be known to be untrue.
        signed = bool((keys.lows < 0).any()) if guarantee == "exact" else guarantee == "exhausted"
    return Report(
        None, *answer.bounds, hitters, total, budget_left,
        guarantee if is_whole else "exhausted", unlisted, list(undecided),
        signed=signed, addresses=universe is not None and universe.addresses,
        networks=plan.networks is not None,
    )  # fmt: skip


def repeat(report: Report, time: float | None) -> Report:
    """A copy whose lists the caller may change."""
    hitters = None if report.hitters is None else report.hitters.copy()
    return Report(
        time, report.value, report.low, report.high, hitters,
        report.total, report.budget_left, report.guarantee, report.unlisted,
        report.undecided.copy(), signed=report.signed, addresses=report.addresses,
        networks=report.networks,
    )  # fmt: skip
