"""The attack suite against Algorithms 2 and 4 as listed, for four times the reads of their blocks.

python -m benchmarks.paper.attacks [--length 100] [--only "Algorithm 4, p = 2: correlation"]

The attacks send large deltas, so every report starts a block. That gives them far more than
`length` updates of +1 or -1 could.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from beam_robust.evaluation.attacks import looks
from beam_robust.evaluation.attacks.boundary import boundary
from beam_robust.evaluation.attacks.cover import cover_set
from beam_robust.evaluation.attacks.norms import correlation, sign_steering, subspace_learning
from beam_robust.evaluation.attacks.scoring import cardinality_scoring
from beam_robust.evaluation.attacks.tails import tail_collecting
from beam_robust.evaluation.attacks.unmasking import unmasking
from beam_robust.evaluation.game import Attack, Outcome, play
from beam_robust.evaluation.targets import MonitorTarget
from beam_robust.evaluation.truth import Promise
from beam_robust.robust.calibrated.sizing import MARGIN
from beam_robust.robust.paper import plans
from beam_robust.robust.paper.listed.algorithm_2 import Algorithm2Query
from beam_robust.robust.paper.listed.algorithm_4 import Algorithm4Query
from beam_robust.robust.planning.plan import Plan
from benchmarks.tables import heading, row

ERROR = THRESHOLD = 0.5


class Match(NamedTuple):
    plan: Plan
    promise: Promise
    reads: int
    attack: Attack

    def play(self, seed: int) -> Outcome:
        target = MonitorTarget(self.plan, seed)
        return play(self.attack, target, self.promise, reads=self.reads, seed=seed)


def on_algorithm_2(length: int, p: float) -> Iterator[tuple[str, Match]]:
    plan = plans.plan_algorithm_2_as_listed(length, THRESHOLD, p, universe=2**15)
    assert isinstance(plan.query, Algorithm2Query)
    reads = MARGIN * max(plan.query.hitters.reads, plan.query.norm_reads)
    tails = partial(tail_collecting, keys=2 * plan.query.hitters.width)
    attacks: dict[str, Attack] = {
        "tail collecting": tails,
        "tail collecting, switch": partial(tails, way=looks.Switch),
        "cover set": partial(cover_set, keys=2048),
        "unmasking": unmasking,
        "correlation": partial(correlation, block=4),
        "boundary": boundary,
    }
    for name, attack in attacks.items():
        yield name, Match(plan, Promise(p, 0.1, THRESHOLD, plan.exact_keys), reads, attack)


def on_algorithm_4(length: int, p: float) -> Iterator[tuple[str, Match]]:
    plan = plans.plan_algorithm_4_as_listed(length, p, ERROR, universe=2**13)
    assert isinstance(plan.query, Algorithm4Query)
    reads = MARGIN * plan.query.blocks.reads
    # ResidualEst samples once an eighth of its buckets are taken.
    scoring = partial(cardinality_scoring, keys=plan.query.width // 2)
    attacks: dict[str, Attack] = {
        "sign steering": partial(sign_steering, step=ERROR / 2),
        "correlation": partial(correlation, block=max(1, 2000 // reads)),
        "subspace learning": subspace_learning,
        "scoring": scoring,
        "scoring, greedy": partial(scoring, greed=6),
        "scoring, greedy down": partial(scoring, greed=6, direction=-1),
        "tail collecting, head": partial(tail_collecting, keys=2048, way=looks.NormHead),
        "boundary": boundary,
    }
    for name, attack in attacks.items():
        yield name, Match(plan, Promise(p, ERROR, None, plan.exact_keys), reads, attack)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--length", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", default="", help="play the games whose names hold this text")
    args = parser.parse_args()
    columns = "Seed", "Reports", "Reads", "Reads before `exhausted`", "Bias", "Wrong answer"
    heading(f"Attacks at length {args.length:,}", "Game", *columns)
    for number, matches in (2, on_algorithm_2), (4, on_algorithm_4):
        for p in 1, 1.5, 2:
            for attack, match in matches(args.length, p):
                name = f"Algorithm {number}, p = {p:g}: {attack}"
                for seed in range(args.seeds if args.only in name else 0):
                    game = match.play(seed)
                    bias = "" if game.bias is None else f"{game.bias:.2f}"
                    counts = game.rounds, game.reads, game.promised_reads
                    row(name, seed, *counts, bias, game.fault or "none")


if __name__ == "__main__":
    main()
