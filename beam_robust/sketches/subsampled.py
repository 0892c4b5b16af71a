"""CountSketches of ever smaller random samples of the keys, for the Lp norm at any p in [1, 2]."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, Word, Words, inline, kernel, trailing_zeros, u64
from beam_robust.sketches.base import BLOCK, Sketch, add_at, bucket_of, draw, signed
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class SubsampledTable(Sketch):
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

    def _update(self, updates: Hashed) -> None:
        _scatter(self.counters, self.salt, updates.hashes, updates.deltas)


@inline
def level_of(bits: Word, levels: int) -> Word:
    """A level from the bits between the sign and the bucket."""
    return trailing_zeros((bits >> u64(1)) | (u64(1) << u64(levels - 1)))


@kernel
def _scatter(counters: Ints, salt: int, hashes: Words, deltas: Ints) -> None:
    copies, levels, width = counters.shape
    cells = np.empty(min(len(deltas), BLOCK), np.uint64)
    values = np.empty(len(cells), np.int64)
    for copy in range(copies):
        table = counters[copy].reshape(-1)
        for start in range(0, len(deltas), BLOCK):
            first, second, block = hashes[0][start:], hashes[1][start:], deltas[start:]
            size = min(len(block), BLOCK)
            for key in range(size):
                bits = draw(first[key], second[key], salt, copy)
                cells[key] = level_of(bits, levels) * u64(width) + bucket_of(bits, width)
                values[key] = signed(bits, block[key])
            add_at(table, cells, values, size)
