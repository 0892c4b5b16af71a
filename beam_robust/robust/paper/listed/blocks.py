"""What Algorithms 2 and 4 share: blocks of a fixed number of updates, STATE, and Algorithm 1."""

from __future__ import annotations

import math
from typing import NamedTuple

from beam_robust.kernels import Floats
from beam_robust.robust.paper.schedule import LIVE_ERROR
from beam_robust.robust.proven.constructions import Construction, secret_uniform
from beam_robust.robust.tracking.noise import Noise, bump
from beam_robust.robust.tracking.tables import Tables
from beam_robust.sketches.l_zero import LZeroEst
from beam_robust.storage import State, require

_LIVE_WIDTH = 128
_LEAST_COPIES = 15
# Epsilon times the copies. A private median then lies among the copies' values, but for a chance
# of exp(-50) for each point of its grid.
_PRIVACY = 200
_NOISE, _GRID = 0.25, 0.05  # Shares of the error.


class Blocks(NamedTuple):
    """Line 1 of either listing, with the copies of LZeroEst that survive a read in every block."""

    sparsity: int  # t: a dense vector has more live keys, all through its block.
    size: int  # l: the updates of +1 or -1 in a block.
    reads: int  # b: the blocks in the stream.
    copies: int
    levels: int
    width: int

    @classmethod
    def of(cls, length: int, universe: int, sparsity: int, size: float, factor: int = 1) -> Blocks:
        """There are `factor` times the root of the blocks in copies."""
        size = max(int(size), 1)
        reads = math.ceil(length / size)
        copies = max(math.ceil(factor * math.sqrt(reads)), _LEAST_COPIES)
        levels = 1 + max(math.ceil(math.log2(universe / _LIVE_WIDTH)), 0)
        return cls(sparsity, size, reads, copies, min(levels, 32), _LIVE_WIDTH)

    @classmethod
    def restore(cls, values: list[int]) -> Blocks:
        require(all(type(value) is int and value > 0 for value in values), "its blocks are bad")
        return cls(*values)

    @property
    def capacity(self) -> int:
        """The most live keys that a sparse vector has, all through its block."""
        return 2 * (self.sparsity + self.size) + self.size

    def l_zero(self, salt: int) -> LZeroEst:
        return LZeroEst(self.copies, self.levels, self.width, salt, prime_bits=31)


class Switch:
    """Counts off the blocks, and holds STATE. `table` names its LZeroEst."""

    def __init__(self, blocks: Blocks, table: str, live: int) -> None:
        """The first block starts from the true number of live keys."""
        self._blocks = blocks
        self._table = table
        self.is_dense = live > blocks.sparsity + blocks.size
        self.moved = 0  # The sum of abs(delta) in this block.
        self.reads = 0

    def next_block(self, tables: Tables, noise: Noise) -> bool:
        """If the block is over, read Z, set STATE and start another. Returns whether it was."""
        if self.moved < self._blocks.size:
            return False
        copies = tables.get(self._table, LZeroEst).estimates()
        z = robust_answer(copies, LIVE_ERROR, noise, self._table)
        self.is_dense = z > (1 + LIVE_ERROR) * (self._blocks.sparsity + self._blocks.size)
        self.moved = 0
        self.reads += 1
        return True

    @property
    def is_over_limit(self) -> bool:
        return self.reads > self._blocks.reads

    def state(self) -> State:
        return {"dense": self.is_dense, "moved": self.moved, "reads": self.reads}

    def load(self, state: State) -> None:
        self.is_dense = bool(state["dense"])
        self.moved, self.reads = int(state["moved"]), int(state["reads"])
        require(0 <= self.moved < 2**128 and self.reads >= 0, "its block is out of range")


def robust_answer(copies: Floats, error: float, noise: Noise, label: str) -> float:
    """Algorithm 1's private median of what the copies say, times noise of a share of `error`.

    There are too few copies for the proof that privacy alone hides them. The noise makes up for
    that, and its evidence is the attack runs.
    """
    step, epsilon = _GRID * error, _PRIVACY / len(copies)
    median = Construction("private median", len(copies), len(copies), error, step, epsilon)
    first, second, turn, *_ = noise.uniforms(label)
    value = median.release(copies, secret_uniform(noise, int(turn * 2**53)))
    return float(value * (1 + _NOISE * error * bump(first, second)))
