"""Monitors sized by the paper's schedule, for a stream of `length` updates of +1 or -1."""

from __future__ import annotations

from typing import Any

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.monitor import Monitor
from beam_robust.robust.paper import plans
from beam_robust.robust.paper.hitters import SwitchedHitters
from beam_robust.robust.planning.options import whole
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.planner import DEFAULT_BUDGET, DEFAULT_MAX_MEMORY
from beam_robust.sketches.deterministic.universe import integer_keys
from beam_robust.updates.batch import Batch


class Algorithm2(Monitor):
    """Heavy hitters among the integers in ``range(universe)``, with DetHH while they are sparse.

    `norm_budget` is the reads that the norm may take, besides one for each block.
    """

    _kind = "Algorithm2"

    def __init__(
        self,
        length: int,
        threshold: float,
        p: float = 1,
        *,
        universe: int,
        norm_budget: int = DEFAULT_BUDGET,
        secret: bytes | None = None,
        max_memory: int = DEFAULT_MAX_MEMORY,
    ) -> None:
        plan = plans.plan_algorithm_2(length, threshold, p, universe, norm_budget)
        super().__init__(_fitting(plan, max_memory), secret)

    def update(self, key: Any, delta: int = 1) -> None:
        self.update_many([key], [delta])  # Never queued, so that a foreign key is refused at once.

    def _add(self, batch: Batch) -> None:
        self._check_keys(batch)
        super()._add(batch)

    def _check(self, accumulator: Accumulator) -> None:
        super()._check(accumulator)
        if accumulator.is_dense:
            raise ValueError(
                "DetHH must see every update, and this summary has too many keys to list them; "
                "fold smaller summaries"
            )
        self._check_keys(accumulator.listed(self._engine.plan.words))

    def _check_keys(self, batch: Batch) -> None:
        query = self._engine.plan.query
        assert isinstance(query, SwitchedHitters)
        integer_keys(batch.encoded, query.universe)


class Algorithm4(Monitor):
    """The Lp norm: exact while sparse, and a head plus a residual while dense.

    Its budget is a read for each block. Bursts on keys outside the head can spend that early.
    """

    _kind = "Algorithm4"
    _plan = staticmethod(plans.plan_algorithm_4)

    def __init__(
        self,
        length: int,
        p: float = 2,
        error: float = 0.1,
        *,
        secret: bytes | None = None,
        max_memory: int = DEFAULT_MAX_MEMORY,
    ) -> None:
        super().__init__(_fitting(self._plan(length, p, error), max_memory), secret)


class DenseSparse(Algorithm4):
    """The baseline of Ben-Eliezer, Eden and Onak: the same with no head, and so shorter blocks."""

    _kind = "DenseSparse"
    _plan = staticmethod(plans.plan_dense_sparse)


def _fitting(plan: Plan, max_memory: int) -> Plan:
    if plan.nbytes > whole("max_memory", max_memory, 1, 2**62):
        raise ValueError(
            f"this plan needs {plan.nbytes:,} bytes, over max_memory={max_memory:,}; "
            "shorten the stream, ask for less accuracy, or raise max_memory"
        )
    return plan
