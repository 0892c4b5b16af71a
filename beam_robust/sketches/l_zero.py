"""LZeroEst, after Kane, Nelson and Woodruff (2010): the number of keys with a non-zero count."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Floats, Ints, Words, kernel, u64
from beam_robust.sketches import field
from beam_robust.sketches.base import BLOCK, Sketch, bucket_of, draw
from beam_robust.sketches.subsampled import level_of
from beam_robust.updates.keyring import Hashed

# A level fuller than this is ignored: the logarithm would magnify noise faster than it adds keys.
_FULLEST = 0.9
_WEIGHT_COPY = 2**32 - 2  # The draw that no copy uses.


@dataclass(eq=False)
class LZeroEst(Sketch):
    """In each copy a key adds its count, times a secret weight, to one cell of one level.

    Sums are modulo a prime, so a cell is zero only when all its keys are, whatever their signs.
    Level l takes a share of 2^-(l+1) of the keys, and the last level the rest.
    """

    kind = "LZeroEst"
    copies: int
    levels: int
    width: int
    salt: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.levels > 32:
            raise ValueError(f"a {self.kind} has at most 32 levels, not {self.levels}")
        self._occupied: Ints | None = None

    @staticmethod
    def levels_for(width: int) -> int:
        """Enough for 2^32 keys with the last level less than two thirds full."""
        return min(max(34 - width.bit_length(), 1), 32)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.levels, self.width

    def _update(self, updates: Hashed) -> None:
        _scatter(self.counters, self.occupied(), self.salt, updates.hashes, updates.deltas)

    def _add(self, counters: Ints) -> None:
        field.add_into(self.counters.reshape(-1), counters.reshape(-1))
        self._occupied = None

    def occupied(self) -> Ints:
        """The non-zero cells of each copy and level. Kept up to date, so a read scans nothing."""
        if self._occupied is None:
            self._occupied = _count_occupied(self.counters)
        return self._occupied

    def estimates(self) -> Floats:
        """Each copy's estimate, with a relative deviation below ``0.9 / sqrt(width)``.

        It is infinite when even the last level is too full.
        """
        return _estimates(self.occupied(), self.width)


@kernel
def _scatter(cells: Ints, occupied: Ints, salt: int, hashes: Words, deltas: Ints) -> None:
    copies, levels, width = cells.shape
    values = np.empty(len(deltas), np.int64)
    for key in range(len(deltas)):
        weight = field.from_bits(draw(hashes[0, key], hashes[1, key], salt, _WEIGHT_COPY))
        values[key] = field.times(field.from_count(deltas[key]), weight)
    depths = np.empty(min(len(deltas), BLOCK), np.uint64)
    places = np.empty(len(depths), np.uint64)
    for copy in range(copies):
        table, filled = cells[copy].reshape(-1), occupied[copy]
        for start in range(0, len(deltas), BLOCK):
            first, second, block = hashes[0][start:], hashes[1][start:], values[start:]
            size = min(len(block), BLOCK)
            for key in range(size):
                bits = draw(first[key], second[key], salt, copy)
                depths[key] = level_of(bits, levels)
                places[key] = depths[key] * u64(width) + bucket_of(bits, width)
            for key in range(size):
                before = table[places[key]]
                after = table[places[key]] = field.plus(before, block[key])
                filled[depths[key]] += int(after != 0) - int(before != 0)


@kernel
def _count_occupied(cells: Ints) -> Ints:
    occupied = np.zeros(cells.shape[:2], np.int64)
    for copy in range(cells.shape[0]):
        for level in range(cells.shape[1]):
            for cell in cells[copy, level]:
                occupied[copy, level] += cell != 0
    return occupied


@kernel
def _estimates(occupied: Ints, width: int) -> Floats:
    """Linear counting of each level from the sparsest on, scaled by the share that they sample."""
    copies, levels = occupied.shape
    estimates = np.zeros(copies)
    per_key = math.log1p(-1 / width)
    for copy in range(copies):
        for level in range(levels - 1, -1, -1):
            if occupied[copy, level] > _FULLEST * width:
                last = level + 1 == levels
                estimates[copy] = np.inf if last else estimates[copy] * 2.0 ** (level + 1)
                break
            if occupied[copy, level]:
                estimates[copy] += math.log1p(-occupied[copy, level] / width) / per_key
    return estimates
