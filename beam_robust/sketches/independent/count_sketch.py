"""CountSketch with independent copies, read a few copies at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Floats, Ints, Words, kernel
from beam_robust.sketches.base import Sketch, bucket_of, signed
from beam_robust.sketches.independent.draws import check_shape, independent_draws
from beam_robust.sketches.pointers import BLOCK
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class IndependentCountSketch(Sketch):
    """The width is a power of two, so that all buckets are exactly as likely."""

    kind = "KeyedCountSketch"
    copies: int
    width: int
    salt: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_shape(self.kind, self.width, self.salt)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.width

    def _update(self, updates: Hashed) -> None:
        _scatter(self.counters, self.salt, updates.hashes, updates.deltas)

    def norms(self, copies: slice) -> Floats:
        """What these copies say of the L2 norm."""
        rows = self.counters[copies]
        return np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=float))

    def estimates(self, keys: Hashed, copies: slice) -> Ints:
        """What these copies say of each key, in shape (keys, copies)."""
        self._check_seed(keys.seed_check)
        start, stop, _ = copies.indices(self.copies)
        return _gather(self.counters, start, stop, self.salt, keys.hashes)


@kernel
def _scatter(counters: Ints, salt: int, hashes: Words, deltas: Ints) -> None:
    copies, width = counters.shape
    words = np.empty(min(len(deltas), BLOCK), np.uint64)
    for copy in range(copies):
        row = counters[copy]
        for start in range(0, len(deltas), BLOCK):
            first, second, block = hashes[0][start:], hashes[1][start:], deltas[start:]
            size = min(len(block), BLOCK)
            for key in range(size):
                words[key] = independent_draws(first[key], second[key], salt, copy)[0]
            for key in range(size):
                row[bucket_of(words[key], width)] += signed(words[key], block[key])


@kernel
def _gather(counters: Ints, start: int, stop: int, salt: int, hashes: Words) -> Ints:
    estimates = np.empty((hashes.shape[1], stop - start), np.int64)
    for key in range(hashes.shape[1]):
        for copy in range(start, stop):
            bits = independent_draws(hashes[0, key], hashes[1, key], salt, copy)[0]
            counter = counters[copy, bucket_of(bits, counters.shape[1])]
            estimates[key, copy - start] = signed(bits, counter)
    return estimates
