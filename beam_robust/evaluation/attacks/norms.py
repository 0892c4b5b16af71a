"""Attacks that line the counts up with a linear sketch, so that it overstates their norm."""

from __future__ import annotations

import math

import numpy as np

from beam_robust.evaluation.attacks.reading import Plain, gauge_for, score
from beam_robust.evaluation.game import Game

_FINE = 1000  # Counts in this unit can carry real weights, and dwarf the ballast.
_START = 300  # Keys for the first probes to collide with; more than a head admits at once.


def sign_steering(game: Game, step: float = 0.0) -> None:
    """Insert a fresh key, and reverse it if the estimate fell behind (arXiv 2003.14265).

    Keys have count 1, or `step` times the norm. With a step, a target that checks is measured by
    hovering; without, its reports are taken as they come.
    """

    def excess() -> float:
        return float(((1 + gauge.error()) ** p - 1) * game.truth.value**p)

    p, gauge = game.promise.p, gauge_for(game) if step else Plain(game)
    game.leave_exact()
    after = excess()
    while game.learning and game.truth.value < 2**50:
        key, size = game.fresh(1), max(1, round(step * game.truth.value))
        game.set(key, size)
        before, after = after, excess()
        if after < before - 0.5:
            game.set(key, -size)
            after = excess()
    gauge.hold(1)


def correlation(
    game: Game,
    block: int = 1,
    repeats: int = 1,
    grain: float = _FINE,
    height: float = 1.0,
    aim: float = math.inf,
) -> None:
    """Probe with keys as large as the norm, and keep a little of each, signed by the answer.

    Args:
        block: Keys in a probe. A median shows most once its rows are about full.
        repeats: Reads of each probe, forced by moving other keys, to average the noise away.
        grain: The typical count that is kept. Near 1, the attack sends the fewest unit updates.
        height: The probe's share of the norm. At 1 it shows most; a lower one is cheaper.
        aim: Stop learning once the answers suggest this relative bias.
    """
    p = game.promise.p
    ballast = game.leave_exact()
    game.set(game.fresh(_START), math.ceil(grain) * game.signs(_START))
    gauge, probes = gauge_for(game), 0
    while game.learning and (probes < _START or gauge.mean * (1 + height**p) < aim):
        # The ballast must be there anyway, so it is the first to be given useful signs.
        probe, ballast, probes = ballast[:block], ballast[block:], probes + 1
        probe = probe if len(probe) == block else game.fresh(block)
        game.set(probe, math.ceil(height * game.truth.value / block ** (1 / p)))
        weight = grain * gauge.score(repeats)
        game.set(probe, round(weight) or math.copysign(1, weight))
    gauge.hold(1)


def subspace_learning(game: Game, dimension: int = 128) -> None:
    """Query random vectors; submit the top singular vector of the overrated (arXiv 1211.1056)."""
    game.leave_exact()
    keys, gauge, vectors, errors = game.fresh(dimension), gauge_for(game), [], []
    while game.learning:
        vectors.append(game.random.standard_normal(dimension))
        game.set(keys, np.rint(_FINE * vectors[-1]))
        errors.append(gauge.error())
    queries, weights = np.array(vectors), score(_standardised(errors))
    _, directions = np.linalg.eigh(queries.T * (weights - weights.mean()) @ queries)
    game.set(keys, np.rint(_FINE * math.sqrt(dimension) * directions[:, -1]))
    gauge.hold(1)


def _standardised(errors: list[float]) -> np.ndarray:
    return np.subtract(errors, np.mean(errors)) / float(np.std(errors) or 1)
