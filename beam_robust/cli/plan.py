"""`beam-robust plan`."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from beam_robust.cli import units
from beam_robust.cli.sizes import PLAN_OPTIONS, add_size_arguments

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan

_PARTS = {
    "squares": "L2 norm",
    "levels": "Lp norm",
    "norms": "Norm",
    "cells": "Distinct count",
    "counts": "Counts of keys",
    "bits": "Names of keys",
    "recovery": "Way back to exact",
}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "plan",
        help="show what given settings cost",
        description="Show what given settings cost, for one stream and window. Runs nothing.",
    )
    questions = parser.add_subparsers(title="questions", metavar="QUESTION", required=True)

    add = _question(questions, "heavy-hitters", "the keys with large counts")
    add("--threshold", type=units.fraction, required=True, help="such as 0.01 or 1%%")
    add("--p", type=float, default=1, help="the norm, from 1 to 2 (default: 1)")

    add = _question(questions, "norm", "the Lp norm of the counts")
    add("--error", type=units.fraction, default=0.1, help="relative error (default: 0.1)")
    add("--p", type=float, default=2, help="the norm, from 1 to 2 (default: 2)")

    add = _question(questions, "distinct", "the number of keys whose count is not zero")
    add("--error", type=units.fraction, default=0.1, help="relative error (default: 0.1)")


def _question(questions: Any, name: str, purpose: str) -> Any:
    """Add a question with the flags that all share. Returns the function that adds its own."""
    parser = questions.add_parser(name, help=purpose)
    parser.set_defaults(run=run, question=name)
    own = parser.add_argument_group("question")
    sketch = parser.add_argument_group("sketch")
    add_size_arguments(sketch, "fresh reads to survive (default: 10,000)")
    return own.add_argument


def run(args: argparse.Namespace) -> None:
    from beam_robust.robust.planning import planner

    options = {name: getattr(args, name) for name in PLAN_OPTIONS.split() if name in args}
    if args.question == "heavy-hitters":
        plan = planner.plan_heavy_hitters(**options)
        title = f"L{args.p:g} heavy hitters at threshold {args.threshold:g}"
    elif args.question == "norm":
        plan, title = planner.plan_norm(**options), f"L{args.p:g} norm at error {args.error:g}"
    else:
        plan, title = planner.plan_distinct(**options), f"Distinct count at error {args.error:g}"
    print(f"{title}, {plan.guarantee}", "", *_memory(plan), "", sep="\n")
    for name, text in _facts(plan):
        print(textwrap.fill(text, 80, initial_indent=f"{name:12}", subsequent_indent=" " * 12))


def _memory(plan: Plan) -> Iterator[str]:
    yield f"{'Part':20}{'Copies':>10}{'MB':>12}"
    tables = plan.query.sketches(plan.words)
    for name, nbytes in plan.parts().items():
        copies = f"{tables[name].shape[0]:,}" if name in tables else ""
        yield f"{_PARTS.get(name, name.capitalize()):20}{copies:>10}{nbytes / 1e6:12,.2f}"
    yield f"{'Total':30}{plan.nbytes / 1e6:12,.2f}"


def _facts(plan: Plan) -> Iterator[tuple[str, str]]:
    from beam_robust.evaluation.costs import break_even_keys, least_traffic
    from beam_robust.robust.calibrated.hitters import HittersQuery

    query = plan.query
    yield "Exact", f"Up to {plan.exact_keys:,} live keys. The tables above are built only beyond."
    yield "Cheaper", f"Exact counting needs less memory up to {break_even_keys(plan):,} live keys."
    yield (
        "Budget",
        f"{plan.budget:,} fresh reads. Spending them takes as many reports and, by the cheapest "
        f"way known, about {least_traffic(plan):,} unit updates.",
    )
    if not isinstance(query, HittersQuery):
        return
    if query.looks < plan.budget:
        yield (
            "Looks",
            f"{query.looks:,} at any one key. One more forfeits the rest of the budget, which can "
            "take less traffic than spending it.",
        )
    if query.norm.p > 1:
        yield "Hint", f"Memory grows with 1 / threshold^{query.norm.p:g}. With --p 1 it is linear."
