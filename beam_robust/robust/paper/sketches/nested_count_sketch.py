"""A CountSketch on each of a series of nested samples of the keys (Indyk and Woodruff, 2005).

Level i holds a sample at the rate 2^-i. A key that is too small to be heavy among all keys is heavy
in a sample that is thin enough. This is the table of Algorithm 3 of Woodruff and Zhou.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beam_robust.kernels import (
    Ints,
    Word,
    Words,
    inline,
    kernel,
    pointer,
    scratch,
    trailing_zeros,
    u64,
)
from beam_robust.sketches.base import BLOCK, Counters, draw, signed
from beam_robust.sketches.narrow import NarrowSketch, excess
from beam_robust.sketches.shapes import level_of
from beam_robust.updates.keyring import Hashed

CROWDED = 1 / 8  # A level's noise is the size that only this share of its buckets exceed.


class HeavyKeys(NamedTuple):
    """The output of one copy. A key occurs once for each level at which it is heavy."""

    keys: Ints  # Positions among the keys that were tried.
    levels: Ints
    counts: Ints
    noise: Ints  # Of each level. It lists nearly every key that is over twice as large.


@dataclass(eq=False)
class NestedCountSketch(NarrowSketch):
    """Each of the independent `copies` has a CountSketch of `rows` by `width` on every level."""

    kind = "NestedCountSketch"
    copies: int
    rows: int
    width: int
    levels: int
    salt: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.levels > 31 or not 5 <= self.rows <= 28 or self.width > 2**15:
            raise ValueError(f"a {self.kind} has up to 31 levels, 5 to 28 rows and 32,768 buckets")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.rows, self.width, self.levels

    def _scatter(self, updates: Hashed) -> int:
        return int(_scatter(self.counters, self.salt, updates.hashes, updates.deltas))

    def heavy(self, copy: int, hashes: Words) -> HeavyKeys:
        """Try the keys with these hashes on every level that samples them.

        A key is heavy if all its buckets but two are above the noise, on one side. Its count is
        their median.
        """
        table = self.counters[copy]
        noise = np.sort(np.abs(table[0].T))[:, int((1 - CROWDED) * self.width)].astype(np.int64)
        sides = np.empty((self.rows, 2 * self.width), np.uint64)
        _mark_sides(table, noise, sides)
        room = self.levels * self.width // 4
        while True:
            found = np.empty((3, room), np.int64)
            size = _heavy(table, sides, self.salt, copy, hashes, found)
            if size <= room:
                return HeavyKeys(found[0, :size], found[1, :size], found[2, :size], noise)
            room = size


@inline
def _four_rows(hashes: Words, key: int, salt: int, copy: int, row: int) -> Word:
    """Sixteen bits for each of four rows, from this one on. Row -4 gives the key's level."""
    return draw(hashes[0, key], hashes[1, key], salt, 8 * copy + 1 + (row >> 2))


@inline
def _place(bits: Word, row: int, width: int) -> Word:
    """Twice the key's bucket in this row, plus 1 if its sign is negative."""
    bits >>= u64(16 * (row & 3))
    return ((bits & u64(0xFFFE)) * u64(width)) >> u64(16) << u64(1) | bits & u64(1)


@kernel
def _scatter(counters: Counters, salt: int, hashes: Words, deltas: Ints) -> int:
    copies, rows, width, levels = counters.shape
    over = 0
    for key in range(len(deltas)):
        over |= excess(deltas[key])
    for copy in range(copies):
        for key in range(len(deltas)):
            deepest = np.int64(level_of(_four_rows(hashes, key, salt, copy, -4), levels))
            for row in range(rows):
                place = np.int64(_place(_four_rows(hashes, key, salt, copy, row), row, width))
                cells = pointer(counters, ((copy * rows + row) * width + (place >> 1)) * levels)
                level = deepest
                while level >= 0:
                    total = cells[level] + signed(place, deltas[key])
                    cells[level] = total
                    over |= excess(total)
                    level -= 1
    return over


@kernel
def _mark_sides(table: Counters, noise: Ints, sides: Words) -> None:
    """For each place: bit i if level i is above its noise, and bit 32 + i if it is below."""
    rows, width, levels = table.shape
    for row in range(rows):
        for bucket in range(width):
            cells, above, below = pointer(table, (row * width + bucket) * levels), u64(0), u64(0)
            for level in range(levels):
                above |= u64(cells[level] > noise[level]) << u64(level)
                below |= u64(cells[level] < -noise[level]) << u64(level)
            sides[row, 2 * bucket] = above | below << u64(32)
            sides[row, 2 * bucket + 1] = below | above << u64(32)


@inline
def _passes(sides: Words, hashes: Words, key: int, salt: int, copy: int, rows: int) -> Word:
    """The levels and sides on which a key misses at most two of the first rows."""
    none = one = two = ~u64(0)
    for row in range(rows):
        place = _place(_four_rows(hashes, key, salt, copy, row), row, sides.shape[1] >> 1)
        mark = pointer(sides, row * sides.shape[1])[place]
        none, one, two = none & mark, one & mark | none, two & mark | one
    return two


@kernel
def _heavy(table: Counters, sides: Words, salt: int, copy: int, hashes: Words, found: Ints) -> int:
    """Returns how many keys are heavy, and notes those that fit in `found`."""
    rows, width, levels = table.shape
    passed, values, size = scratch(BLOCK, u64), scratch(BLOCK, np.int64), 0
    for start in range(0, hashes.shape[1], BLOCK):
        keys = min(hashes.shape[1] - start, BLOCK)
        for key in range(start, start + keys):  # Four rows rule out most keys.
            sampled = u64(2) << level_of(_four_rows(hashes, key, salt, copy, -4), levels)
            sampled = (sampled - u64(1)) * u64(2**32 + 1)
            passed[key - start] = sampled & _passes(sides, hashes, key, salt, copy, 4)
        for key in range(start, start + keys):
            left = passed[key - start]
            if left:
                left &= _passes(sides, hashes, key, salt, copy, rows)
            while left:
                level = np.int64(trailing_zeros(left)) & 31
                left &= left - u64(1)
                for row in range(rows):  # An insertion sort.
                    place = np.int64(_place(_four_rows(hashes, key, salt, copy, row), row, width))
                    value, slot = signed(place, np.int64(table[row, place >> 1, level])), row
                    while slot and values[slot - 1] > value:
                        values[slot], slot = values[slot - 1], slot - 1
                    values[slot] = value
                if size < found.shape[1]:
                    found[0, size], found[1, size], found[2, size] = key, level, values[rows // 2]
                size += 1
    return size
