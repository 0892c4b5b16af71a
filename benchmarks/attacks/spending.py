"""The traffic that ends the label of each default plan for good, from empty, and its memory."""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np

from beam_robust import Report
from beam_robust.evaluation.attacks import spending
from beam_robust.evaluation.costs import least_traffic
from beam_robust.evaluation.game import Attack, Game, play
from beam_robust.evaluation.targets import MonitorTarget, promise_of
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.planning.plan import Plan
from benchmarks.attacks.real_streams import QUESTIONS
from benchmarks.tables import heading, row


def attacks_on(plan: Plan) -> dict[str, Attack]:
    query = plan.query
    attacks: dict[str, Attack] = {
        "small moves": spending.small_moves,
        "false trend": spending.false_trend,
        "replaying": spending.replaying,
    }
    if isinstance(query, HittersQuery):
        crowd = query.head_keys + 1
        attacks["ladder in a crowd"] = partial(spending.hidden_ladder, crowd=crowd)
        attacks["colliding light keys"] = partial(spending.colliding_light_keys, crowd=crowd)
        query = query.norm
    if isinstance(query, NormQuery):
        attacks["hidden ladder"] = spending.hidden_ladder
        attacks["false inference"] = spending.false_inference
        attacks["hint steering"] = partial(spending.hint_steering, keys=query.hint_width // 10)
    return attacks


def cost(attack: Attack, plan: Plan, reads: int, reports: int) -> list[str]:
    """Reads made, and the whole budget's traffic at the pace of the second half of those."""
    marks: dict[int, tuple[int, int]] = {}

    def watch(game: Game, _: Report) -> None:
        marks.setdefault(game.reads, (game.unit_updates, game.records))

    target = MonitorTarget(plan, seed=0)
    run = play(attack, target, promise_of(plan), reads=reads, rounds=reports, watch=watch)
    last = np.array([run.unit_updates, run.records], float)
    pace = (last - marks[run.reads // 2]) / max(run.reads - run.reads // 2, 1)
    totals = last + pace * (plan.budget + 1 - run.reads)
    return [f"{run.reads:,}", *(f"{total:.3g}" for total in totals), run.fault or ""]


def nbytes(plan: Plan) -> int:
    """After 300,000 keys with small counts, and a report."""
    monitor, random = MonitorTarget(plan, seed=0), np.random.default_rng(0)
    for keys in np.arange(300_000).reshape(30, -1):
        monitor.update_many(keys, random.integers(-9, 10, len(keys)))
        monitor.report()
    return monitor.nbytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--questions", nargs="+", choices=list(QUESTIONS), default=list(QUESTIONS))
    parser.add_argument("--attacks", nargs="+", help="default: all that apply")
    parser.add_argument("--reads", type=int, default=200, help="stop here, and extrapolate")
    parser.add_argument("--reports", type=int, default=20_000, help="or here")
    args = parser.parse_args()
    heading("Spending", "Question", "Attack", "Reads made", "Unit updates", "Records", "Wrong")
    for question in args.questions:
        plan = QUESTIONS[question]()
        stated = (f"{total:.3g}" for total in least_traffic(plan))
        row(f"{question}, {nbytes(plan) / 1e6:.1f} MB", "as `plan` states", "", *stated, "")
        for name, attack in attacks_on(plan).items():
            if args.attacks is None or name in args.attacks:
                row(question, name, *cost(attack, plan, args.reads, args.reports))


if __name__ == "__main__":
    main()
