"""The AMS sketch of the L2 norm (Alon, Matias and Szegedy, 1996), in its bucketed form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Floats, Ints, Word, Words, inline, kernel, multiply_high, u64
from beam_robust.sketches.base import signed
from beam_robust.sketches.count_sketch import CountSketch, locate
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class Ams(CountSketch):
    """A CountSketch that knows each copy's sum of squares, an unbiased estimate of F2.

    The sums are exact 128-bit integers, since floats lose everything when a huge key comes and
    goes. Small batches keep them up to date, so that a read scans nothing.
    """

    kind = "Ams"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._squares: Words | None = None

    def _update(self, updates: Hashed) -> None:
        # Past this size, one scan at the next read is cheaper than squaring as we go.
        if self._squares is None or 4 * len(updates.deltas) > self.width:
            self._squares = None
            super()._update(updates)
        else:
            _scatter(self.counters, self._squares, self.salt, updates.hashes, updates.deltas)

    def _add(self, counters: Ints) -> None:
        super()._add(counters)
        self._squares = None

    def norms(self) -> Floats:
        """Each copy's estimate of the L2 norm, with relative deviation ``1 / sqrt(2 * width)``."""
        if self._squares is None:
            self._squares = _sum_squares(self.counters)
        return _roots(self._squares)


@inline
def _square(value: int) -> tuple[Word, Word]:
    size = u64(abs(value))
    return multiply_high(size, size), size * size


@inline
def _plus(left: tuple[Word, Word], right: tuple[Word, Word]) -> tuple[Word, Word]:
    low = left[1] + right[1]
    return left[0] + right[0] + u64(low < left[1]), low


@inline
def _minus(left: tuple[Word, Word], right: tuple[Word, Word]) -> tuple[Word, Word]:
    return left[0] - right[0] - u64(left[1] < right[1]), left[1] - right[1]


@kernel
def _scatter(counters: Ints, squares: Words, salt: int, hashes: Words, deltas: Ints) -> None:
    copies, width = counters.shape
    for copy in range(copies):
        total = squares[copy, 0], squares[copy, 1]
        for key in range(len(deltas)):
            bucket, negative = locate(hashes, key, salt, copy, width)
            total = _minus(total, _square(counters[copy, bucket]))
            counters[copy, bucket] += signed(negative, deltas[key])
            total = _plus(total, _square(counters[copy, bucket]))
        squares[copy, 0], squares[copy, 1] = total


@kernel
def _sum_squares(counters: Ints) -> Words:
    squares = np.empty((len(counters), 2), np.uint64)
    for copy in range(len(counters)):
        total = u64(0), u64(0)
        for value in counters[copy]:
            total = _plus(total, _square(value))
        squares[copy, 0], squares[copy, 1] = total
    return squares


@kernel
def _roots(squares: Words) -> Floats:
    roots = np.empty(len(squares))
    for copy in range(len(squares)):
        roots[copy] = np.sqrt(float(squares[copy, 0]) * 2.0**64 + float(squares[copy, 1]))
    return roots
