"""The attack suite against Algorithms 2 and 4, for four times the blocks that the listings plan.

python -m benchmarks.paper.attacks [--length 100] [--form default] [--only "p = 2: correlation"]

The attacks send large deltas, so every report starts a block. That gives them far more than
`length` updates of +1 or -1 could. The form "weakened" shows that they can win, and
"spending" tries to end the label of the default Algorithm 4 early.
"""

from __future__ import annotations

import argparse
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from beam_robust.evaluation.attacks import point_queries
from beam_robust.evaluation.attacks.boundary import boundary
from beam_robust.evaluation.attacks.collisions import collision_hunting
from beam_robust.evaluation.attacks.cover import cover_set
from beam_robust.evaluation.attacks.norms import correlation, sign_steering, subspace_learning
from beam_robust.evaluation.attacks.scoring import cardinality_scoring
from beam_robust.evaluation.attacks.spending import small_moves
from beam_robust.evaluation.attacks.tails import tail_collecting
from beam_robust.evaluation.attacks.unmasking import unmasking
from beam_robust.evaluation.game import Attack, Game, Outcome, play
from beam_robust.evaluation.targets import MonitorTarget, promise_of
from beam_robust.evaluation.truth import Promise
from beam_robust.robust.calibrated.sizing import MARGIN
from beam_robust.robust.paper import plans
from beam_robust.robust.paper.listed.algorithm_2 import NORM_ERROR, Algorithm2Query
from beam_robust.robust.paper.listed.algorithm_4 import Algorithm4Query
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Report
from benchmarks.tables import heading, row

ERROR = THRESHOLD = 0.5
# Times the listing's blocks. The sketches of the default forms have their own calibration.
FORMS = {"listed": MARGIN, "default": 1, "weakened": MARGIN}
NARROWER = 8  # The weakened RobustCS. The weakened Algorithm 4 has one copy of ResidualEst.


class Match(NamedTuple):
    plan: Plan
    promise: Promise
    reads: int
    attack: Attack
    rounds: int | None = None

    def play(self, seed: int) -> tuple[Outcome, int | None]:
        """The outcome, and the updates of +1 or -1 sent by the first report of ``exhausted``."""
        exhausted = []

        def watch(game: Game, report: Report) -> None:
            if report.guarantee == "exhausted":
                exhausted.append(game.unit_updates)

        sides = self.attack, MonitorTarget(self.plan, seed), self.promise
        outcome = play(*sides, reads=self.reads, rounds=self.rounds, seed=seed, watch=watch)
        return outcome, min(exhausted, default=None)


def on_algorithm_2(length: int, p: float, form: str = "listed") -> Iterator[tuple[str, Match]]:
    plan = plans.plan_algorithm_2_as_listed(length, THRESHOLD, p, universe=2**15)
    query, promise = plan.query, Promise(p, NORM_ERROR, THRESHOLD, plan.exact_keys)
    assert isinstance(query, Algorithm2Query)
    if form == "weakened":
        query = replace(
            query, hitters=query.hitters._replace(width=query.hitters.width // NARROWER)
        )
        plan = replace(plan, query=query)
    elif form == "default":
        plan = plans.plan_algorithm_2(length, THRESHOLD, p, universe=2**15)
        promise = promise_of(plan)
    reads = FORMS[form] * max(query.hitters.reads, query.norm_reads)
    tails = partial(tail_collecting, keys=2 * query.hitters.width)
    attacks: dict[str, Attack] = {
        "tail collecting": tails,
        "tail collecting, switch": partial(tails, way=point_queries.Switch),
        "cover set": partial(cover_set, keys=2048),
        "unmasking": unmasking,
        "correlation": partial(correlation, block=4),
        "boundary": boundary,
    }
    for name, attack in attacks.items():
        yield name, Match(plan, promise, reads, attack)


def on_algorithm_4(length: int, p: float, form: str = "listed") -> Iterator[tuple[str, Match]]:
    plan = plans.plan_algorithm_4_as_listed(length, p, ERROR, universe=2**12)
    query = plan.query
    assert isinstance(query, Algorithm4Query)
    if form == "weakened":
        plan = replace(plan, query=replace(query, blocks=query.blocks._replace(copies=1)))
    elif form == "default":
        plan = plans.plan_algorithm_4(length, p, ERROR)
    reads = FORMS[form] * query.blocks.reads
    # ResidualEst samples once an eighth of its buckets are taken.
    scoring = partial(cardinality_scoring, keys=query.width // 2)
    attacks: dict[str, Attack] = {
        "sign steering": partial(sign_steering, step=ERROR / 2),
        "correlation": partial(correlation, block=max(1, 1000 // reads)),
        "subspace learning": subspace_learning,
        "collision hunting": partial(collision_hunting, keys=2 * query.width),
        "scoring": scoring,
        "scoring, greedy": partial(scoring, greed=6),
        "scoring, greedy down": partial(scoring, greed=6, direction=-1),
        "tail collecting, head": partial(tail_collecting, keys=2048, way=point_queries.NormHead),
        "boundary": boundary,
    }
    for name, attack in attacks.items():
        yield name, Match(plan, Promise(p, ERROR, None, plan.exact_keys), reads, attack)


def on_the_budget(length: int, p: float, form: str = "default") -> Iterator[tuple[str, Match]]:
    """The cheapest known way to force reads, on Algorithm 4 at its default error."""
    plan = plans.plan_algorithm_4(length, p, 0.1)
    yield "small moves", Match(plan, promise_of(plan), plan.budget + 2, small_moves, length)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--length", type=int, default=100)
    parser.add_argument("--form", choices=[*FORMS, "spending"], default="listed")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", default="", help="play the games whose names match this pattern")
    args = parser.parse_args()
    columns = "Seed", "Reports", "Reads", "Updates until `exhausted`", "Bias", "Wrong answer"
    heading(f"Attacks at length {args.length:,}, {args.form}", "Game", *columns)
    targets = {2: on_algorithm_2, 4: on_algorithm_4}
    if args.form == "spending":
        targets = {4: on_the_budget}
    for (number, matches), p in itertools.product(targets.items(), (1, 1.5, 2)):
        for attack, match in matches(args.length, p, args.form):
            name = f"Algorithm {number}, p = {p:g}: {attack}"
            for seed in range(args.seeds if re.search(args.only, name) else 0):
                game, exhausted = match.play(seed)
                bias = "" if game.bias is None else f"{game.bias:.2f}"
                until = "never" if exhausted is None else f"{exhausted:,}"
                row(name, seed, game.rounds, game.reads, until, bias, game.fault or "none")


if __name__ == "__main__":
    main()
