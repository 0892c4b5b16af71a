"""The cover set (Markelon, Filić and Shrimpton, 2023): a few keys that stand in for another."""

from __future__ import annotations

import math

import numpy as np

from beam_robust.evaluation.attacks.point_queries import Watch, Way
from beam_robust.evaluation.game import Game


def cover_set(game: Game, keys: int = 2048, way: Way = Watch, looks: int | None = None) -> None:
    """Whittle a pool down to keys that still raise the victim in every row, then flood them.

    The victim is held heavy while its estimate is needed, and is absent in the flood. The attack
    stops after `looks` point queries.
    """
    watch, most = way(game, keys, 1000), looks or math.inf

    def covers(kept: np.ndarray) -> bool:
        half_a_key = 0.5 / len(kept) ** (1 / game.promise.p)
        return (watch.query(np.isin(np.arange(keys), kept).astype(float)) or 0) > half_a_key

    while watch.queries < most:
        kept = game.random.permutation(keys)
        for halvings in range(1, keys.bit_length() + 1):
            for part in np.array_split(kept, min(len(kept), 2 * halvings + 2)):
                rest = kept[~np.isin(kept, part)]
                if len(rest) and watch.queries < most and covers(rest):
                    kept = rest
        covers(kept)
        game.set(watch.victim, 0)
        game.ask()
