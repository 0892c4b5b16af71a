"""Ways to make a target show one key's buckets again and again.

A plain sketch does so in every report. Ours follow a key after one look, and must be forced.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from beam_robust.evaluation.game import Game
from beam_robust.evaluation.truth import miss
from beam_robust.kernels import Floats, Ints
from beam_robust.robust.report import Report

_MARGIN = 1.02  # The victim is just heavy, so that the tail has all the rest of the norm.
_FLOOD = 2.0**56  # Its mass, well inside the limit on counts.
_RUNG = 0.75  # Shrinking by more than the room above the cap forces a look.


class Watch:
    """Hold a victim just above the threshold, beside a tail on a pool of keys.

    This forces nothing, and is enough for a plain sketch. `grain` is the count for a weight of 1.
    """

    def __init__(self, game: Game, keys: int, grain: float = 1000) -> None:
        self.game = game
        self.victim, self.pool = game.fresh(1), game.fresh(keys)
        self.looks = 0
        self.miss = 0.0  # Of the last look.
        self._shown = (0, 0)
        self.grain = grain
        self._ballast = game.leave_exact()

    def look(self, tail: Floats) -> float | None:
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
                self.looks += shown != self._shown  # A key that is followed keeps its error.
                self._shown = shown
                self.miss = miss(hitter.count, hitter.low, hitter.high, count)
                return (hitter.count - count) / self.game.truth.value
        return None


class Switch(Watch):
    """Delete down to exact counts and come back in a flood, which the victim may be part of."""

    def look(self, tail: Floats) -> float | None:
        self._flood()
        return super().look(tail)

    def _flood(self) -> None:
        for keys in (self.victim, self.pool, self._ballast[:1]):
            self.game.set(keys, 0)
        self.game.ask()
        self.game.set(self._ballast[:1], 1)
        self._lay(np.ones(len(self.pool)), _FLOOD / len(self.pool))
        self.game.ask()


class Ladder(Switch):
    """Shrink all counts until the victim's old error matters. At the bottom, switch."""

    _norm = 0.0

    def look(self, tail: Floats) -> float | None:
        size = float(np.linalg.norm(tail, self.game.promise.p))
        self._norm *= _RUNG
        if self._norm < self.grain * size:
            self._norm = _FLOOD / len(tail)
            self._flood()
        self._lay(tail, self._norm / size)
        return self._show()


class Blur(Watch):
    """Send dense accumulators, which widen the error of every key in the head."""

    def look(self, tail: Floats) -> float | None:
        self._lay(tail, self.grain)
        self._blur(1 / 8)  # Sent twice, this just passes the room above the cap.
        return self._show()

    def _blur(self, share: float) -> None:
        heavy = (self.game.promise.threshold or 0) * self.game.truth.value
        self.game.blur(math.ceil(share * heavy))


class Evict(Watch):
    """Crowd the victim out of a head of `crowd` keys with waves of other heavy keys."""

    def __init__(self, game: Game, keys: int, grain: float = 1000, crowd: int = 2048) -> None:
        super().__init__(game, keys, grain)
        self._crowd = crowd

    def look(self, tail: Floats) -> float | None:
        game, promise = self.game, self.game.promise
        self._lay(0 * tail, 1)
        wave = max(1, math.floor((0.9 * (promise.threshold or 1)) ** -promise.p))
        size = self.grain * np.linalg.norm(tail, promise.p) / wave ** (1 / promise.p)
        for _ in range(self._crowd // wave + 1 if self.looks else 0):
            keys: Ints = game.fresh(wave)
            game.set(keys, round(size))
            game.ask()
            game.set(keys, 0)
        return super().look(tail)


class Vote(Blur):
    """Hold the victim just under the vote, where a rare win says more than a look does.

    Then take it away. A winner is known well enough for that to force no read, so `budget_left`
    shows who won. That needs a threshold so small that the norm takes no notice either.
    """

    _HEIGHT = 0.44  # Of the threshold: about one vote in ten is won.
    _won = True

    def look(self, tail: Floats) -> float | None:
        game = self.game
        if not game.learning:
            return super().look(tail)
        self._lay(tail, self.grain)
        if self._won:
            self._blur(2)
        self._raise_victim(self._HEIGHT)
        game.ask()
        reads = game.reads
        self._raise_victim(0)
        game.ask()
        self._won = game.reads == reads
        self.looks += self._won
        return float(self._won)


class NormHead(Watch):
    """Let a key tower over the tail so that the norm's head takes it, then inflate it.

    The inflated norm is the key's count and little else, so it shows the look exactly.
    """

    _TOWER, _INFLATED = 6, 3000

    def look(self, tail: Floats) -> float | None:
        game = self.game
        self._lay(tail, self.grain)
        rest = game.truth.value
        game.ask()  # The error left behind by the last look has the head rebuilt.
        game.set(self.victim, round(self._TOWER * rest))
        game.ask()
        game.set(self.victim, round(self._INFLATED * rest))
        report = game.ask()
        self.looks += 1
        self.miss = miss(report.value, report.low, report.high, game.truth.value)
        return (report.value - game.truth.value) / rest


Way: TypeAlias = Callable[[Game, int, float], Watch]
