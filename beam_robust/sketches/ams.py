"""The AMS sketch, in its bucketed form: an estimate of the L2 norm.

The table is a CountSketch. Squaring a bucket gives the squares of its keys' counts, plus products
of pairs whose random signs cancel on average. So a copy's sum of squares estimates F2, the square
of the L2 norm, without bias.

Alon, Matias and Szegedy, "The space complexity of approximating the frequency moments", 1996;
the buckets are from Thorup and Zhang, 2004.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Floats, Ints, Word, Words, inline, kernel, multiply_high, u64
from beam_robust.sketches.base import Counters, signed
from beam_robust.sketches.count_sketch import CountSketch, locate
from beam_robust.sketches.narrow import excess
from beam_robust.updates.keyring import Hashed

_WORD_VALUES = np.array([2.0**64, 1.0])


@dataclass(eq=False)
class Ams(CountSketch):
    """A CountSketch that knows each copy's sum of squares.

    The sums are exact 128-bit integers, since floats lose everything when a huge key comes and
    goes. Small batches keep them up to date, so that a read scans nothing.
    """

    kind = "Ams"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._squares: Words | None = None

    def _scatter(self, updates: Hashed) -> int:
        # Past this size, one scan at the next read is cheaper than squaring as we go.
        if self._squares is None or 16 * len(updates.deltas) > self.width:
            self._squares = None
            return super()._scatter(updates)
        return int(
            _scatter(self.counters, self._squares, self.salt, updates.hashes, updates.deltas)
        )

    def _add(self, counters: Counters) -> None:
        super()._add(counters)
        self._squares = None

    def norms(self) -> Floats:
        """Each copy's estimate of the L2 norm, with relative deviation ``1 / sqrt(2 * width)``."""
        if self._squares is None:
            self._squares = np.empty((self.copies, 2), np.uint64)
            _sum_squares(self.counters, self._squares)
        return np.sqrt(self._squares @ _WORD_VALUES)


@inline
def _square(value: int) -> tuple[Word, Word]:
    size = u64(abs(np.int64(value)))
    return multiply_high(size, size), size * size


@inline
def _plus(left: tuple[Word, Word], right: tuple[Word, Word]) -> tuple[Word, Word]:
    low = left[1] + right[1]
    return left[0] + right[0] + u64(low < left[1]), low


@inline
def _minus(left: tuple[Word, Word], right: tuple[Word, Word]) -> tuple[Word, Word]:
    return left[0] - right[0] - u64(left[1] < right[1]), left[1] - right[1]


@kernel
def _scatter(counters: Counters, squares: Words, salt: int, hashes: Words, deltas: Ints) -> int:
    copies, width = counters.shape
    over = 0
    for copy in range(copies):
        total = squares[copy, 0], squares[copy, 1]
        for key in range(len(deltas)):
            bucket, negative = locate(hashes, key, salt, copy, width)
            before = counters[copy, bucket]
            after = counters[copy, bucket] = before + signed(negative, deltas[key])
            # The square of what was stored, wrapped or not, so that taking a batch out is exact.
            total = _plus(_minus(total, _square(before)), _square(counters[copy, bucket]))
            over |= excess(after)
        squares[copy, 0], squares[copy, 1] = total
    return over


@kernel
def _sum_squares(counters: Counters, squares: Words) -> None:
    """Lower words are summed in two halves, which need no carry and so vectorise."""
    copies, width = counters.shape
    for copy in range(copies):
        high = middle = low = u64(0)
        for bucket in range(width):
            above, below = _square(counters[copy, bucket])
            high += above
            middle += below >> u64(32)
            low += below & u64(0xFFFFFFFF)
        middle += low >> u64(32)
        squares[copy, 0] = high + (middle >> u64(32))
        squares[copy, 1] = (middle << u64(32)) | (low & u64(0xFFFFFFFF))
