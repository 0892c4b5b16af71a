"""LZeroEst: an estimate of the number of keys with a non-zero count.

In each copy a key adds its count, times a secret weight, to one cell of one level. Sums are modulo
a prime, so a cell is almost surely zero only when all its keys are, whatever their signs. The
share of non-zero cells in a level tells how many keys it holds, and its sampling rate scales that.

After Kane, Nelson and Woodruff, "An optimal algorithm for the distinct elements problem", 2010.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import (
    Floats,
    Ints,
    Pointer,
    Word,
    Words,
    inline,
    kernel,
    pointer,
    prefetch,
    scratch,
    u32,
    u64,
)
from beam_robust.sketches import field
from beam_robust.sketches.base import BLOCK, Counters, draw
from beam_robust.sketches.primes import secret_primes
from beam_robust.sketches.shapes import Levels, cell_of, level_of
from beam_robust.updates.keyring import Hashed

_FULLEST = 0.9  # A last level fuller than this says too little.
_NEWTON_STEPS = 64
_WEIGHT_COPY = 2**32 - 2  # The draw that no copy uses.
_AHEAD = 32  # Cells requested early, to keep the memory bus busy.


@dataclass(eq=False)
class LZeroEst(Levels):
    """The table, with the number of non-zero cells in each of its levels.

    With `prime_bits` 61 the prime is 2^61 - 1, and a cell takes eight bytes. With 31 it takes four,
    and each copy has a secret prime of its own above 2^30. A count that is a multiple of that prime
    is lost to the copy, but no count below 2^60 is a multiple of two.
    """

    kind = "LZeroEst"
    prime_bits: int = 61

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prime_bits not in (31, 61):
            raise ValueError(f"prime_bits of a {self.kind} must be 31 or 61, not {self.prime_bits}")
        self._occupied: Ints | None = None

    @staticmethod
    def levels_for(width: int) -> int:
        """Enough for 2^32 keys with the last level less than two thirds full."""
        return min(max(34 - width.bit_length(), 1), 32)

    @property
    def dtype(self) -> type:
        return np.int32 if self.prime_bits == 31 else np.int64

    def _update(self, updates: Hashed) -> None:
        arguments = self.counters, self.occupied(), self.salt, updates.hashes, updates.deltas
        if self.prime_bits == 31:
            _scatter_narrow(*arguments, self._primes())
        else:
            _scatter_wide(*arguments, np.empty_like(updates.deltas))

    def _add(self, counters: Counters) -> None:
        if self.prime_bits == 31:
            both = zip(self.counters.view(u32), counters.view(u32), self._primes()[0], strict=True)
            for mine, theirs, prime in both:
                mine += theirs
                np.minimum(mine, mine - prime, out=mine)  # A sum below the prime wraps upwards.
        else:
            field.add_into(self.counters.reshape(-1), counters.reshape(-1))
        self._occupied = None

    def _primes(self) -> np.ndarray:
        return secret_primes(self.seed_check, self.salt, self.copies)

    def occupied(self) -> Ints:
        """The non-zero cells of each copy and level. Kept up to date, so a read scans nothing."""
        if self._occupied is None:
            self._occupied = np.zeros((self.copies, self.levels), np.int64)
            _count_occupied(self.counters, self._occupied)
        return self._occupied

    def estimates(self) -> Floats:
        """Each copy's estimate, with a relative deviation of about ``0.65 / sqrt(width)``.

        It is infinite when even the last level is too full.
        """
        estimates = np.empty(self.copies)
        _most_likely(self.occupied(), self.width, estimates)
        return estimates


@inline
def _add_block(
    cells: Counters, occupied: Ints, salt: int, copy: int, hashes: Words, start: int, size: int,
    values: Pointer, prime: int,
) -> None:  # fmt: skip
    """Add the values of `size` keys, from `start` on, to one copy."""
    _, levels, width = cells.shape
    first, second = pointer(hashes, start), pointer(hashes, hashes.shape[1] + start)
    depths, places = scratch(BLOCK, u64), scratch(BLOCK, u64)
    for key in range(size):
        bits = draw(first[key], second[key], salt, copy)
        depths[key], places[key] = level_of(bits, levels), cell_of(bits, levels, width)
    table, filled = pointer(cells, copy * levels * width), pointer(occupied, copy * levels)
    for key in range(size):
        prefetch(table, places[min(key + _AHEAD, size - 1)])
        before = table[places[key]]
        after = before + values[key]
        after = table[places[key]] = min(u64(after), u64(after - prime))
        filled[depths[key]] += int(after != 0) - int(before != 0)


@kernel
def _scatter_wide(
    cells: Counters, occupied: Ints, salt: int, hashes: Words, deltas: Ints, values: Ints
) -> None:
    for key in range(len(deltas)):
        weight = field.from_bits(draw(hashes[0, key], hashes[1, key], salt, _WEIGHT_COPY))
        values[key] = field.times(field.from_count(deltas[key]), weight)
    for copy in range(len(cells)):
        for start in range(0, len(deltas), BLOCK):
            block, size = pointer(values, start), min(len(deltas) - start, BLOCK)
            _add_block(cells, occupied, salt, copy, hashes, start, size, block, field.PRIME)


@inline
def _reduced(number: Word, prime: Word, factor: Word) -> Word:
    """Montgomery's reduction: number / 2^32 modulo the prime, below number / 2^32 + prime."""
    return (number + u64(u32(u32(number) * factor)) * u64(prime)) >> u64(32)


@kernel
def _scatter_narrow(
    cells: Counters, occupied: Ints, salt: int, hashes: Words, deltas: Ints, primes: np.ndarray
) -> None:
    values = scratch(BLOCK, np.int64)
    for copy in range(len(cells)):
        prime, factor = primes[0, copy], primes[1, copy]
        for start in range(0, len(deltas), BLOCK):
            first, block = pointer(hashes, start), pointer(deltas, start)
            size = min(len(deltas) - start, BLOCK)
            for key in range(size):
                # From 1 to 2^30, so never a multiple of the prime. The reductions only scale it.
                weight = u32((first[key] >> u64(34)) + u64(1))
                count = u32(_reduced(u64(abs(block[key])), prime, factor))
                value = u32(_reduced(u64(count) * u64(weight), prime, factor))
                value = min(value, u32(value - prime))
                values[key] = u32(prime - value) if block[key] < 0 else value
            _add_block(cells, occupied, salt, copy, hashes, start, size, values, np.int64(prime))


@kernel
def _count_occupied(cells: Counters, occupied: Ints) -> None:
    copies, levels, width = cells.shape
    for copy in range(copies):
        for level in range(levels):
            filled = 0
            for bucket in range(width):
                filled += cells[copy, level, bucket] != 0
            occupied[copy, level] = filled


@kernel
def _most_likely(occupied: Ints, width: int, estimates: Floats) -> None:
    """The number of keys under which each copy's occupied cells are likeliest.

    With n keys a cell stays empty with chance exp(-n * rate). The likelihood peaks where n times
    the rates of the empty cells equals the sum of x / (exp(x) - 1), for x = n * rate, over the
    occupied ones. The difference is concave, so Newton's method climbs to it from below.
    """
    copies, levels = occupied.shape
    for copy in range(copies):
        keys = 0.0
        if occupied[copy, levels - 1] > _FULLEST * width:
            keys = np.inf
        for _ in range(_NEWTON_STEPS if keys == 0 else 0):
            gap = slope = 0.0
            for level in range(levels):
                rate = -math.log1p(-(0.5 ** min(level + 1, levels - 1)) / width)
                filled, load = occupied[copy, level], min(max(keys * rate, 1e-6), 700.0)
                share = load / math.expm1(load)
                gap += filled * share - (width - filled) * rate * keys
                slope += (width - filled + filled * share * (share + load - 1) / load) * rate
            keys += gap / slope
            if gap <= 1e-9 * keys * slope:
                break
        estimates[copy] = keys
