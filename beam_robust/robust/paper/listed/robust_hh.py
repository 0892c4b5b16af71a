"""Algorithm 2, RobustHH: the large keys, with every count within a share of the Lp norm."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from beam_robust.kernels import Words
from beam_robust.robust.paper import robust_count_sketch as robust_cs
from beam_robust.robust.paper.listed.blocks import Blocks, Switch
from beam_robust.robust.paper.sketches.cr_precis import CrPrecis
from beam_robust.robust.tracking.noise import Noise
from beam_robust.robust.tracking.tables import Tables
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.fixed_width import encode_integers
from beam_robust.updates.keyring import Hasher

LARGEST_UNIVERSE = 2**26  # The paper's sketches list keys by trying them all.
_CHUNK = 1 << 16


class HitterSizes(NamedTuple):
    """Lines 1 to 4."""

    p: float
    accuracy: float  # The listing's threshold / 16.
    universe: int
    most_keys: int  # In the output.
    blocks: Blocks
    rows: int  # Of DetHH.
    least_prime: int
    copies: int  # Of RobustCS.
    width: int

    @classmethod
    def of(
        cls, length: int, p: float, threshold: float, universe: int, most_keys: int
    ) -> HitterSizes:
        accuracy, t = threshold / 16, math.ceil(length ** (p / (4 * p - 3)))
        blocks = Blocks.of(length, universe, t, accuracy * t ** (1 / p))
        # DetHH errs by a share of the L1 norm, which few keys keep near the Lp norm.
        det_hh = CrPrecis.for_error(universe, accuracy / blocks.capacity ** (1 - 1 / p))
        shapes = det_hh.rows, det_hh.least_prime, *robust_cs.shape_for(accuracy, blocks.reads)
        return cls(p, accuracy, universe, most_keys, blocks, *shapes)

    @classmethod
    def restore(cls, values: list[Any]) -> HitterSizes:
        sizes = cls(*values)._replace(blocks=Blocks.restore(values[4]))
        require(1 <= sizes.p <= 2 and 0 < sizes.accuracy < 1, "its accuracy is out of range")
        require(type(sizes.most_keys) is int and sizes.most_keys > 0, "its output has a bad size")
        return sizes

    @property
    def switches(self) -> bool:
        """At p = 1 the sparsity t is the stream's length, so DetHH alone serves."""
        return self.p > 1

    @property
    def reads(self) -> int:
        return self.blocks.reads if self.switches else 0

    def sketches(self) -> dict[str, Sketch]:
        tables: dict[str, Sketch] = {"DetHH": CrPrecis(self.universe, self.rows, self.least_prime)}
        if self.switches:
            tables["RobustCS"] = CountSketch(self.copies, self.width, salt=40)
            tables["LZeroEst of RobustHH"] = self.blocks.l_zero(salt=41)
        return tables

    def tracker_bytes(self, words: int) -> int:
        """With the hashes of the universe, which a read needs for a while."""
        return Counts.bytes_for(words, self.most_keys) + 16 * self.universe * self.switches


class RobustHH:
    """Lines 5 to 15. The engine does line 6, since every sketch is one of its tables."""

    def __init__(self, sizes: HitterSizes, counts: Batch, hasher: Hasher) -> None:
        """The first block starts from the true counts."""
        self._sizes = sizes
        self._hasher = hasher
        self.switch = Switch(sizes.blocks, "LZeroEst of RobustHH", len(counts) * sizes.switches)
        self._output(counts.without_originals(), least=1)

    def consult(self, tables: Tables, noise: Noise, least: int) -> bool:
        """Bring `output` up to date, down to counts of `least`. Returns whether a block began."""
        words, universe = self.output.words, self._sizes.universe
        began = self._sizes.switches and self.switch.next_block(tables, noise)  # Lines 11 to 15.
        if not self.switch.is_dense:  # Lines 7 and 8.
            keys, counts = tables.get("DetHH", CrPrecis).heavy(least)
            self._output(Batch(encode_integers(keys, words), counts), least)
        elif began:  # Lines 9 and 10: this output stands for the whole block.
            sketch = tables.get("RobustCS", CountSketch)
            keys = robust_cs.sieve(sketch, universe_hashes(universe, words, self._hasher), least)
            found = self._hasher(encode_integers(keys, words))
            counts = robust_cs.estimates(sketch, found, noise)
            self._output(Batch(found.encoded, counts).take(np.abs(counts) >= least), least)
        return began

    def error(self, norm: float) -> int:
        """The most by which a count in `output` is off, given a bound on the present Lp norm."""
        if self.switch.is_dense:
            moved = self.switch.moved
            return math.floor(self._sizes.accuracy * (norm + moved)) + moved
        return math.floor(self._sizes.accuracy * norm + 0.5)  # DetHH rounds to whole numbers.

    def _output(self, keys: Batch, least: int) -> None:
        """Keep the largest keys. No other has an estimate above `cut`."""
        sizes, most = np.abs(keys.deltas), self._sizes.most_keys
        order = np.lexsort((keys.encoded[:, 0], -sizes))
        self.output = keys.take(order[:most])
        self.cut = int(sizes[order[most]]) if len(keys) > most else least - 1

    def state(self) -> State:
        return {"switch": self.switch.state(), "output": self.output.state(), "cut": self.cut}

    def load(self, state: State) -> None:
        self.switch.load(state["switch"])
        require(self._sizes.switches or not self.switch.is_dense, "it is dense without a switch")
        self.output, self.cut = Batch.restore(state["output"], self.output.words), int(state["cut"])
        require(0 <= self.cut < 2**62, "its output is out of range")


def universe_hashes(universe: int, words: int, hasher: Hasher) -> Words:
    """The hashes of all keys. The paper's sketches list their heavy keys by trying every one."""
    hashes = np.empty((2, universe), np.uint64)
    for start in range(0, universe, _CHUNK):
        keys = np.arange(start, min(start + _CHUNK, universe))
        hashes[:, start : start + _CHUNK] = hasher(encode_integers(keys, words)).hashes
    return hashes
