"""CountSketches of ever smaller random samples of the keys, for the Lp norm at any p in [1, 2]."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, Word, Words, inline, kernel, trailing_zeros, u32, u64
from beam_robust.sketches.base import Counters, bucket_of, draw, signed
from beam_robust.sketches.narrow import NarrowSketch, add_at, excess_of
from beam_robust.sketches.pointers import BLOCK, block_of, pointer
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class SubsampledTable(NarrowSketch):
    """In each copy a key goes to one level: level l takes a share of 2^-(l+1), the last the rest.

    So an update costs one counter per copy, and the levels from l on together hold a sample at
    the rate 2^-l. The table serves up to about ``width * 2^(levels - 1)`` keys.
    """

    kind = "SubsampledTable"
    copies: int
    levels: int
    width: int
    salt: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.levels > 32:
            raise ValueError(f"a {self.kind} has at most 32 levels, not {self.levels}")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.levels, self.width

    def _scatter(self, updates: Hashed) -> int:
        return int(_scatter(self.counters, self.salt, updates.hashes, updates.deltas))


@inline
def level_of(bits: Word, levels: int) -> Word:
    """A level from the bits between the sign and the bucket."""
    return trailing_zeros((bits >> u64(1)) | (u64(1) << u64(levels - 1)))


@inline
def cell_of(bits: Word, levels: int, width: int) -> Word:
    """A level and a bucket, as a place in one copy's flattened table."""
    return u64(u32(level_of(bits, levels))) * u64(u32(width)) + bucket_of(bits, width)


@kernel
def _scatter(counters: Counters, salt: int, hashes: Words, deltas: Ints) -> int:
    copies, levels, width = counters.shape
    cells, values, over = block_of(np.int64), block_of(counters), excess_of(deltas)
    for copy in range(copies):
        for start in range(0, len(deltas), BLOCK):
            first, second = pointer(hashes, start), pointer(hashes, hashes.shape[1] + start)
            block, size = pointer(deltas, start), min(len(deltas) - start, BLOCK)
            for key in range(size):
                bits = draw(first[key], second[key], salt, copy)
                cells[key] = cell_of(bits, levels, width)
                values[key] = signed(bits, block[key])
            over |= add_at(pointer(counters, copy * levels * width), cells, values, size)
    return int(over)
