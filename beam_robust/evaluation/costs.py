"""What a plan costs its owner, and what it costs an attacker to spend its budget."""

from __future__ import annotations

import math
from bisect import bisect_right

from beam_robust.robust.calibrated.distinct import DistinctQuery
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.deterministic.total import TotalQuery
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.proven.hitters import ProvenHitters
from beam_robust.robust.proven.scalars import ScalarQuery
from beam_robust.robust.tracking.query import Query
from beam_robust.updates.counts import Counts


def break_even_keys(plan: Plan) -> int:
    """The most keys that an exact table holds in no more memory than the plan needs."""
    sizes = range(1, plan.nbytes)
    return bisect_right(sizes, plan.nbytes, key=lambda keys: Counts.bytes_for(plan.words, keys))


def least_traffic(plan: Plan) -> int:
    """Unit updates that spend the whole budget by the cheapest way known, given a report each time.

    That way just leaves the exact regime, so that the norm is as small as it can be, and then
    moves back and forth by just too much for the last read to settle the answer.
    """
    return plan.exact_keys + 1 + plan.budget * updates_per_read(plan)


def updates_per_read(plan: Plan) -> int:
    size = (plan.exact_keys + 1) ** (1 / plan.query.drift_p)
    return math.floor(_room_for_drift(plan.query) * size) + 1


def _room_for_drift(query: Query) -> float:
    """The share of the norm by which the counts may move after a read, without forcing another."""
    if isinstance(query, HittersQuery | ProvenHitters):
        low, high = _fresh_bounds(query.norm)
        cap = query.cap * (low if isinstance(query, HittersQuery) else high)
        return min(query.threshold * (low - cap), _room_for_drift(query.norm))
    if isinstance(query, TotalQuery):
        return math.inf
    assert isinstance(query, NormQuery | DistinctQuery | ScalarQuery)
    low, high = _fresh_bounds(query)
    return (low * (1 + query.error) - high * (1 - query.error)) / 2


def _fresh_bounds(query: Query) -> tuple[float, float]:
    if isinstance(query, TotalQuery):
        return 1, 1
    if isinstance(query, ScalarQuery):
        return math.exp(-query.construction.margin), math.exp(query.construction.margin)
    assert isinstance(query, NormQuery | DistinctQuery)
    return 1 / (1 + query.noise + query.bias), 1 / (1 - query.noise - query.bias)
