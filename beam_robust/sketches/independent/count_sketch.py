"""CountSketch with independent copies, read a few copies at a time.

In each copy a key adds its count, with a random sign, to one bucket. That bucket estimates the
key's count, and the copy's sum of squares estimates the square of the L2 norm.

Charikar, Chen and Farach-Colton, "Finding frequent items in data streams", 2002.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Floats, Ints, Words, kernel, pointer, scratch
from beam_robust.sketches.base import BLOCK, Counters, bucket_of, signed
from beam_robust.sketches.independent.draws import Independent, independent_draws
from beam_robust.sketches.narrow import NarrowSketch, add_at, excess_of
from beam_robust.sketches.shapes import Rows
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class IndependentCountSketch(Independent, NarrowSketch, Rows):
    kind = "KeyedCountSketch"

    def _scatter(self, updates: Hashed) -> int:
        return int(_scatter(self.counters, self.salt, updates.hashes, updates.deltas))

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
def _scatter(counters: Counters, salt: int, hashes: Words, deltas: Ints) -> int:
    copies, width = counters.shape
    buckets, values, over = scratch(BLOCK, np.int64), scratch(BLOCK, np.int64), excess_of(deltas)
    for copy in range(copies):
        for start in range(0, len(deltas), BLOCK):
            first, second = pointer(hashes, start), pointer(hashes, len(deltas) + start)
            block, size = pointer(deltas, start), min(len(deltas) - start, BLOCK)
            for key in range(size):
                bits = independent_draws(first[key], second[key], salt, copy)[0]
                buckets[key], values[key] = bucket_of(bits, width), signed(bits, block[key])
            over |= add_at(pointer(counters, copy * width), buckets, values, size)
    return int(over)


@kernel
def _gather(counters: Counters, start: int, stop: int, salt: int, hashes: Words) -> Ints:
    estimates = np.empty((hashes.shape[1], stop - start), np.int64)
    for key in range(hashes.shape[1]):
        for copy in range(start, stop):
            bits = independent_draws(hashes[0, key], hashes[1, key], salt, copy)[0]
            counter = counters[copy, bucket_of(bits, counters.shape[1])]
            estimates[key, copy - start] = signed(bits, counter)
    return estimates
