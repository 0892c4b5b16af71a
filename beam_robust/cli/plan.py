"""`beam-robust plan`."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from beam_robust.cli import questions

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan

_PARTS = {
    "squares": "L2 norm",
    "levels": "Lp norm",
    "norms": "Norm",
    "cells": "Distinct count",
    "counts": "Counts of keys",
    "bits": "Names of keys",
    "code": "Counts of keys",
    "hashes": "Smallest hashes",
    "pairs": "Sampled pairs",
    "recovery": "Way back to exact",
    "head and drift": "Followed keys",
}

_NO_BUDGET = "None is needed: the promise holds for any number of reports."
_DELETIONS = {"any": "", "none": ", no deletions", "matched": ", matched deletions"}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "plan",
        help="show what given settings cost",
        description="Show what given settings cost, for one stream and window. Runs nothing.",
    )
    choices = parser.add_subparsers(title="questions", metavar="QUESTION", required=True)
    for name in questions.SUBCOMMANDS:
        question = choices.add_parser(name, help=questions.wording(name).purpose)
        question.set_defaults(run=run)
        questions.add_question_arguments(question, name)
        questions.add_sketch_arguments(question.add_argument_group("sketch"), name)


def run(args: argparse.Namespace) -> None:
    options = questions.plan_options(args)
    with questions.options_as_flags():
        plan = questions.make_plan(args.question, options)
    print(f"{_title(args, plan)}, {plan.guarantee}", "", *_memory(plan), "", sep="\n")
    for name, text in _facts(plan):
        print(textwrap.fill(text, 80, initial_indent=f"{name:12}", subsequent_indent=" " * 12))


def _title(args: argparse.Namespace, plan: Plan) -> str:
    query, levels = plan.query, plan.networks.levels if plan.networks else 1
    accuracy = getattr(query, "threshold", 0) * levels or getattr(query, "error", 0)
    facts = {"p": query.drift_p, **vars(args), "accuracy": getattr(args, "error", accuracy)}
    title = questions.wording(args.question).plan_title.format(**facts)
    return title + _DELETIONS[plan.deletions]


def _memory(plan: Plan) -> Iterator[str]:
    yield f"{'Part':20}{'Copies':>10}{'MB at most':>12}"
    tables = plan.query.sketches(plan.words)
    for name, nbytes in plan.parts().items():
        copies = (
            f"{tables[name].shape[0]:,}"
            if name in tables and name not in ("hashes", "pairs")
            else ""
        )
        yield f"{_PARTS.get(name, name.capitalize()):20}{copies:>10}{nbytes / 1e6:12,.2f}"
    yield f"{'Total':30}{plan.nbytes / 1e6:12,.2f}"


def _facts(plan: Plan) -> Iterator[tuple[str, str]]:
    from beam_robust.evaluation.costs import break_even_keys, honest_reports, least_traffic
    from beam_robust.robust.calibrated.hitters import HittersQuery
    from beam_robust.robust.deterministic.total import TotalQuery
    from beam_robust.robust.tracking.query import HeavyQuery

    query, levels = plan.query, plan.networks.levels if plan.networks else 1
    counted = "pairs" if "pairs" in plan.parts() else "keys"
    if isinstance(query, TotalQuery):
        yield "Exact", "Always: while no count is negative, this norm is the sum of the amounts."
        yield "Budget", _NO_BUDGET
        return
    yield (
        "Exact",
        f"While at most {plan.exact_keys // levels:,} {counted} have a count other than zero. "
        "The memory above is needed only beyond that.",
    )
    if plan.at_least and isinstance(query, HeavyQuery):
        yield "Limit", _lasting(plan.at_least, query.head_keys // levels, plan.deletions)
    yield "Cheaper", f"Exact counting needs less memory up to {break_even_keys(plan):,} {counted}."
    if not plan.needs_budget:
        yield "Budget", _NO_BUDGET
        return
    yield "Budget", f"{plan.budget:,} paid reads of the sketch. A report spends at most one."
    if (reports := honest_reports(plan)) is not None:
        yield (
            "Life",
            f"A flat stream can expect {_about(reports)} reports, by calculation. Real streams "
            "get fewer, since each unforeseen change costs a read.",
        )
    elif isinstance(query, HittersQuery):
        yield "Life", "A steady stream spends a read only on a heavy key that nobody saw grow."
    else:
        yield "Life", f"A stream whose counts keep changing may get only {plan.budget:,} reports."
    unit_updates, records = least_traffic(plan)
    yield (
        "Attack",
        f"The cheapest known way to end the promise takes about {_about(unit_updates)} unit "
        f"updates, or {_about(records)} records if their amounts may have any size.",
    )
    if not isinstance(query, HittersQuery):
        return
    if query.allowance < plan.budget:
        yield (
            "Per key",
            f"The sketch may be asked about one key {query.allowance:,} times, the last of them "
            "ever more rarely. While a key waits, reports may list it as undecided.",
        )
    if query.drift_p > 1:
        yield "Hint", f"Memory grows with 1 / threshold^{query.drift_p:g}. With --p 1 it is linear."


def _lasting(count: int, rows: int, deletions: str) -> str:
    """The cap of a table of intervals is at most 2 M / (rows + 1), after updates of mass M."""
    traffic = (count * (rows + 1) - 1) // 2
    amounts, more = "amounts", "raise --exact-keys"
    if deletions != "none":
        amounts, more = "amounts, deletions too,", "lower --threshold"
    return (
        f"No key with {count:,} is missed while the {amounts} sum to at most {traffic:,} in size, "
        f"whatever the keys. A flood from a few hardly counts. For more, {more} or use windows."
    )


def _about(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"
