"""Unit updates that the best attack needs for a wrong answer, against the memory of each side."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from beam_robust.evaluation.attacks.norms import correlation, sign_steering
from beam_robust.evaluation.attacks.point_queries import Widen
from beam_robust.evaluation.attacks.tails import tail_collecting
from beam_robust.evaluation.baselines import PlainAms, PlainCountSketch
from beam_robust.evaluation.suite import Duel
from beam_robust.evaluation.targets import MonitorTarget, promise_of
from beam_robust.evaluation.truth import Promise
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.planner import plan_heavy_hitters, plan_norm
from benchmarks.attacks.journal import Journal, add_journal_arguments
from benchmarks.tables import heading, row

ERROR, THRESHOLD = 0.1, 0.25
PATIENCE = 10**7  # Reads. Every game here ends far sooner.
READS_ROOT = 0.0025  # For each counter: the square root of the reads that the attack takes.
RECOVERY_BYTES = 100  # For each exact key.


def plain_norm(nbytes: int) -> Iterator[Duel]:
    for rows in (1, 5):
        target = partial(PlainAms, rows=rows, width=nbytes // 8 // rows)
        name, promise = f"plain, {rows} row{'s' * (rows > 1)}", Promise(2, ERROR)
        yield Duel("sign steering", sign_steering, name, target, promise, PATIENCE)


def robust_norm(nbytes: int) -> Iterator[Duel]:
    """A third of the free memory goes to exact keys, the rest to the largest budget that fits."""
    least = plan_norm(2, ERROR, budget=1, exact_keys=0).nbytes
    if nbytes < least:
        return
    exact_keys = (nbytes - least) // 3 // RECOVERY_BYTES
    plan = _largest(
        lambda budget: plan_norm(2, ERROR, budget=budget, exact_keys=exact_keys), nbytes
    )
    assert isinstance(plan.query, NormQuery)
    # The cheapest way is one pass over the keys that it takes to leave the exact regime.
    reads = (READS_ROOT * plan.query.copies * plan.query.width) ** 2
    repeats = math.ceil(reads / exact_keys)
    attack = partial(correlation, repeats=repeats, grain=1, height=0.7, aim=plan.query.bias)
    target = partial(MonitorTarget, plan)
    yield Duel("correlation, held", attack, "robust", target, promise_of(plan), PATIENCE)


def plain_hitters(nbytes: int) -> Iterator[Duel]:
    for rows in (5, 15):
        width = nbytes // 8 // rows
        target = partial(PlainCountSketch, threshold=THRESHOLD, rows=rows, width=width)
        attack = partial(tail_collecting, keys=3 * width // 2, grain=1, first_strike=50)
        promise = Promise(2, None, THRESHOLD)
        yield Duel("tail collecting", attack, f"plain, {rows} rows", target, promise, PATIENCE)


def robust_hitters(nbytes: int) -> Iterator[Duel]:
    """The plan for a budget of 100, with its table of counts widened to fill the memory."""
    base = plan_heavy_hitters(THRESHOLD, 2, budget=100, exact_keys=1024)
    query = base.query
    assert isinstance(query, HittersQuery)
    if nbytes < base.nbytes:
        return
    width = query.width + (nbytes - base.nbytes) // 8 // query.copies
    plan = replace(base, query=replace(query, width=width))
    attack = partial(tail_collecting, keys=3 * width, way=Widen, grain=1, first_strike=400)
    target = partial(MonitorTarget, plan)
    yield Duel("tail collecting, dense", attack, "robust", target, promise_of(plan), PATIENCE)


def _largest(plan_for: Callable[[int], Plan], nbytes: int) -> Plan:
    budget = 1
    while plan_for(larger := math.ceil(1.02 * budget)).nbytes <= nbytes:
        budget = larger
    return plan_for(budget)


SIDES = {"norm": (plain_norm, robust_norm), "hitters": (plain_hitters, robust_hitters)}
TITLES = {"norm": f"L2 norm, error {ERROR}", "hitters": f"L2 heavy hitters, threshold {THRESHOLD}"}
Curves = dict[str, dict[str, list[tuple[float, float]]]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--questions", nargs="+", choices=list(SIDES), default=list(SIDES))
    parser.add_argument("--megabytes", nargs="+", type=float, default=[0.5, 2, 3, 4, 6, 8])
    parser.add_argument("--picture", type=Path)
    add_journal_arguments(parser, seeds=3)
    args = parser.parse_args()
    journal, curves = Journal(args), Curves()
    heading("Equal memory", "Question", "MB", "Target", "Attack", "Broken", "Reads", "Unit updates")
    for question in args.questions:
        for megabytes in args.megabytes:
            for duel in (duel for side in SIDES[question] for duel in side(round(megabytes * 1e6))):
                played = (
                    journal.play(duel, f"{megabytes:g} MB", seed) for seed in range(args.seeds)
                )
                if not (games := [game for game in played if game]):
                    continue
                broken = f"{sum(game.fault is not None for game in games)} of {len(games)}"
                reads = median(game.reads for game in games)
                updates = median(game.unit_updates for game in games)
                names = duel.target_name, duel.attack_name
                row(question, f"{megabytes:g}", *names, broken, f"{reads:,.0f}", f"{updates:,.0f}")
                curve = curves.setdefault(question, {}).setdefault(duel.target_name, [])
                curve.append((megabytes, updates))
    if args.picture:
        draw(curves, args.picture)


def draw(curves: Curves, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.6 * len(curves), 3.4), layout="constrained")
    for place, (question, lines) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(1, len(curves), place, xscale="log", yscale="log")
        for (name, points), grey in zip(lines.items(), ("#c2410c", "#eda65a", ""), strict=False):
            colour = "#1d4ed8" if name == "robust" else grey
            axes.plot(*zip(*points, strict=True), "o-", color=colour, label=name)
        axes.set_xticks([0.5, 1, 2, 4, 8], ["0.5", "1", "2", "4", "8"])
        axes.set_xticks([], minor=True)
        axes.set(title=TITLES[question], xlabel="All state, MB", ylabel="Unit updates to break it")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
