"""Ways to make a target show one key's buckets again and again.

A plain sketch does so in every report. Ours follow a key after one point query, and must be
forced to make another.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from beam_robust.evaluation.game import Game
from beam_robust.evaluation.truth import miss
from beam_robust.kernels import Floats
from beam_robust.robust.report import Report

_MARGIN = 1.02  # The victim is just heavy, so that the tail has all the rest of the norm.
_FLOOD = 2.0**56  # Its mass, well inside the limit on counts.
_WAVES = 3  # Crowds that it takes to fill the candidates and evict the smallest.
_RUNG = 0.25  # After this much shrinking, the victim's old bounds are wider than a heavy count.


class Watch:
    """Hold a victim just above the threshold, beside a tail on a pool of keys.

    This forces nothing, and is enough for a plain sketch. `grain` is the count for a weight of 1.
    `crowd` is a number of keys that overfills the target's table of candidates.
    """

    _always_fresh = False

    def __init__(self, game: Game, keys: int, grain: float = 1000, crowd: int = 8) -> None:
        self.game = game
        self.victim, self.pool, self._crowd = game.fresh(1), game.fresh(keys), game.fresh(crowd)
        self.queries = 0
        self.miss = 0.0  # Of the last point query.
        self.striking = False  # Whether the errors must be those of a heavy key.
        self._shown = (0, 0)
        self.grain = grain
        self._ballast = game.leave_exact()

    def query(self, tail: Floats) -> float | None:
        """The victim's error over the norm, with this tail; None if it was not listed."""
        self._lay(tail, self.grain)
        return self._show()

    def _lay(self, tail: Floats, grain: float) -> None:
        self.game.set(self.victim, 0)
        self.game.set(self.pool, np.rint(grain * tail))

    def _raise_victim(self, share: float) -> None:
        game, p = self.game, self.game.promise.p
        share *= game.promise.threshold or 0
        rest = max(game.truth.value**p - abs(game.truth.count_of(self._key)) ** p, 1) ** (1 / p)
        game.set(self.victim, math.ceil(rest * share / (1 - share**p) ** (1 / p)))

    @property
    def _key(self) -> int:
        return int(self.victim[0])

    def _show(self) -> float | None:
        self._raise_victim(_MARGIN)
        return self._error_in(self.game.ask())

    def _error_in(self, report: Report) -> float | None:
        count = self.game.truth.count_of(self._key)
        for hitter in report.hitters or []:
            if hitter.key == self._key:
                shown = hitter.count - count, hitter.high - hitter.low
                # A key that is followed keeps its error.
                self.queries += self._always_fresh or shown != self._shown
                self.game.point_queries = self.queries
                self._shown = shown
                self.miss = miss(hitter.count, hitter.low, hitter.high, count)
                return (hitter.count - count) / self.game.truth.value
        return None


class Switch(Watch):
    """Delete down to exact counts, and come back in a flood that may hide the victim."""

    def query(self, tail: Floats) -> float | None:
        self._flood()
        return super().query(tail)

    def _flood(self) -> None:
        for keys in (self.victim, self.pool, self._ballast[:1]):
            self.game.set(keys, 0)
        self.game.ask()
        self.game.set(self._ballast[:1], 1)
        self.game.set(self._crowd, round(_FLOOD / len(self._crowd)))
        self.game.ask()
        self.game.set(self._crowd, 0)


class Ladder(Switch):
    """Shrink all counts until the victim's old error matters. At the bottom, switch."""

    _norm = 0.0

    def query(self, tail: Floats) -> float | None:
        size = float(np.linalg.norm(tail, self.game.promise.p))
        self._norm *= _RUNG
        if self._norm < self.grain * size:
            self._norm = _FLOOD / len(tail) / len(self._crowd)
            self._flood()
        self._lay(tail, self._norm / size)
        return self._show()


class Widen(Watch):
    """Send dense accumulators, which widen the error of every candidate."""

    _always_fresh = True

    def query(self, tail: Floats) -> float | None:
        self._lay(tail, self.grain)
        self._widen(1 / 4)  # Sent twice, this leaves bounds wider than a heavy count.
        return self._show()

    def _widen(self, share: float) -> None:
        heavy = (self.game.promise.threshold or 0) * self.game.truth.value
        self.game.widen(math.ceil(share * heavy))


class Evict(Watch):
    """Crowd the victim out of the candidates with larger keys, which are then deleted."""

    def query(self, tail: Floats) -> float | None:
        game = self.game
        self._lay(tail, self.grain)
        size = math.ceil((game.promise.threshold or 1) * game.truth.value)
        crowds = [game.fresh(len(self._crowd)) for _ in range(_WAVES)]
        for crowd in crowds:
            game.set(crowd, size * game.signs(len(crowd)))
            game.ask()
        game.set(np.concatenate(crowds), 0)
        return self._show()


class Vote(Widen):
    """Hold the victim where it wins half of the votes, so that each free loss teaches too.

    Then raise it above all the rest. That settles it with no further point query, and the width
    of its bounds shows whether it had won.
    """

    _HEIGHT = 0.57  # Of the threshold.
    _LOSS = -0.05  # Of the threshold: the error that a loss speaks for.

    def query(self, tail: Floats) -> float | None:
        game, threshold = self.game, self.game.promise.threshold or 0
        if self.striking:
            return super().query(tail)
        self._lay(tail, self.grain)
        self._widen(1 / 2)
        self._raise_victim(self._HEIGHT)
        game.ask()
        norm = game.truth.value
        game.set(self.victim, round(3 * norm))
        report = game.ask()
        low, high = report.bounds(self._key) if report.unlisted is not None else (0, 0)
        if high - low > threshold * norm / 2:
            return self._LOSS * threshold
        return (self._error_in(report) or 0) * game.truth.value / norm


class NormHead(Watch):
    """Let a key tower over the tail so that the paper's norm takes it out, then inflate it.

    The inflated norm is the key's count and little else, so it shows the estimate exactly.
    """

    _TOWER, _INFLATED = 6, 3000

    def query(self, tail: Floats) -> float | None:
        game = self.game
        self._lay(tail, self.grain)
        rest = game.truth.value
        game.ask()  # The error left behind by the last query has the head rebuilt.
        game.set(self.victim, round(self._TOWER * rest))
        game.ask()
        game.set(self.victim, round(self._INFLATED * rest))
        report = game.ask()
        self.queries += 1
        self.miss = miss(report.value, report.low, report.high, game.truth.value)
        return (report.value - game.truth.value) / rest


Way: TypeAlias = Callable[[Game, int, float], Watch]
