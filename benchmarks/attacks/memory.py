"""Unit updates until a wrong L2 norm, whatever its label, when each side has the same memory."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from functools import partial

from beam_robust.evaluation.attacks.collisions import collision_hunting
from beam_robust.evaluation.attacks.norms import correlation, sign_steering
from beam_robust.evaluation.baselines import PlainAms
from beam_robust.evaluation.game import Attack
from beam_robust.evaluation.suite import Duel
from beam_robust.evaluation.targets import MonitorTarget, promise_of
from beam_robust.evaluation.truth import Promise
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.planning.planner import plan_norm
from benchmarks.attacks.journal import Journal, add_journal_arguments
from benchmarks.tables import heading, row

ERROR = 0.1
PATIENCE = 10**7  # Reports. A plain sketch falls far sooner.
HUNT = 0.12  # Reads that a hunt needs, for each copies^2 * width * error^2.


def plain(nbytes: int) -> Iterator[Duel]:
    for rows in (1, 5):
        target = partial(PlainAms, rows=rows, width=nbytes // 8 // rows)
        name, promise = f"plain, {rows} row{'s' * (rows > 1)}", Promise(2, ERROR)
        yield Duel("sign steering", sign_steering, name, target, promise, PATIENCE)


def robust(nbytes: int) -> Iterator[Duel]:
    """The largest budget that fits with 64-bit counters. Both attacks get the reads of a hunt."""
    budget = 1
    while plan_norm(2, ERROR, budget=(larger := math.ceil(1.02 * budget))).nbytes <= nbytes:
        budget = larger
    plan = plan_norm(2, ERROR, budget=budget)
    query = plan.query
    assert isinstance(query, NormQuery)
    reads = round(HUNT * (query.copies * ERROR) ** 2 * query.width)
    attacks: dict[str, Attack] = {
        "collision hunting": partial(
            collision_hunting, keys=3 * query.width // 2, repeats=8, grain=1
        ),
        "correlation, held": partial(correlation, repeats=4, grain=1, height=0.7),
    }
    for name, attack in attacks.items():
        sides = f"ours, budget {budget:,}", partial(MonitorTarget, plan), promise_of(plan)
        yield Duel(name, attack, *sides, reads, PATIENCE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=8)
    parser.add_argument("--attacks", nargs="+", help="default: all")
    add_journal_arguments(parser, seeds=3)
    args = parser.parse_args()
    journal, nbytes = Journal(args), round(args.megabytes * 1e6)
    heading("Equal memory", "Seed", "Target", "Attack", "Broken", "Reads", "Unit updates")
    for seed in range(args.seeds):
        for duel in *plain(nbytes), *robust(nbytes):
            if args.attacks and duel.attack_name not in args.attacks:
                continue
            if run := journal.play(duel, f"{nbytes} bytes", seed):
                counts = f"{run.reads:,}", f"{run.unit_updates:,}"
                row(seed, duel.target_name, duel.attack_name, run.fault is not None, *counts)


if __name__ == "__main__":
    main()
