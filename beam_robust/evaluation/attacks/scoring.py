"""Cardinality scoring (Ahmadian and Cohen, 2024), against any sketch that samples its keys."""

from __future__ import annotations

import numpy as np

from beam_robust.evaluation.attacks.reading import gauge_for
from beam_robust.evaluation.game import Game


def cardinality_scoring(
    game: Game,
    keys: int = 4096,
    share: float = 0.25,
    direction: int = 1,
    greed: float = 0.0,
    repeats: int = 1,
) -> None:
    """Query random subsets of a pool, score each key by the answers, and submit the extremes.

    Args:
        keys: The size of each subset. It must be large enough for the sketch to sample.
        share: The subset's share of the pool.
        direction: 1 to make the estimate too high, -1 too low.
        greed: How far later subsets lean towards the keys that scored well so far.
        repeats: Reads of each subset.
    """
    ballast = game.leave_exact()
    pool = game.fresh(round(max(keys, 1.5 * len(ballast)) / share))
    game.set(ballast, 0)  # It would dilute the bias, and the first subset takes its place.
    signs = game.signs(len(pool))  # With one sign, the sum of deltas would give the L1 norm away.
    scores, gauge, subsets = np.zeros(len(pool), np.float32), gauge_for(game), 0
    chances = np.full(len(pool), share, np.float32)
    while game.learning:
        chosen = game.random.random(len(pool), np.float32) < chances
        game.set(pool, signs * chosen)
        scores += np.float32(direction * gauge.score(repeats)) * (chosen - chances)
        subsets += 1
        if greed and subsets % 16 == 0 and scores.any():
            lean = greed * game.reads / game.allowed_reads * scores / scores.std()
            chances = 1 / (1 + np.exp(-lean) * (1 - share) / share)
            chances *= share / chances.mean()
    game.set(pool, signs * (scores >= np.quantile(scores, 1 - share)))
    gauge.hold(direction)
