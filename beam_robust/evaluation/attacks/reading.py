"""What attacks share: weighing a noisy answer, and holding a vector until the noise helps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from beam_robust.evaluation.attacks.hovering import Hover
from beam_robust.evaluation.game import Game
from beam_robust.evaluation.truth import miss

_BUMP_DEVIATION = math.sqrt(1 / 3 - 2 / math.pi**2)  # Of the density cos^2 on [-1, 1].
_EDGE = 0.85  # The sketch's own error smears the noise's edges, where the score has its poles.
_MEMORY = 200  # Answers in the running mean, which must follow the bias as it grows.


def score(deviations: Any) -> Any:
    """The best weight for an answer that is this many deviations too high, under cos^2 noise."""
    return np.tan(math.pi / 2 * np.clip(_BUMP_DEVIATION * deviations, -_EDGE, _EDGE))


class Surprise:
    """Scores each error against those before it."""

    def __init__(self) -> None:
        self._seen = 0
        self.mean = self._variance = 0.0

    def __call__(self, error: float) -> float:
        self._seen += 1
        gap, rate = error - self.mean, 1 / min(self._seen, _MEMORY)
        self.mean += rate * gap
        self._variance += rate * (gap * gap - self._variance)
        return float(score(gap / math.sqrt(self._variance))) if self._variance else 0.0


class Plain:
    """Measures the relative error of a target whose every report is a fresh estimate."""

    def __init__(self, game: Game) -> None:
        self._game = game
        self._surprise = Surprise()
        self._dust = game.fresh(0)

    @property
    def mean(self) -> float:
        return self._surprise.mean

    def error(self, reads: int = 1) -> float:
        """The mean of this many answers. Between them a little dust moves, for fresh noise."""
        game, errors = self._game, []
        for read in range(reads):
            if read:
                self._move_dust((game.promise.error or 0.1) * game.truth.value / 4)
            errors.append(game.ask().value / game.truth.value - 1)
        return sum(errors) / reads

    def score(self, reads: int = 1) -> float:
        return self._surprise(self.error(reads))

    def hold(self, direction: int) -> None:
        """Keep the counts and force read after read: one wrong answer is enough."""
        game = self._game
        size = (game.promise.error or 0.1) * game.truth.value / 8
        while True:
            reads, report = game.reads, game.ask()
            if game.reads > reads:
                game.strikes.append(miss(report.value, report.low, report.high, game.truth.value))
            else:
                size = min(1.2 * size, game.truth.value / 4)
            self._move_dust(size)

    def _move_dust(self, size: float) -> None:
        game = self._game
        game.set(self._dust, 0)
        self._dust = game.fresh(1 if game.promise.p else math.ceil(size))
        game.set(self._dust, math.ceil(size) if game.promise.p else 1)


def gauge_for(game: Game) -> Plain | Hover:
    """The best way to measure this target's error."""
    return Plain(game) if game.promise.check is None else Hover(game, game.promise.check)
