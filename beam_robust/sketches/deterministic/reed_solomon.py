"""DetHH as a Reed-Solomon code: linear and deterministic, for counts that are not negative.

Write a key in base `prime`. Its digits are the values at 0, 1, ... of one polynomial of at most
`degree` over the prime field, and row r counts the key in the bucket that is the polynomial's value
at r. Two keys share at most `degree` rows, so the least of a key's buckets holds little else.

A polynomial is kept as its backward differences, since these give each next value by additions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, inline, kernel
from beam_robust.sketches.base import Counters
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.sketches.narrow import NarrowSketch, excess
from beam_robust.updates.keyring import Hashed

_BLOCK = 4096  # Keys that go through the rows together, so that a row is loaded once for all.
_MOST_CANDIDATES = 2**30  # That `heavy` may have to try. Each takes a few nanoseconds.


@dataclass(eq=False)
class ReedSolomon(NarrowSketch):
    kind = "ReedSolomon"
    rows: int
    prime: int
    digits: int
    addresses: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.digits <= self.rows <= self.prime:
            raise ValueError("a ReedSolomon needs digits <= rows <= prime")

    @classmethod
    def for_threshold(cls, universe: Universe, threshold: float) -> ReedSolomon:
        """The cheapest sketch that errs by at most half the threshold.

        More digits make the table smaller and the search for heavy keys longer.
        """
        shapes = []
        for digits in range(1, 64):
            candidates = math.floor(1 / threshold) ** digits
            if digits > 1 and candidates > _MOST_CANDIDATES:
                break
            rows = max(1, math.ceil(2 * (digits - 1) / threshold))
            root = max(math.floor(universe.size ** (1 / digits)) - 1, 2)
            if max(rows, root) < 2**30:
                while root**digits < universe.size:
                    root += 1
                prime = _next_prime(max(rows, root))
                shapes.append((rows * prime + candidates // 16, rows, prime, digits))
        _, rows, prime, digits = min(shapes)
        return cls(rows, prime, digits, int(universe.addresses))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows, self.prime

    def least_count(self, bucket: int, total: int) -> int:
        """The least that a key's count can be, given the least of its buckets."""
        degree = self.digits - 1
        return max(0, -((degree * total - self.rows * bucket) // (self.rows - degree)))

    def heavy(self, least: int) -> tuple[list[int], Ints]:
        """The numbers of the keys whose buckets all hold at least `least`, and those buckets.

        The first rows hold a key's digits, so every choice of their heavy buckets is tried.
        """
        rows, choices = (self.counters[: self.digits] >= least).nonzero()
        starts = rows.searchsorted(np.arange(self.digits + 1))
        room = 256
        while True:
            buckets = np.empty((room, self.rows), np.int64)
            differences = np.zeros((self.digits + 2, self.digits), np.int64)
            found = _search(
                self.counters, least, choices.copy(), starts, starts.copy(), differences, buckets
            )
            if found <= room:
                break
            room = found
        numbers = [
            sum(digit * self.prime**place for place, digit in enumerate(digits))
            for digits in buckets[:found, : self.digits].tolist()
        ]
        return numbers, buckets[:found]

    def _scatter(self, updates: Hashed) -> int:
        numbers = Universe(addresses=bool(self.addresses)).numbers(updates.encoded)
        overflow = 0
        for start in range(0, len(numbers), _BLOCK):
            block = slice(start, start + _BLOCK)
            differences = self._differences(numbers[block])
            overflow |= _scatter(self.counters, differences, updates.deltas[block])
        return overflow

    def _differences(self, numbers: Ints) -> np.ndarray:
        """Each key's backward differences at row -1, highest order last."""
        table = np.empty((self.digits, len(numbers)), np.int64)
        for place in range(self.digits):
            numbers, table[-1 - place] = np.divmod(numbers, self.prime)
        for order in range(1, self.digits):  # They are now those at the row of the last digit.
            table[order:] = (table[order - 1 : -1] - table[order:]) % self.prime
        for _ in range(self.digits):
            table[:-1] = (table[:-1] - table[1:]) % self.prime
        return table.astype(np.int32)


def _next_prime(number: int) -> int:
    while any(number % divisor == 0 for divisor in range(2, math.isqrt(number) + 1)):
        number += 1
    return number


@inline
def _plus(left: int, right: int, prime: int) -> int:
    total = left + right
    return total - prime if total >= prime else total


@kernel
def _scatter(counters: Counters, differences: np.ndarray, deltas: Ints) -> int:
    rows, prime = counters.shape
    digits, keys = differences.shape
    overflow = 0
    for key in range(keys):
        overflow |= excess(deltas[key])
    for row in range(rows):
        for order in range(digits - 2, -1, -1):
            lower, higher = differences[order], differences[order + 1]
            for key in range(keys):
                lower[key] = _plus(lower[key], higher[key], prime)
        cells, buckets = counters[row], differences[0]
        for key in range(keys):
            bucket = np.uint32(buckets[key])
            total = cells[bucket] + deltas[key]
            cells[bucket] = total
            overflow |= excess(total)
    return overflow


@kernel
def _search(
    counters: Counters, least: int, choices: Ints, starts: Ints, chosen: Ints,
    differences: Ints, buckets: Ints,
) -> int:  # fmt: skip
    """A depth-first walk over the choices. Returns how many keys pass, and notes those that fit.

    `differences[d + 1]` belongs to the digits chosen down to depth d, and the last row is spare.
    """
    rows, prime = counters.shape
    digits, found, depth = differences.shape[1], 0, 0
    while depth >= 0:
        if chosen[depth] == starts[depth + 1]:
            chosen[depth] = starts[depth]
            depth -= 1
            continue
        value = choices[chosen[depth]]
        chosen[depth] += 1
        for order in range(depth + 1):
            differences[depth + 1, order] = differences[digits + 1, order] = value
            value = _plus(value, prime - differences[depth, order], prime)
        if depth + 1 < digits:
            depth += 1
            continue
        row, slot = digits, min(found, len(buckets) - 1)
        while row < rows:
            value = differences[digits + 1, digits - 1]
            for order in range(digits - 2, -1, -1):
                value = _plus(differences[digits + 1, order], value, prime)
                differences[digits + 1, order] = value
            if counters[row, value] < least:
                break
            if slot == found:
                buckets[slot, row] = value
            row += 1
        if row == rows:
            for place in range(digits):
                buckets[slot, place] = differences[place + 1, 0]
            found += 1
    return found
