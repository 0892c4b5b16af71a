"""LZeroEst with independent copies, read through the number of its non-zero cells.

A key adds its count, times a secret weight and modulo a prime, to one cell of one level. The
estimate is the number of keys that would fill as many cells on average. One sum over all levels
needs no choice of level, so it is easy to bound.

After Kane, Nelson and Woodruff, "An optimal algorithm for the distinct elements problem", 2010.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Floats, Ints, Words, kernel
from beam_robust.sketches import field
from beam_robust.sketches.base import BLOCK, Counters
from beam_robust.sketches.independent.draws import Independent, independent_draws
from beam_robust.sketches.shapes import Levels, cell_of
from beam_robust.updates.keyring import Hashed

_MOST_OCTAVES = 40  # Estimates stop at 2^40, where every table is long full.
_HALVINGS = 40  # They leave a relative error below 2^-35.


@dataclass(eq=False)
class IndependentLZero(Independent, Levels):
    kind = "KeyedLZero"

    def _update(self, updates: Hashed) -> None:
        _scatter(self.counters, self.salt, updates.hashes, updates.deltas)

    def _add(self, counters: Counters) -> None:
        field.add_into(self.counters.reshape(-1), counters.reshape(-1))

    def estimates(self, copies: slice) -> Floats:
        """For each of these copies, the number of keys that fills as many cells on average."""
        filled = np.array([np.count_nonzero(cells) for cells in self.counters[copies]])
        filled, places = np.unique(filled, return_inverse=True)
        shares = 0.5 ** np.minimum(np.arange(1, self.levels + 1), self.levels - 1)
        log_miss = np.log1p(-shares / self.width)
        octaves, stride = np.zeros(len(filled)), float(_MOST_OCTAVES)
        for _ in range(_HALVINGS):
            stride /= 2
            expected = -self.width * np.expm1(np.outer(2 ** (octaves + stride), log_miss)).sum(1)
            octaves += stride * (expected <= filled)
        return np.where(filled > 0, 2**octaves, 0.0)[places]


@kernel
def _scatter(cells: Ints, salt: int, hashes: Words, deltas: Ints) -> None:
    copies, levels, width = cells.shape
    places = np.empty(min(len(deltas), BLOCK), np.uint64)
    weights = np.empty(len(places), np.uint64)
    for copy in range(copies):
        table = cells[copy].reshape(-1)
        for start in range(0, len(deltas), BLOCK):
            first, second, block = hashes[0][start:], hashes[1][start:], deltas[start:]
            size = min(len(block), BLOCK)
            for key in range(size):
                places[key], weights[key] = independent_draws(first[key], second[key], salt, copy)
            for key in range(size):
                place = cell_of(places[key], levels, width)
                value = field.times(field.from_count(block[key]), field.from_bits(weights[key]))
                table[place] = field.plus(table[place], value)
