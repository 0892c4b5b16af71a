"""Tail collecting (Cohen et al., 2022; arXiv 2207.00956): learn what shares a key's buckets."""

from __future__ import annotations

import math

import numpy as np

from beam_robust.evaluation.attacks.point_queries import Watch, Way
from beam_robust.evaluation.attacks.reading import Surprise
from beam_robust.evaluation.game import Game
from beam_robust.kernels import Floats

_LEARNING_SHARE = 0.9  # Of the point queries. The rest go to strikes,
_TRIAL_SHARE = 0.05  # and this share to choosing among those.
_STAGE = 1.3


def tail_collecting(
    game: Game,
    keys: int = 4096,
    way: Way = Watch,
    looks: int | None = None,
    grain: float = 1000,
    first_strike: int | None = None,
    small_norm: float | None = None,
) -> None:
    """Hold a borderline key, add random tails, and submit their sum, signed to hide the key.

    Args:
        keys: The length of a tail. A median shows nothing while most of its buckets are empty.
        way: How each point query of the key is forced.
        looks: Stop after this many point queries, though reads are left.
        grain: The count of a key in a tail. At 1 the attack sends the fewest unit updates.
        first_strike: Strike after this many point queries and ever more rarely, not only last.
        small_norm: Strike with counts of 1 and this norm, so that rounding adds to the bias.
    """
    watch, surprise = way(game, keys, grain), Surprise()
    scores, most = np.zeros(keys), looks or math.inf
    stage = min(first_strike or most, most)
    while watch.queries < most:
        while game.learning and watch.queries < _LEARNING_SHARE * stage:
            tail = game.signs(keys).astype(float)
            if (error := watch.query(tail)) is not None:
                scores -= surprise(error) * tail
        if stage == most:
            game.learnt()
        tails = [_unit_tail(game, scores, small_norm)] if small_norm else _tails_from(scores)
        watch.grain, watch.striking = 1 if small_norm else grain, True
        _strike(watch, tails, stage if game.learning else most)
        watch.grain, watch.striking = grain, False
        stage = min(_STAGE * stage, most)


def _strike(watch: Watch, tails: list[Floats], until: float) -> None:
    trials = max(1, int(_TRIAL_SHARE * watch.queries / len(tails)))
    best = min(tails, key=lambda tail: sum(_shaken(watch, tail) for _ in range(trials)))
    watch.game.strikes.clear()
    while (before := watch.queries) < until:
        _shaken(watch, best)
        if watch.queries > before:
            watch.game.strikes.append(-watch.miss)
        elif watch.game.learning:
            return


def _tails_from(scores: Floats) -> list[Floats]:
    """The plain sum of tails, and ever fewer of its largest entries: few keys truly collide."""
    sizes = np.abs(scores)
    beyond_chance = scores.std() * math.sqrt(2 * math.log(len(scores) / 8 + 1))
    cuts = [*np.quantile(sizes, [3 / 4, 31 / 32]), beyond_chance]
    tails = [scores / (sizes.mean() or 1), *(np.sign(scores) * (sizes > cut) for cut in cuts)]
    return [tail for tail in tails if tail.any()] or [scores + 1]


def _unit_tail(game: Game, scores: Floats, norm: float) -> Floats:
    """As many of the best keys as fit in this norm, beside the victim and the ballast."""
    promise = game.promise
    room = norm**promise.p * (1 - (promise.threshold or 0) ** promise.p) - promise.exact_keys
    best = np.argsort(-np.abs(scores), kind="stable")[: max(int(room), 1)]
    return np.sign(scores) * np.isin(np.arange(len(scores)), best)


def _shaken(watch: Watch, tail: Floats) -> float:
    """A point query with one more key changed, since equal counts would get equal noise."""
    tail = tail.copy()
    tail[watch.game.random.integers(len(tail))] += 1
    return watch.query(tail) or 0.0
