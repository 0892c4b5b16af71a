"""The paper's schedules as plans for the one engine."""

from __future__ import annotations

from dataclasses import replace

from beam_robust.robust.calibrated import sizing as calibration
from beam_robust.robust.paper import schedule
from beam_robust.robust.paper.hitters import SwitchedHitters
from beam_robust.robust.paper.schedule import Schedule
from beam_robust.robust.paper.switched import LIVE_ERROR, SwitchedQuery
from beam_robust.robust.planning.options import real, whole
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.planner import DEFAULT_BUDGET, Settings, assemble

_LONGEST = 10**12
_LARGEST_UNIVERSE = 2**26  # DetHH lists keys by trying them all.


def plan_algorithm_2(
    length: int, threshold: float, p: float, universe: int, norm_budget: int = DEFAULT_BUDGET
) -> Plan:
    """No small deterministic sketch knows the norm, so reads of it come on top of the blocks."""
    p, threshold = real("p", p, 1, 2), real("threshold", threshold, 1e-6, 1)
    steps = schedule.algorithm_2(whole("length", length, 1, _LONGEST), p, threshold)
    budget = steps.blocks + whole("norm_budget", norm_budget, 0, _LONGEST)
    query = SwitchedHitters(
        calibration.hitters_query(p, threshold, budget),
        calibration.distinct_query(LIVE_ERROR, budget),
        steps.switch,
        whole("universe", universe, 1, _LARGEST_UNIVERSE),
    )
    return assemble(query, Settings.of("threshold", threshold, exact_keys=0, budget=budget))


def plan_algorithm_4(length: int, p: float, error: float) -> Plan:
    length, p, error = _checked(length, p, error)
    return _plan_norm(schedule.algorithm_4(length, p, error), p, error)


def plan_dense_sparse(length: int, p: float, error: float) -> Plan:
    length, p, error = _checked(length, p, error)
    return _plan_norm(schedule.dense_sparse(length, p, error), p, error)


def _checked(length: int, p: float, error: float) -> tuple[int, float, float]:
    length = whole("length", length, 1, _LONGEST)
    return length, real("p", p, 1, 2), real("error", error, 1e-3, 1, "[)")


def _plan_norm(steps: Schedule, p: float, error: float) -> Plan:
    norm = replace(calibration.norm_query(p, error, steps.blocks), head_keys=steps.head_keys)
    query = SwitchedQuery(norm, calibration.distinct_query(LIVE_ERROR, steps.blocks), steps.switch)
    settings = Settings.of("error", error, exact_keys=steps.capacity, budget=steps.blocks)
    return assemble(query, settings)
