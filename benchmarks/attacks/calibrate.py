"""Play the attacks against our monitors for four times their budget, and measure their bias."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import mean
from typing import Any

from beam_robust.evaluation.game import Outcome
from beam_robust.evaluation.suite import robust_duels
from beam_robust.evaluation.targets import undersized
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from benchmarks.attacks.journal import Journal, add_journal_arguments
from benchmarks.tables import heading, row

_MATCHED: dict[str, Any] = {"deletions": "matched"}
_NONE: dict[str, Any] = {"deletions": "none"}
_UNIVERSE: dict[str, Any] = {**_MATCHED, "guarantee": "proven", "universe": 2**24}

# Loose accuracies keep the tables, and so the runs, small. Each has a planner, an accuracy, and
# `exact_keys`. The norms get more of those than their head holds, or few reads would be spent.
QUESTIONS: dict[str, tuple[Callable[..., Plan], float, int]] = {
    "norm-2": (partial(plan_norm, 2), 0.1, 1100),
    "norm-1.9": (partial(plan_norm, 1.9), 0.3, 1100),
    "norm-1.5": (partial(plan_norm, 1.5), 0.3, 1100),
    "norm-1": (partial(plan_norm, 1), 0.3, 1100),
    "distinct": (plan_distinct, 0.3, 64),
    "hitters-2": (partial(plan_heavy_hitters, p=2), 0.6, 64),
    "hitters-1.5": (partial(plan_heavy_hitters, p=1.5), 0.4, 64),
    "hitters-1": (partial(plan_heavy_hitters, p=1), 0.2, 64),
    "hitters-1-matched": (partial(plan_heavy_hitters, **_MATCHED), 0.2, 64),
    "hitters-1-none": (partial(plan_heavy_hitters, **_NONE), 0.2, 64),
    "hitters-1-universe": (partial(plan_heavy_hitters, **_UNIVERSE), 0.2, 64),
    "hitters-2-none": (partial(plan_heavy_hitters, p=2, **_NONE), 0.6, 64),
    "distinct-matched": (partial(plan_distinct, **_MATCHED), 0.3, 64),
    "distinct-none": (partial(plan_distinct, **_NONE), 0.3, 64),
    "norm-1-matched": (partial(plan_norm, 1, **_MATCHED), 0.3, 64),
    "norm-2-none": (partial(plan_norm, 2, **_NONE), 0.1, 1100),
}
COLUMNS = "Wrong", "Looked", "Reads", "Promised", "Point queries", "Bias", "Worst"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--questions", nargs="+", choices=list(QUESTIONS), default=list(QUESTIONS))
    add("--budgets", nargs="+", type=int, default=[4])
    add("--attacks", nargs="+", help="default: all that apply")
    add("--accuracy", type=float, help="the error or threshold, instead of the loose default")
    add("--exact-keys", type=int, help="instead of the few that keep the runs short")
    add("--reports", type=int, help="end each game after this many")
    add("--shrink", type=float, default=1, help="divide the tables by this, to see them break")
    add_journal_arguments(parser, seeds=20)
    args = parser.parse_args()
    journal = Journal(args)
    heading("Our monitors", "Question", "Budget", "Attack", *COLUMNS)
    for budget in args.budgets:
        for question in args.questions:
            planner, accuracy, exact_keys = QUESTIONS[question]
            accuracy = args.accuracy or accuracy
            plan = planner(accuracy, budget=budget, exact_keys=args.exact_keys or exact_keys)
            plan = replace(plan, query=undersized(plan.query, args.shrink))
            for name, duel in robust_duels(plan).items():
                if args.attacks is None or name in args.attacks:
                    duel = replace(duel, rounds=args.reports or duel.rounds)
                    played = (journal.play(duel, repr(plan), seed) for seed in range(args.seeds))
                    if games := [game for game in played if game]:
                        row(f"{question} at {accuracy}", budget, name, *summary(games))


def summary(games: list[Outcome]) -> list[str]:
    """A game has looked if a secret table answered in it.

    Bias is a share of its allowance, which is half of the bounds of a paid read.
    """
    biases = [2 * game.bias for game in games if game.bias is not None]
    return [
        f"{sum(game.fault is not None for game in games)} of {len(games)}",
        f"{sum(bool({'calibrated', 'exhausted'} & game.labels.keys()) for game in games)}",
        f"{mean(game.reads for game in games):,.0f}",
        f"{mean(game.promised_reads for game in games):,.0f}",
        f"{mean(game.point_queries for game in games):,.0f}",
        f"{mean(biases):.2f}" if biases else "",
        f"{max(biases, key=abs):.2f}" if biases else "",
    ]


if __name__ == "__main__":
    main()
