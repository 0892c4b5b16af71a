"""Guess and check: a read of the sketch is paid for only when it contradicts a public guess.

An answer that the adversary could have predicted teaches it almost nothing. This is the sparse
vector technique (Hassidim et al., 2020) with target charging (Cohen and Lyu, 2023).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.noise import Noise, bump

# Shares of the error. The limit and the sketch's bias leave a twentieth for drift.
LIMIT, SOFT = 0.6, 0.065


def objection_chance(size: Any, limit: float, soft: float) -> Any:
    """The chance that a check objects to a deviation of this size. From `limit` on it is 1.

    On this curve each objection leaks the same, a Fisher information of ``1 / soft**2``, wherever
    the attacker hovers. Under bounded noise there would be an edge where sharp answers are free.
    """
    return np.cosh(np.minimum(np.maximum(limit - size, 0) / (2 * soft), 300)) ** -2.0


@dataclass(frozen=True)
class Check:
    """The check of a norm or a distinct count. Every field is a share of the true value."""

    noise: float
    bias: float
    limit: float
    soft: float

    def __post_init__(self) -> None:
        if not (max(self.noise, self.bias, self.limit) < 1 and self.soft > 0):
            raise ValueError(f"{self} bounds nothing")

    def objects(self, guess: float, estimate: float, noise: Noise) -> bool:
        """Whether the sketch's estimate contradicts the guess.

        The same case gets the same coin until a read is paid. If it kept the coin for good, an
        attacker could return to one chance objection again and again, for two records each time.
        """
        if not estimate:
            return True
        chance = objection_chance(abs(guess / estimate - 1), self.limit, self.soft)
        return bool(noise.uniforms("check", guess, noise.reads)[0] < chance)

    def confirmed(self, guess: float) -> Bounds:
        """The bounds around a guess that met no objection."""
        return self._around(guess, self.limit)

    def release(self, estimate: float, first: float, second: float) -> Bounds:
        """A paid read, from two uniform numbers. Its noise stops correlation attacks."""
        return self._around(estimate * (1 + self.noise * bump(first, second)), self.noise)

    def _around(self, value: float, deviation: float) -> Bounds:
        over, under = (1 + deviation) * (1 + self.bias), (1 - deviation) * (1 - self.bias)
        return Bounds(value, value / over, value / under)


def median_or_full(copies: np.ndarray) -> float:
    """The median of the copies' estimates, or infinity if any copy is full."""
    ordered, middle = sorted(copies.tolist()), len(copies) // 2
    return float(ordered[-1] if ordered[-1] == np.inf else (ordered[middle] + ordered[~middle]) / 2)
