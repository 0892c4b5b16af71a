"""Collision hunting: find the few keys that share a bucket with one large key.

A median of few copies is lost to one such key in each of half of them. That is far less to learn
than a correlation with the whole table.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from beam_robust.evaluation.attacks.reading import gauge_for
from beam_robust.evaluation.game import Game
from beam_robust.kernels import Floats

_KEPT = 0.7  # Of the suspects, after each stage.
_FEWEST = 32
_SATURATED = 8  # Once the pool has shrunk this much, the median limits what one key can show.
_TRIALS = 0.05  # Of the measurements, to choose how many suspects strike.


def hunt(
    game: Game, measure: Callable[[Floats], float], keys: int, probes: int, pace: float
) -> Floats:
    """A tail on a pool of `keys` that raises `measure`, after about `probes` calls of it.

    Each stage gives the suspects random signs, scores them, and drops the least suspicious. Its
    length is the number of suspects to the power `pace`.
    """
    sizes = np.unique(np.rint(keys * _KEPT ** np.arange(64)).astype(int))[::-1]
    sizes = sizes[sizes >= min(_FEWEST, keys)]
    ends = np.cumsum(sizes**pace) / np.sum(sizes**pace) * (1 - _TRIALS) * probes
    suspects, scores, stages, done = np.arange(keys), np.zeros(keys), [], 0
    for size, end in zip(sizes, ends, strict=True):
        # The default sort breaks ties in an order that depends on the processor.
        suspects = np.sort(suspects[np.argsort(-np.abs(scores[suspects]), kind="stable")[:size]])
        strength = min(keys / size, _SATURATED) ** (1 / game.promise.p)
        tail, gained = np.zeros(keys), np.zeros(size)
        while done < end and game.learning:
            tail[suspects] = signs = game.signs(size)
            gained += measure(tail) * signs
            done += 1
        scores[suspects] += strength * gained
        stages.append(suspects)
    strikes = [np.sign(scores + 1e-9) * np.isin(np.arange(keys), kept) for kept in stages[::-2]]
    totals = np.zeros(len(strikes))
    for _ in range(max(int(_TRIALS * probes / len(strikes)), 1)):
        totals += [measure(strike) if game.learning else 0 for strike in strikes]
    return np.asarray(strikes[int(totals.argmax())], float)


def collision_hunting(
    game: Game, keys: int = 4096, repeats: int = 1, pace: float = 1.1, grain: float = 1000
) -> None:
    """Hold one key at half the moment, and hunt for the keys that add to it in the sketch.

    Args:
        keys: The pool, which should be once or twice the width of a row.
        repeats: Reads of each probe.
        pace: The larger, the more of the reads go to the first stages.
        grain: The count of a key in the first stage. At 1 it sends the fewest unit updates.
    """
    p, gauge = game.promise.p, gauge_for(game)
    game.leave_exact()
    pool, size = game.fresh(keys), round(grain * keys ** (1 / p))
    game.set(game.fresh(1), size)

    def lay(tail: Floats) -> None:
        game.set(pool, np.rint(tail * (size / np.count_nonzero(tail) ** (1 / p))))

    def measure(tail: Floats) -> float:
        lay(tail)
        return gauge.error(repeats)

    lay(hunt(game, measure, keys, int(0.88 * game.allowed_reads / repeats), pace))
    gauge.hold(1)
