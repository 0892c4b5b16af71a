"""Algorithm 4: the Lp norm, from sparse recovery or else from a head and a residual.

The head is the k largest counts, and the residual all the others. RobustHH keeps the head up to
date. The residual moves slowly, so it is read only once a block.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.robust.paper.listed import algorithm_3
from beam_robust.robust.paper.listed.blocks import Blocks, Switch, robust_answer
from beam_robust.robust.paper.listed.robust_hh import HitterSizes, RobustHH, universe_hashes
from beam_robust.robust.paper.schedule import head_accuracy, largest_sum, space_exponent
from beam_robust.robust.paper.sketches.nested_count_sketch import NestedCountSketch
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.noise import Noise
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.sketches.invertible_bloom import InvertibleBloomTable
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import norm, sums

_DRIFT = 0.15  # Of the error: how far one block can move the norm through the residual.
_COPIES = 3  # Times the root of the blocks. With 1, greedy scoring wins at a length of 10,000.
_HEAD = 4  # RobustHH's threshold over error * eta. The head then errs by a quarter of the error.


@dataclass(frozen=True)
class Algorithm4Query(Query):
    """The sizes of the four parts: SparseRecover, RobustHH, LZeroEst and ResidualEst."""

    kind = "Algorithm 4 as listed"
    error: float
    blocks: Blocks
    hitters: HitterSizes
    rows: int  # The shape of each copy of ResidualEst.
    width: int
    levels: int

    @classmethod
    def of(cls, length: int, p: float, error: float, universe: int) -> Algorithm4Query:
        """Lines 1 to 5."""
        # Below an error of 0.5, it pays to recover more keys: longer blocks need fewer copies.
        t = math.ceil(length ** space_exponent(p) / min(error**2, 8 * error**5))
        eta = head_accuracy(length, p, error)
        k = math.ceil(eta**-p)
        size = _DRIFT * error * t ** (1 / p) * k ** (1 - 1 / p)
        blocks = Blocks.of(length, universe, t, size, _COPIES)
        hitters = HitterSizes.of(length, p, _HEAD * error * eta, universe, most_keys=k)
        table = algorithm_3.table_for(error, universe, blocks.copies)
        return cls(error, blocks, hitters, table.rows, table.width, table.levels)

    def __post_init__(self) -> None:
        require(0 < self.error < 1, "its error is out of range")
        object.__setattr__(self, "blocks", Blocks.restore(list(self.blocks)))
        object.__setattr__(self, "hitters", HitterSizes.restore(list(self.hitters)))

    @property
    def p(self) -> float:
        return self.hitters.p

    @property
    def key_universe(self) -> Universe:
        return Universe(self.hitters.universe)

    def sketches(self, words: int) -> dict[str, Sketch]:
        """SparseRecover is the engine's own recovery table."""
        shape = self.blocks.copies, self.rows, self.width, self.levels
        return {
            **self.hitters.sketches(),
            "LZeroEst": self.blocks.l_zero(salt=42),
            "ResidualEst": NestedCountSketch(*shape, salt=43),
        }

    def tracker_bytes(self, words: int) -> int:
        return max(self.hitters.tracker_bytes(words), 16 * self.hitters.universe)

    def answer_exactly(self, counts: Counts) -> Answer:
        return Answer(Bounds.exactly(norm(counts.values, self.p)))

    def track(self, counts: Batch, hasher: Hasher) -> Algorithm4Tracker:
        return Algorithm4Tracker(self, counts, hasher)


class Algorithm4Tracker(Tracker):
    """Lines 6 to 21. After one sparse answer the engine takes over, and counts exactly."""

    def __init__(self, query: Algorithm4Query, counts: Batch, hasher: Hasher) -> None:
        """The first block starts from the true counts."""
        self._query = query
        self._hasher = hasher
        self._switch = Switch(query.blocks, "LZeroEst", len(counts))
        self._hitters = RobustHH(query.hitters, counts, hasher)
        beyond_k = np.sort(np.abs(counts.deltas))[: -query.hitters.most_keys].copy()
        self._residual = norm(beyond_k, query.p)  # The p-th root of the listing's H.
        self._answer: Answer | None = None

    def follow(self, updates: Batch) -> None:
        self.widen(Unlisted(mass=sums(updates.deltas).mass))

    def widen(self, unlisted: Unlisted) -> None:
        self._switch.moved += unlisted.mass
        self._hitters.switch.moved += unlisted.mass
        self._answer = None

    def consult(self, gate: Gate) -> None:
        tables, noise = gate.unguarded()
        query, p = self._query, self._query.p
        began = self._switch.next_block(tables, noise)  # Lines 17 to 21.
        if began:
            gate.pay()
        if not self._switch.is_dense:  # Lines 8 to 11.
            g = tables.get("recovery", InvertibleBloomTable).recover(self._hasher)
            value = self._residual if g is None else norm(g.deltas, p)
            self._answer = Answer(Bounds.exactly(value), promised=g is not None)
            return
        if began:  # Line 14.
            self._residual = self._read_residual(tables, noise)
        least_norm = max(self._residual, query.blocks.sparsity ** (1 / p))
        least = math.ceil(query.hitters.accuracy * least_norm)
        if self._hitters.consult(tables, noise, least):  # Line 13.
            gate.pay()
        moment = norm(self._hitters.output.deltas, p) ** p + self._residual**p  # Lines 15 and 16.
        value = max(moment ** (1 / p), least_norm)
        self._answer = Answer(Bounds(value, value / (1 + query.error), value / (1 - query.error)))

    def _read_residual(self, tables: Tables, noise: Noise) -> float:
        query, sizes = self._query, self._query.hitters
        hashes = universe_hashes(sizes.universe, self._hitters.output.words, self._hasher)
        table = tables.get("ResidualEst", NestedCountSketch)
        copies = algorithm_3.residuals(table, hashes, query.p, sizes.most_keys) ** (1 / query.p)
        return robust_answer(copies, query.error, noise, "ResidualEst")

    def settled(self) -> bool:
        return self._answer is not None

    def answer(self) -> Answer:
        assert self._answer is not None
        return self._answer

    def surely_dense(self) -> bool:
        return self._switch.is_dense or self.settled()  # An answer stands until the next update.

    def is_over_limit(self) -> bool:
        return self._switch.is_over_limit or self._hitters.switch.is_over_limit

    def carry_over(self) -> State:
        return {"hitters": self._hitters.switch.reads, "residual": self._switch.reads}

    def inherit(self, carry_over: State) -> None:
        self._hitters.switch.reads = int(carry_over["hitters"])
        self._switch.reads = int(carry_over["residual"])

    def largest_count(self) -> float:
        high = self.answer().bounds.high if self.answer().promised else math.inf
        return largest_sum(high, self._query.p, self._query.hitters.universe)

    @property
    def nbytes(self) -> int:
        return self._hitters.output.nbytes

    def state(self) -> State:
        answer = self._answer and [self._answer.bounds, self._answer.promised]
        parts = {"switch": self._switch.state(), "hitters": self._hitters.state()}
        return {**parts, "residual": self._residual, "answer": answer}

    def load(self, state: State, tables: Tables) -> None:
        self._switch.load(state["switch"])
        self._hitters.load(state["hitters"])
        self._residual = float(state["residual"])
        require(0 <= self._residual < 2**62, "its residual is out of range")
        if state["answer"] is not None:
            bounds, promised = state["answer"]
            self._answer = Answer(Bounds.restore(bounds), promised=bool(promised))
