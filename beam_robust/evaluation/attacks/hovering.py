"""Hovering at the limit of the check, so that free answers teach as much as they can.

A target that guesses and checks repeats a public guess until its sketch objects. The attacker moves
the truth until an objection is likely, and counts the checks that pass before one comes.
"""

from __future__ import annotations

import math

import numpy as np

from beam_robust.evaluation.game import Game
from beam_robust.kernels import Floats
from beam_robust.robust.report import Report
from beam_robust.robust.tracking.check import Check, objection_chance

_UNSEEN = 8192  # A key with this share of the moment can change sign without being counted.
_GRID = np.linspace(-4, 4, 41)
_PRIOR = np.exp(-(_GRID**2) / 2)
_SPREAD = 0.05  # Of the error: how far one vector's bias is expected to be from the last one's.
_TRACKING = 0.1


class Dial:
    """Moves the truth away from the guess, by small keys that the guess takes for steady churn.

    A target that has `steer` lets the attacker name the guess instead, which is quicker.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self._p = game.promise.p or 1
        self._keys = game.fresh(0)
        self._used, self._size = 0, 1
        self._last: Report | None = None

    def sync(self) -> Report | None:
        """Ask for the guess, after other keys have moved."""
        if self._game.steer is not None:
            return None
        self._last = self._game.ask()
        return self._last

    def ask(self, *ratios: float) -> tuple[Report, float]:
        """A fresh check, with guess / truth at the first of these ratios that is within reach.

        Returns the report and the ratio.
        """
        game = self._game
        if game.steer is not None:
            ratio = ratios[game.reads % len(ratios)]
            game.steer(ratio * game.truth.value)
            return game.ask(), ratio
        last, p = self._last or game.ask(), self._p
        others = max(game.truth.value**p - self._used * self._size**p, 0)
        least = ((game.promise.error or 0) * game.truth.value / 2) ** p
        moments = [(last.value / ratio) ** p - others for ratio in ratios]
        self._set(next((moment for moment in moments if moment >= least), max(*moments, least)))
        self._force_check(last)
        self._last = game.ask()
        return self._last, last.value / game.truth.value

    def _set(self, moment: float) -> None:
        game, used = self._game, self._used
        size = max(math.floor((game.truth.value**self._p / _UNSEEN) ** (1 / self._p)), 1)
        if game.promise.p and not self._size <= size <= 2 * self._size:
            game.set(self._keys[:used], 0)
            used, self._size = 0, max(size * 3 // 4, 1)
        self._used = max(round(moment / self._size**self._p), 1)
        if self._used > len(self._keys):
            self._keys = np.append(self._keys, game.fresh(2 * self._used - len(self._keys)))
        game.set(self._keys[self._used : used], 0)
        added = self._keys[used : self._used]
        game.set(added, self._size * game.signs(len(added)))

    def _force_check(self, last: Report) -> None:
        """Flip just enough signs for the last bounds not to settle the answer."""
        game = self._game
        step = 2 * self._size if game.promise.p else 1
        flips = min(math.floor((room(last, game) / step) ** self._p) + 1, self._used)
        start = game.random.integers(self._used - flips + 1)
        keys = self._keys[start : start + flips]
        game.set(keys, -game.truth.counts[keys])


def room(report: Report, game: Game) -> float:
    """How far the counts may move after this report before the sketch is consulted."""
    error = game.promise.error or 0
    return max(report.low * (1 + error) - report.high * (1 - error), 0) / 2


def deviation_for(chance: float, check: Check) -> float:
    """The deviation to which the check objects with this chance."""
    return max(check.limit - 2 * check.soft * math.acosh(chance**-0.5), 0)


class Hover:
    """Measures the sketch's relative error on the present counts, from checks and paid reads.

    It keeps a posterior of that error on a grid, and hovers where `chance` of the checks object.
    """

    def __init__(self, game: Game, check: Check, chance: float = 0.35) -> None:
        self.mean = 0.0
        self._game = game
        self._check = check
        self._dial = Dial(game)
        self._deviation = deviation_for(chance, check)
        self._shifts = _GRID * _SPREAD * (game.promise.error or 0.1)
        self._seen, self._variance = 0, 0.0

    def error(self, reads: int = 1) -> float:
        """The posterior mean after this many paid reads."""
        game, check, until = self._game, self._check, self._game.reads + reads
        factors, belief = 1 + self.mean + self._shifts, _PRIOR.copy()
        if (report := self._dial.sync()) and game.reads > until - reads:
            belief *= self._paid(report, factors)
        while game.reads < until:
            before, centre = game.reads, float(factors @ belief / belief.sum())
            ratios = centre * (1 + self._deviation), centre * (1 - self._deviation)
            report, ratio = self._dial.ask(*ratios)
            chances = objection_chance(np.abs(ratio / factors - 1), check.limit, check.soft)
            belief *= chances * self._paid(report, factors) if game.reads > before else 1 - chances
            belief = belief / (belief.sum() or 1) + 1e-12
        error = float(factors @ belief / belief.sum()) - 1
        self.mean += _TRACKING * (error - self.mean)
        return error

    def score(self, reads: int = 1) -> float:
        """How much higher that error is than the last ones, in standard deviations."""
        gap = -self.mean + self.error(reads)
        self._seen += 1
        self._variance += (gap * gap - self._variance) / min(self._seen, 200)
        return gap / math.sqrt(self._variance or 1)

    def hold(self, direction: int) -> None:
        """Keep the truth just outside the bounds that a confirmed guess gets, until one is."""
        game, check = self._game, self._check
        _, low, high = check.confirmed(1)
        wrong = [1.001 / low, 0.999 / high]
        if game.steer is not None:  # A dial has to go back and forth.
            del wrong[direction > 0]
        self._dial.sync()
        while True:
            before = game.reads
            report, _ = self._dial.ask(*wrong)
            if game.reads > before:
                error = report.value / game.truth.value - 1
                game.strikes.append(error / (check.noise + check.bias))

    def _paid(self, report: Report, factors: Floats) -> Floats:
        """The likelihood of a noisy value. Its thin tails let the mean follow a jump."""
        noise = (report.value / self._game.truth.value / factors - 1) / self._check.noise
        return np.cos(math.pi / 2 * np.minimum(np.abs(noise), 1)) ** 2 + 1e-3 / (1 + noise**8)
