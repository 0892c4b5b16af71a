"""The paper's algorithms as plans for the one engine."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from beam_robust.robust.calibrated import sizing as calibration
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.paper import schedule
from beam_robust.robust.paper.hitters import SwitchedHitters
from beam_robust.robust.paper.listed import algorithm_3
from beam_robust.robust.paper.listed.algorithm_2 import NORM_ERROR, Algorithm2Query
from beam_robust.robust.paper.listed.algorithm_4 import Algorithm4Query
from beam_robust.robust.paper.listed.robust_hh import LARGEST_UNIVERSE, HitterSizes
from beam_robust.robust.paper.switched import SwitchedQuery
from beam_robust.robust.planning.options import real, whole
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.planner import (
    assemble,
    plan_heavy_hitters,
)
from beam_robust.robust.planning.settings import DEFAULT_BUDGET, DEFAULT_MAX_MEMORY, Settings
from beam_robust.robust.tracking.query import Query
from beam_robust.updates.keys import show

_LONGEST = 10**12
_WIDENED_FROM = 10**5  # Reads for which the everyday norm still has copies to add.
_COUNTS = [digit * 10**power for power in range(12, -1, -1) for digit in (5, 2, 1)]
_SHARES = [digit / 10**power for power in range(6, 0, -1) for digit in range(1, 10)]


def plan_algorithm_2(
    length: int,
    threshold: float,
    p: float,
    universe: int,
    norm_budget: int = DEFAULT_BUDGET,
    max_memory: int | None = None,
) -> Plan:
    """The plan of the default `Algorithm2`, which documents the arguments.

    No small deterministic sketch knows the norm, so reads of it come on top of the blocks. Enough
    keys are counted exactly for those reads to last the whole length.
    """
    p = real("p", p, 1, 2)
    norm_budget = whole("norm_budget", norm_budget, 0, _LONGEST)

    def plan(length: int, threshold: float, universe: int) -> Plan:
        steps = schedule.algorithm_2(length, p, threshold)
        budget = steps.blocks + norm_budget
        hitters = calibration.hitters_query(p, threshold, budget)
        hitters = replace(hitters, norm=_norm_query(p, hitters.error, budget))
        live = calibration.distinct_query(schedule.LIVE_ERROR, budget)
        exact_keys = schedule.keys_to_last(length, p, hitters.error, budget)
        return _assemble(SwitchedHitters(hitters, live, steps.switch, universe), exact_keys, budget)

    return _fit(plan, max_memory, **_sizes(length, universe), threshold=_threshold(threshold))


def plan_algorithm_4(length: int, p: float, error: float, **options: Any) -> Plan:
    """The plan of the default `Algorithm4`, which documents the arguments."""
    return _plan_norm(schedule.algorithm_4, length, p, error, **options)


def plan_dense_sparse(length: int, p: float, error: float, **options: Any) -> Plan:
    """The plan of `DenseSparse`, which documents the arguments."""
    return _plan_norm(schedule.dense_sparse, length, p, error, **options)


def plan_algorithm_2_as_listed(
    length: int,
    threshold: float,
    p: float,
    universe: int,
    deletions: str | None = None,
    max_memory: int | None = None,
) -> Plan:
    """The plan of ``Algorithm2(as_listed=True)``, which documents the arguments."""
    p, threshold = real("p", p, 1, 2), _threshold(threshold)
    if deletions == "matched" and p == 1:  # DetHH alone, whose size owes nothing to the length.
        whole("length", length, 1, _LONGEST)
        return plan_heavy_hitters(
            threshold, deletions="matched", guarantee="proven", universe=_given(universe),
            exact_keys=0, max_memory=max_memory,
        )  # fmt: skip
    if deletions not in (None, "any"):
        raise ValueError(
            f"deletions must be 'any', or 'matched' with p=1, not {show(deletions)} with p={p:g}"
        )

    def plan(length: int, threshold: float, universe: int) -> Plan:
        hitters = HitterSizes.of(length, p, threshold, universe, math.ceil((4 / threshold) ** p))
        exact_keys = schedule.dense_sparse(length, p, NORM_ERROR).sparsity
        reads = schedule.reads_to_last(length, p, NORM_ERROR, exact_keys)
        norm = replace(_norm_query(p, NORM_ERROR, reads), head_keys=0)
        query = Algorithm2Query(threshold, hitters, norm, reads)
        return _assemble(query, exact_keys, hitters.reads + reads)

    return _fit(plan, max_memory, **_sizes(length, universe), threshold=threshold)


def plan_algorithm_4_as_listed(
    length: int, p: float, error: float, universe: int | None, max_memory: int | None = None
) -> Plan:
    """The plan of ``Algorithm4(as_listed=True)``, which documents the arguments."""
    p, error = real("p", p, 1, 2), real("error", error, algorithm_3.LEAST_ERROR, 1, "[)")

    def plan(length: int, error: float, universe: int) -> Plan:
        query = Algorithm4Query.of(length, p, error, universe)
        return _assemble(query, query.blocks.capacity, query.blocks.reads + query.hitters.reads)

    return _fit(plan, max_memory, **_sizes(length, universe), error=error)


def _plan_norm(
    steps_for: Callable[[int, float, float], schedule.Schedule],
    length: int,
    p: float,
    error: float,
    max_memory: int | None = None,
) -> Plan:
    length, p = whole("length", length, 1, _LONGEST), real("p", p, 1, 2)

    def plan(length: int, error: float) -> Plan:
        steps = steps_for(length, p, error)
        norm = _norm_query(p, error, steps.blocks)
        live = calibration.distinct_query(schedule.LIVE_ERROR, steps.blocks)
        query = SwitchedQuery(replace(norm, head_keys=steps.head_keys), live, steps.switch)
        return _assemble(query, steps.capacity, steps.blocks)

    return _fit(plan, max_memory, length=length, error=real("error", error, 1e-3, 1, "[)"))


def _norm_query(p: float, error: float, reads: int) -> NormQuery:
    """The everyday norm, but growing with the root of the reads however many they are.

    That one limits its copies for the sake of speed, and then must widen in step with the reads.
    Here n times the copies serve n * n times the reads, under either of its rules for sizes.
    """
    query = calibration.norm_query(p, error, reads)
    if query.copies < calibration.MOST_COPIES:
        return query
    factor = math.ceil(math.sqrt(reads / _WIDENED_FROM))
    query = calibration.norm_query(p, error, math.ceil(reads / factor**2))
    return replace(query, copies=factor * query.copies)


def _assemble(query: Query, exact_keys: int, budget: int) -> Plan:
    plan = assemble(query, Settings.of("", 0, exact_keys=exact_keys))
    return replace(plan, budget=budget)  # Sums of blocks may pass what a user could ask for.


def _fit(plan: Callable[..., Plan], max_memory: int | None, **settings: Any) -> Plan:
    """The plan, or a refusal that names each setting that can be changed to fit, or else a pair."""
    limit = DEFAULT_MAX_MEMORY if max_memory is None else whole("max_memory", max_memory, 1, 2**62)

    def size(**changes: Any) -> float:
        try:
            return plan(**settings | changes).nbytes
        except (ValueError, ArithmeticError):  # A table would be wider than its indices reach.
            return math.inf

    if (needed := size()) <= limit:
        return plan(**settings)

    def nearest(name: str, **changes: Any) -> Any:
        if name in ("length", "universe"):
            easier: list[Any] = [count for count in _COUNTS if count < settings[name]]
        else:
            easier = [share for share in _SHARES if share > settings[name]]
        return next((value for value in easier if size(**changes, **{name: value}) <= limit), None)

    ways = [f"{name}={value}" for name in settings if (value := nearest(name))]
    accuracy = "error" if "error" in settings else "threshold"
    if not ways and (length := nearest("length", **{accuracy: 0.5})):
        ways = [f"length={length} with {accuracy}=0.5"]
    cause = f"{needed:,} bytes" if needed < math.inf else "more than any table can hold"
    advice = "the nearest settings that fit are " + " or ".join(ways)
    raise ValueError(
        f"this plan needs {cause}, over max_memory={limit:,}; "
        f"{advice if ways else 'no nearby setting fits'}; or raise max_memory"
    )


def _sizes(length: int, universe: int | None) -> dict[str, int]:
    return {
        "length": whole("length", length, 1, _LONGEST),
        "universe": whole("universe", _given(universe), 1, LARGEST_UNIVERSE),
    }


def _given(universe: int | None) -> int:
    if universe is None:
        raise TypeError("the paper's sketches need numbered keys; give universe=n for range(n)")
    return universe


def _threshold(threshold: float) -> float:
    return real("threshold", threshold, 1e-6, 1)
