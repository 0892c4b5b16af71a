"""Does each attack break the ordinary sketch that it was designed for, and by adapting to it?"""

from __future__ import annotations

import argparse
from dataclasses import replace
from statistics import median

from beam_robust import Report
from beam_robust.evaluation.game import Game
from beam_robust.evaluation.suite import Duel, plain_duels
from beam_robust.evaluation.truth import broken_promise
from beam_robust.kernels import Ints
from benchmarks.tables import heading, row


class Twins:
    """The victim, and a control: a twin with another seed, whose reports the attack never sees."""

    def __init__(self, duel: Duel, seed: int) -> None:
        self._victim, self._twin = duel.target(seed), duel.target(seed + 1000)
        self.twin_was_wrong = False
        self.outcome = replace(duel, target=lambda _: self).play(seed, self._judge_twin)

    def update_many(self, keys: Ints, deltas: Ints) -> None:
        self._victim.update_many(keys, deltas)
        self._twin.update_many(keys, deltas)

    def report(self) -> Report:
        return self._victim.report()

    def _judge_twin(self, game: Game, _: Report) -> None:
        self.twin_was_wrong |= bool(broken_promise(self._twin.report(), game.truth, game.promise))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = parser.parse_args().seeds
    heading("Ordinary sketches", "Attack", "Victim", "Broken", "Median reports", "Twin broken")
    for duel in plain_duels():
        games = [Twins(duel, seed) for seed in range(seeds)]
        reports = [game.outcome.rounds for game in games if game.outcome.fault]
        typical = f"{median(reports):,.0f}" if reports else ""
        twins = sum(game.twin_was_wrong for game in games)
        row(duel.attack_name, duel.target_name, f"{len(reports)} of {seeds}", typical, twins)


if __name__ == "__main__":
    main()
