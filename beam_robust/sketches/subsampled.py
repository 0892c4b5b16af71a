"""CountSketches of ever smaller random samples of the keys, for the Lp norm at any p in [1, 2].

However many keys are live, some level holds about as many as it has buckets. There the counters
show how the counts are distributed, and the sampling rate scales that up. An update costs one
counter in each copy. `characteristic.py` and `residual.py` read the table.

Indyk and Woodruff, "Optimal approximations of the frequency moments of data streams", 2005.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, Words, kernel, pointer, scratch
from beam_robust.sketches.base import BLOCK, Counters, draw, signed
from beam_robust.sketches.narrow import NarrowSketch, add_at, excess_in, excess_of
from beam_robust.sketches.shapes import Levels, cell_of
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class SubsampledTable(NarrowSketch, Levels):
    """Serves up to about ``width * 2^(levels - 1)`` keys."""

    kind = "SubsampledTable"

    def _scatter(self, updates: Hashed) -> int:
        return int(_scatter(self.counters, self.salt, updates.hashes, updates.deltas))


@kernel
def _scatter(counters: Counters, salt: int, hashes: Words, deltas: Ints) -> int:
    copies, levels, width = counters.shape
    cells, values, over = scratch(BLOCK, np.int64), scratch(BLOCK, counters), excess_of(deltas)
    busy = 0  # Levels that get a key for every few cache lines, and so are loaded first.
    while busy < levels and len(deltas) >> busy + 1 > width >> 5:
        busy += 1
    for copy in range(copies):
        over |= excess_in(pointer(counters, copy * levels * width), busy * width)
        for start in range(0, len(deltas), BLOCK):
            first, second = pointer(hashes, start), pointer(hashes, hashes.shape[1] + start)
            block, size = pointer(deltas, start), min(len(deltas) - start, BLOCK)
            for key in range(size):
                bits = draw(first[key], second[key], salt, copy)
                cells[key] = cell_of(bits, levels, width)
                values[key] = signed(bits, block[key])
            over |= add_at(pointer(counters, copy * levels * width), cells, values, size)
    return int(over)
