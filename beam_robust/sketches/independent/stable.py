"""The p-stable sketch of the Lp norm: tiny and simple to prove, but slow.

Each copy is one sum of all counts, each times a random number from the p-stable law. Such a sum is
the Lp norm times another number from that law, so the median size over the copies gives the norm.
Every update moves every copy.

Indyk, "Stable distributions, pseudorandom generators, embeddings, and data stream computation",
2006.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Floats, Ints, Word, Words, inline, kernel, multiply_high, u64
from beam_robust.sketches.base import signed
from beam_robust.sketches.independent.draws import Independent, independent_draws
from beam_robust.sketches.independent.stable_law import cauchy_size, median_size, stable_size
from beam_robust.updates.keyring import Hashed

_UNIT = 2.0**16  # Coefficients are whole multiples of 1 / _UNIT, so that sums are exact.
_LARGEST = 2.0**62  # With counts that sum to less than 2^60, no 128-bit counter wraps.
_BLOCK = 512  # Copies at a time: their counters and coefficients stay in the L1 cache.


@dataclass(eq=False)
class StableSketch(Independent):
    """A counter is a low and a high word.

    Settings are positive integers, so `p_step` numbers the values of p from 1, in steps of 2^-30.
    """

    kind = "StableSketch"
    copies: int
    p_step: int
    salt: int = 0

    @classmethod
    def of(cls, copies: int, p: float, salt: int = 0) -> StableSketch:
        """For `p` rounded to 30 bits, which moves the norm of 2^32 keys by less than 2^-25."""
        if not 1 <= p < 2:
            raise ValueError(f"p of a {cls.kind} must be in [1, 2), not {p:g}")
        return cls(copies, 1 + int((p - 1) * 2**30), salt)

    @property
    def p(self) -> float:
        return 1 + (self.p_step - 1) / 2**30

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, 2

    def _update(self, updates: Hashed) -> None:
        _scatter(self.counters.view(np.uint64), self.p, self.salt, updates.hashes, updates.deltas)

    def _add(self, counters: Ints) -> None:
        mine, theirs = self.counters.view(np.uint64), counters.view(np.uint64)
        carries = mine[:, 0] + theirs[:, 0] < theirs[:, 0]
        mine += theirs
        mine[:, 1] += carries

    def norms(self, copies: slice) -> Floats:
        """Values whose median is the Lp norm."""
        low, high = self.counters[copies].T
        # Reading the low word as signed keeps a small negative counter exact.
        return np.asarray(np.abs((high + (low < 0)) * 2.0**64 + low) / _UNIT / median_size(self.p))


@inline
def _coefficient(size: float, bits: Word) -> int:
    return int(signed(bits, np.int64(np.rint(min(size * _UNIT, _LARGEST)))))


@kernel
def _scatter(counters: Words, p: float, salt: int, hashes: Words, deltas: Ints) -> None:
    coefficients = np.empty(_BLOCK, np.int64)
    for start in range(0, len(counters), _BLOCK):
        block = counters[start : start + _BLOCK]
        for key in range(len(deltas)):
            first, second, delta = hashes[0, key], hashes[1, key], deltas[key]
            if p == 1:
                for copy in range(len(block)):
                    angle, _ = independent_draws(first, second, salt, start + copy)
                    coefficients[copy] = _coefficient(cauchy_size(angle), angle)
            else:
                for copy in range(len(block)):
                    angle, spread = independent_draws(first, second, salt, start + copy)
                    coefficients[copy] = _coefficient(stable_size(angle, spread, p), angle)
            size = u64(abs(delta))
            for copy in range(len(block)):
                factor = coefficients[copy] if delta > 0 else -coefficients[copy]
                low = u64(factor) * size
                high = multiply_high(u64(factor), size) - (u64(factor >> 63) & size)
                block[copy, 0] += low
                block[copy, 1] += high + u64(block[copy, 0] < low)
