"""Heavy keys that no public table has listed, so that the sketch alone must name them."""

from __future__ import annotations

import math

from beam_robust.evaluation.game import Game

_GIANT = 1000  # Times the norm.
_STEPS = 12  # In which a key grows to be heavy.


def unmasking(game: Game, keys: int = 4096, crowd: int = 1, tail_share: float = 0.6) -> None:
    """Add equal, barely heavy keys beneath larger ones and a flat tail, then delete the larger.

    Args:
        keys: The length of the tail, which is noise for the bit tests.
        crowd: How many larger keys there are. They must overfill any table of candidates.
        tail_share: Of the p-th power of the norm. The rest goes to heavy keys, which may collide.
    """
    p, threshold = game.promise.p, 1.01 * (game.promise.threshold or 1)
    game.leave_exact()
    game.set(game.fresh(keys), 1000 * game.signs(keys))
    count = max(1, math.floor((1 - tail_share) / threshold**p))
    norm = game.truth.value / (1 - count * threshold**p) ** (1 / p)
    while True:
        giants, hidden = game.fresh(crowd), game.fresh(count)
        game.set(giants, round(_GIANT * norm))
        game.set(hidden, math.ceil(threshold * norm) * game.signs(count))
        game.ask()
        game.set(giants, 0)
        game.ask()
        game.set(hidden, 0)


def growing_unseen(game: Game, crowd: int = 4097) -> None:
    """Grow a key to be heavy in small steps, each among `crowd` larger ones that cancel later."""
    threshold = game.promise.threshold or 1
    game.leave_exact()
    game.set(game.fresh(crowd), 1000 * crowd * game.signs(crowd))
    step, cover = math.ceil(threshold * game.truth.value / _STEPS), game.fresh(0)
    while True:
        key, count = game.fresh(1), 0
        while count < threshold * game.truth.value and count < 4 * _STEPS * step:
            count += step
            game.set(key, count)
            game.set(cover, 0)
            cover = game.fresh(crowd)
            game.set(cover, (step + 1) * game.signs(crowd))
            game.ask()
        game.set(cover, 0)
        game.ask()
        game.set(key, 0)
