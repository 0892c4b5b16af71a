"""From a user's options to a plan that fits, or to a refusal that names the nearest that does."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from beam_robust.robust.calibrated import sizing as calibration
from beam_robust.robust.deterministic.bottom_k import BottomKQuery
from beam_robust.robust.deterministic.frequent import FrequentQuery
from beam_robust.robust.deterministic.recovery import RecoveryQuery
from beam_robust.robust.deterministic.reed_solomon import ReedSolomonQuery
from beam_robust.robust.deterministic.spreaders import SpreadersQuery
from beam_robust.robust.deterministic.total import TotalQuery
from beam_robust.robust.planning.options import real, whole
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.settings import MOST_EXACT_KEYS, Settings
from beam_robust.robust.proven import sizing
from beam_robust.robust.tracking.intervals import Intervals
from beam_robust.robust.tracking.networks import KEY_BYTES, Networks
from beam_robust.robust.tracking.query import HeavyQuery, OneWayQuery, Query
from beam_robust.sketches.peeling import table_shape
from beam_robust.updates.fixed_width import key_words
from beam_robust.updates.magnitudes import COUNT_LIMIT

_LEAST_DEFAULT_EXACT_KEYS = 16_384
_TABLE_BYTES_PER_EXACT_KEY = 2048  # By default recovery, at 100 bytes a key, adds a twentieth.
_INTERVAL_BYTES = 1_000_000  # Beside a sketch, a table of intervals grows only up to this.
_SPARE = 1.25  # Recovery has room above `exact_keys`, so that it need not be tried at every tick.


def plan_norm(p: float = 2, error: float = 0.1, **options: Any) -> Plan:
    p = real("p", p, 1, 2)

    def query(settings: Settings) -> Query:
        if p == 1 and settings.deletions != "any":
            return TotalQuery()
        if settings.guarantee == "proven":
            return sizing.norm_query(p, settings.accuracy, settings.budget)
        return calibration.norm_query(p, settings.accuracy, settings.budget)

    return _fit(query, Settings.of("error", real("error", error, 0, 1, "()"), **options))


def plan_heavy_hitters(
    threshold: float | None = None,
    p: float = 1,
    top: int | None = None,
    *,
    at_least: int | None = None,
    **options: Any,
) -> Plan:
    shown = _shown(threshold, top, at_least)
    if threshold is None:
        threshold = 0.001 if options.get("deletions") == "none" else 0.01
    p = real("p", p, 1, 2)
    if p != 1 and options.get("universe") is not None:
        raise ValueError(f"universe= needs p=1, not p={p:g}")

    def query(settings: Settings) -> Query:
        threshold, budget = settings.accuracy, settings.budget
        if settings.universe:
            return ReedSolomonQuery.for_threshold(threshold, settings.universe)
        if p == 1 and settings.deletions == "none":
            return FrequentQuery.for_threshold(threshold)
        norm = TotalQuery() if p == 1 and settings.deletions == "matched" else None
        if settings.guarantee == "proven":
            return sizing.hitters_query(p, threshold, budget, key_words(settings.key_bytes), norm)
        return calibration.hitters_query(p, threshold, budget, norm)

    threshold = real("threshold", threshold, 0, 1, "(]")
    plan = _fit(query, Settings.of("threshold", threshold, **options))
    return replace(plan, **shown)


def plan_networks(
    threshold: float | None = None,
    *,
    at_least: int | None = None,
    lengths: Any = (8, 16, 24, 32),
    ipv6_lengths: Any = (32, 48, 56, 64, 128),
    deletions: str = "none",
    exact_keys: int = _LEAST_DEFAULT_EXACT_KEYS,
    **options: Any,
) -> Plan:
    """Heavy hitters among all the networks together, whose counts sum to `levels` totals."""
    if threshold is None and at_least is None:
        raise TypeError("give a threshold, such as 0.05, or a count, such as at_least=600")
    if deletions not in ("none", "matched"):
        raise ValueError(
            "networks need counts that are never negative: no deletions, or deletions='matched' "
            "without windows, since a window sees deletions whose insertions came before it"
        )
    networks = Networks.of(lengths, ipv6_lengths)
    plan = plan_heavy_hitters(
        real("threshold", 0.01 if threshold is None else threshold, 0, 1, "(]") / networks.levels,
        at_least=at_least,
        deletions=deletions,
        exact_keys=networks.levels * whole("exact_keys", exact_keys, 0, MOST_EXACT_KEYS // 128),
        **options | {"key_bytes": KEY_BYTES},
    )
    return replace(plan, networks=networks)


def plan_distinct_hitters(
    threshold: float | None = None,
    *,
    top: int | None = None,
    at_least: int | None = None,
    deletions: str = "none",
    **options: Any,
) -> Plan:
    shown = _shown(threshold, top, at_least)
    if deletions != "none":
        raise ValueError("a pair of a key and an item cannot be taken back; give deletions='none'")
    threshold = real("threshold", 0.01 if threshold is None else threshold, 0, 1, "(]")
    settings = Settings.of("threshold", threshold, deletions="none", **options)
    return replace(_fit(lambda s: SpreadersQuery.for_threshold(s.accuracy), settings), **shown)


def plan_distinct(error: float = 0.1, **options: Any) -> Plan:
    def query(settings: Settings) -> Query:
        if settings.deletions == "none":
            return BottomKQuery.for_error(settings.accuracy)
        if settings.guarantee == "proven":
            return sizing.distinct_query(settings.accuracy, settings.budget)
        return calibration.distinct_query(settings.accuracy, settings.budget)

    return _fit(query, Settings.of("error", real("error", error, 0, 1, "()"), **options))


def plan_recovery(capacity: int, **options: Any) -> Plan:
    capacity = whole("capacity", capacity, 1, MOST_EXACT_KEYS)
    if options.pop("exact_keys", None) not in (None, capacity):
        raise ValueError("sparse recovery is exact up to its capacity; leave exact_keys out")
    settings = replace(Settings.of("", 0, exact_keys=capacity, **options), keys_name="capacity")
    return _fit(lambda settings: RecoveryQuery(settings.exact_keys or 1), settings)


def _shown(threshold: float | None, top: int | None, at_least: int | None) -> dict[str, Any]:
    """The fields of a plan that say which keys its reports list."""
    if threshold is None and top is None and at_least is None:
        raise TypeError(
            "give a threshold, such as 0.01, a number of keys, such as top=10, or a count, such "
            "as at_least=600"
        )
    if top is not None and at_least is not None:
        raise ValueError("top= and at_least= each say which keys to list; give only one of them")
    return {
        "top": None if top is None else whole("top", top, 1, MOST_EXACT_KEYS),
        "at_least": None if at_least is None else whole("at_least", at_least, 1, COUNT_LIMIT),
    }


def assemble(query: Query, settings: Settings) -> Plan:
    """The plan for a query. Raises when a table would be wider than its indices reach."""
    if isinstance(query, TotalQuery):
        return _with_exact_keys(query, settings, 0)
    if settings.exact_keys is not None:
        return _with_exact_keys(query, settings, settings.exact_keys)
    exact_keys = _default_exact_keys(_table_bytes(query, settings))
    plan = _with_exact_keys(query, settings, exact_keys)
    if plan.nbytes > settings.max_memory >= _with_exact_keys(query, settings, 256).nbytes:
        while plan.nbytes > settings.max_memory:
            plan = _with_exact_keys(query, settings, plan.exact_keys // 2)
    return plan


def _with_exact_keys(query: Query, settings: Settings, exact_keys: int) -> Plan:
    guarantee, recovery = settings.guarantee, (0, 0, 0)
    if isinstance(query, HeavyQuery):
        query = _with_intervals(query, exact_keys, key_words(settings.key_bytes))
    if isinstance(query, OneWayQuery):
        guarantee = "proven"
    elif settings.deletions != "none":  # Only deletions can bring the keys back to few.
        capacity = max(8, math.ceil(_SPARE * exact_keys))
        recovery = capacity, *table_shape(capacity)
    return Plan(
        query, guarantee, settings.budget, exact_keys, settings.key_bytes,
        *recovery, settings.deletions,
    )  # fmt: skip


def _with_intervals(query: HeavyQuery, rows: int, words: int) -> HeavyQuery:
    """With a row for each exact key, and no fewer rows than the query itself needs."""
    if not isinstance(query, FrequentQuery):  # There the table takes the exact counts' place.
        while Intervals.bytes_for(words, rows) > _INTERVAL_BYTES:
            rows = 1 << (rows - 1).bit_length() - 1
    return replace(query, head_keys=max(query.head_keys, rows))


def _table_bytes(query: Query, settings: Settings) -> int:
    return sum(
        table.wide_nbytes for table in query.sketches(key_words(settings.key_bytes)).values()
    )


def _default_exact_keys(table_bytes: int) -> int:
    affordable = max(table_bytes // _TABLE_BYTES_PER_EXACT_KEY, _LEAST_DEFAULT_EXACT_KEYS)
    return min(1 << affordable.bit_length() - 1, MOST_EXACT_KEYS)


def _fit(query: Callable[[Settings], Query], settings: Settings) -> Plan:
    limit, way_out = f"over max_memory={settings.max_memory:,}", "; or raise max_memory"
    try:
        plan = assemble(query(settings), settings)
    except sizing.TooSlowError as error:
        cause, way_out = str(error), ""
    except (ValueError, ArithmeticError):
        cause = f"this plan needs more than any table can hold, {limit}"
    else:
        if plan.nbytes <= settings.max_memory:
            return plan
        cause = f"this plan needs {plan.nbytes:,} bytes, {limit}"
    ways = " or ".join(_nearest(query, settings))
    advice = f"the nearest settings that fit are {ways}" if ways else "no nearby setting fits"
    raise ValueError(f"{cause}; {advice}{way_out}")


def _nearest(query: Callable[[Settings], Query], settings: Settings) -> Iterator[str]:
    """Each single option that can be changed to fit, and failing those, a pair."""

    def fits(**changes: Any) -> bool:
        changed = replace(settings, **changes)
        try:
            return assemble(query(changed), changed).nbytes <= settings.max_memory
        except (ValueError, ArithmeticError):
            return False

    def first(values: list[Any], option: str, **changes: Any) -> Any:
        if not values or not fits(**{option: values[-1]}, **changes):
            return None
        return next(value for value in values if fits(**{option: value}, **changes))

    rounded = [float(f"{digits}e{power}") for power in range(-7, 0) for digits in _STEPS]
    looser = [value for value in rounded if settings.accuracy < value and settings.accuracy_name]
    counts = [digit * 10**power for power in range(12, -1, -1) for digit in (5, 2, 1)]
    found = {
        settings.accuracy_name: first(looser, "accuracy"),
        "budget": first([count for count in counts if count < settings.budget], "budget"),
        settings.keys_name: first(
            [n for n in counts if n < (settings.exact_keys or 0)], "exact_keys"
        ),
    }
    yield from (f"{name}={value}" for name, value in found.items() if value is not None)
    if not any(found.values()) and (accuracy := first(looser, "accuracy", budget=10)):
        yield f"{settings.accuracy_name}={accuracy} with budget=10"
    if settings.guarantee == "proven" and not settings.universe and fits(guarantee="calibrated"):
        yield "guarantee='calibrated'"


_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
