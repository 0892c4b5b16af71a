"""Attacks on the scan: probing it, with and without its defences, and making it fail."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial
from statistics import median

from beam_robust.evaluation.attacks.spending import colliding_light_keys
from beam_robust.evaluation.game import play
from beam_robust.evaluation.suite import scan_duel
from beam_robust.evaluation.targets import LongKeys, promise_of
from beam_robust.evaluation.weakened import DEFENCES, scans_without
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.planning.planner import plan_heavy_hitters
from benchmarks.tables import heading, row

PLANS = {
    "L1": partial(plan_heavy_hitters, 0.01, deletions="matched"),
    "L2": partial(plan_heavy_hitters, 0.05, 2),
}
ROWS = 512  # Of the public table. More only make each probe's crowd larger, and the games slower.
GATES = {"neither": DEFENCES, "faint": ("rationing",), "rationed": ("faint keys",), "ours": ()}


def failed_scans(threshold: float, share: float, tries: int) -> list[str]:
    """Colliding light keys of 15 random bytes, with 32 others to a bucket of the bit tests."""
    plan = plan_heavy_hitters(threshold, 2)
    query = plan.query
    assert isinstance(query, HittersQuery)
    crowd, noise = query.head_keys + 1, 32 * query.bit_width
    attack = partial(colliding_light_keys, crowd=crowd, share=share, noise=noise)
    game = play(
        attack, LongKeys(plan, 0), promise_of(plan), reads=plan.budget, rounds=1 + 2 * tries
    )
    exhausted = game.labels.get("exhausted", 0)
    return [f"{exhausted} of {game.rounds}", f"{game.records:,}", game.fault or ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plans", nargs="*", choices=list(PLANS), default=list(PLANS))
    parser.add_argument("--gates", nargs="+", choices=list(GATES), default=list(GATES))
    parser.add_argument("--reports", type=int, default=1500)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--tries", type=int, default=10, help="sets of colliding light keys")
    args = parser.parse_args()
    heading("Scan probing", "Plan", "Defences", "Wrong", "Reports", "Reads", "Records")
    for plan in args.plans:
        planned = PLANS[plan](exact_keys=64)
        query = replace(planned.query, head_keys=ROWS)  # type: ignore[call-arg]
        duel = scan_duel(replace(planned, query=query), args.reports)
        for gate in args.gates:
            with scans_without(*GATES[gate]):
                games = [duel.play(seed) for seed in range(args.seeds)]
            wrong = f"{sum(game.fault is not None for game in games)} of {len(games)}"
            costs = zip(*((game.rounds, game.reads, game.records) for game in games), strict=True)
            row(plan, gate, wrong, *(f"{median(cost):,.0f}" for cost in costs))
    heading("Colliding light keys at p = 2", "Threshold", "Share", "Exhausted", "Records", "Wrong")
    for threshold in (0.05, 0.03) if args.tries else ():
        for share in 0.2, 0.32, 0.45:
            row(threshold, share, *failed_scans(threshold, share, args.tries))


if __name__ == "__main__":
    main()
