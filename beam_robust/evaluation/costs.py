"""What a plan costs its owner, and what it costs an attacker to spend its budget."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beam_robust.evaluation.attacks.spending import CROWD_MASS, churn_sizes
from beam_robust.robust.calibrated.distinct import DistinctQuery
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.proven.hitters import ProvenHitters
from beam_robust.robust.proven.scalars import ScalarQuery
from beam_robust.robust.tracking.check import objection_chance
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tallies import RATIONED_KEYS
from beam_robust.updates.counts import Counts


def break_even_keys(plan: Plan) -> int:
    """The most keys that an exact table holds in no more memory than the plan needs."""
    sizes = range(1, plan.nbytes)
    return bisect_right(sizes, plan.nbytes, key=lambda keys: Counts.bytes_for(plan.words, keys))


class Traffic(NamedTuple):
    """An attack's cost if it must send updates of 1, and if its records may have any size."""

    unit_updates: float
    records: float


def least_traffic(plan: Plan) -> Traffic:
    """What ends the label for good, from empty, by the cheapest way known in each unit.

    These are models of the attacks in `attacks.spending`, which get a report whenever they like.
    """
    keys = plan.exact_keys + 1
    unit_updates, records = zip(*_attacks(plan.query, keys, plan.budget), strict=True)
    return Traffic(keys + min(unit_updates), keys + min(*records, *unit_updates))


def honest_reports(plan: Plan) -> float | None:
    """The reports that a steady stream can expect, if each of them needs a check.

    The guess is off by the noise of the last paid read, so now and then a check objects by chance.
    None if the plan has no such check.
    """
    query = plan.query.norm if isinstance(plan.query, HittersQuery) else plan.query
    if not isinstance(query, NormQuery | DistinctQuery):
        return None
    check, noise = query.check, np.linspace(0, 1, 101)
    chances = objection_chance(check.noise * noise, check.limit, check.soft)
    return float(plan.budget / np.average(chances, weights=np.cos(math.pi / 2 * noise) ** 2))


def _attacks(query: Query, keys: int, budget: int) -> Iterator[Traffic]:
    """The cost of each attack that applies, once `keys` keys have ended the exact regime."""
    size = keys ** (1 / query.drift_p)
    if isinstance(query, ScalarQuery | ProvenHitters):
        moves = budget * (math.floor(_proven_room(query) * size) + 1)
        yield Traffic(moves, moves if getattr(query, "p", 1) == 0 else budget)
    if isinstance(query, HittersQuery):
        yield from _attacks(query.norm, keys, budget)
        yield from _on_candidates(query, size, budget)
    if isinstance(query, NormQuery | DistinctQuery):
        moves = budget * _small_moves(query, keys)
        yield Traffic(moves, moves)
    if isinstance(query, NormQuery):
        yield Traffic(math.inf, budget * _ladder_records(query))


def _ladder_records(query: NormQuery) -> float:
    """A fit to what one read costs `hidden_ladder`. At p = 1 the total and the mass hinder it."""
    return 120 * query.error * (7 if query.p == 1 else 1 + 1.8 * (2 - query.p) ** 6)


def _small_moves(query: NormQuery | DistinctQuery, keys: int) -> float:
    """Unit updates for one surprise: the truth moves away in steps, each of which is checked."""
    check, p = query.check, query.drift_p
    low, gain, movers = churn_sizes(p, query.error, keys)
    unit = gain / p / (keys + movers * (low**p + gain / 2))  # One update's share of the answer.
    _, least, most = check.confirmed(1)
    room = (least * (1 + query.error) - most * (1 - query.error)) / 2
    step = unit * (math.floor(room**p * keys) + 1)
    distance = check.limit - check.soft * math.log(1 + 7 * check.soft / step) - check.noise / 7
    return float(max(distance, check.soft, step) / unit)


def _on_candidates(query: HittersQuery, size: float, budget: int) -> Iterator[Traffic]:
    """Both attacks first hide keys beneath a crowd of larger ones, which comes and goes."""
    crowd, heavy = 2 * query.head_keys + 2, max(query.threshold * size, 1)
    span = math.log(CROWD_MASS / crowd / heavy)
    yield Traffic(budget * crowd * heavy, budget * (2 + crowd / (span / math.log(1.35))))
    queries = RATIONED_KEYS * query.allowance * 2 / 3
    crowds = queries * query.threshold**query.drift_p
    yield Traffic(crowds * crowd * heavy, queries + crowds * crowd / (span / math.log(4)))


def _proven_room(query: Query) -> float:
    """The share of the norm by which the counts may move after a read, without forcing another."""
    if isinstance(query, ProvenHitters):
        margin = _margin(query.norm)
        return min(query.threshold * (1 / margin - query.cap * margin), _proven_room(query.norm))
    if not isinstance(query, ScalarQuery):
        return math.inf
    return ((1 + query.error) / _margin(query) - (1 - query.error) * _margin(query)) / 2


def _margin(norm: Query) -> float:
    return math.exp(norm.construction.margin) if isinstance(norm, ScalarQuery) else 1.0
