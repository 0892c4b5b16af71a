"""From a user's options to a plan that fits, or to a refusal that names the nearest that does."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from beam_robust.robust.calibrated import sizing as calibration
from beam_robust.robust.deterministic.recovery import RecoveryQuery
from beam_robust.robust.planning.options import real, whole
from beam_robust.robust.planning.plan import Deletions, Plan
from beam_robust.robust.proven import sizing
from beam_robust.robust.report import Guarantee
from beam_robust.robust.tracking.query import Query
from beam_robust.sketches.peeling import table_shape
from beam_robust.updates.fixed_width import DEFAULT_KEY_BYTES, key_words
from beam_robust.updates.keys import show

DEFAULT_BUDGET = 10_000
DEFAULT_MAX_MEMORY = 8 << 30
MOST_EXACT_KEYS = 2**28
_LEAST_DEFAULT_EXACT_KEYS = 16_384
_TABLE_BYTES_PER_EXACT_KEY = 2048  # By default recovery, at 100 bytes a key, adds a twentieth.
_SPARE = 1.25  # Recovery has room above `exact_keys`, so that it need not be tried at every tick.


def plan_norm(p: float = 2, error: float = 0.1, **options: Any) -> Plan:
    p = real("p", p, 1, 2)

    def query(settings: Settings) -> Query:
        if settings.guarantee == "proven":
            return sizing.norm_query(p, settings.accuracy, settings.budget)
        return calibration.norm_query(p, settings.accuracy, settings.budget, settings.plan_version)

    return _fit(query, Settings.of("error", real("error", error, 0, 1, "()"), **options))


def plan_heavy_hitters(
    threshold: float | None = None, p: float = 1, top: int | None = None, **options: Any
) -> Plan:
    if threshold is None and top is None:
        raise TypeError("give a threshold, such as 0.01, or a number of keys, such as top=10")
    if threshold is None:
        threshold = 0.001 if options.get("deletions") == "none" else 0.01
    top = None if top is None else whole("top", top, 1, MOST_EXACT_KEYS)
    p = real("p", p, 1, 2)

    def query(settings: Settings) -> Query:
        if settings.guarantee == "proven":
            words = key_words(settings.key_bytes)
            return sizing.hitters_query(p, settings.accuracy, settings.budget, words)
        version = settings.plan_version
        return calibration.hitters_query(p, settings.accuracy, settings.budget, version)

    threshold = real("threshold", threshold, 0, 1, "(]")
    return replace(_fit(query, Settings.of("threshold", threshold, **options)), top=top)


def plan_distinct(error: float = 0.1, **options: Any) -> Plan:
    def query(settings: Settings) -> Query:
        if settings.guarantee == "proven":
            return sizing.distinct_query(settings.accuracy, settings.budget)
        return calibration.distinct_query(settings.accuracy, settings.budget, settings.plan_version)

    return _fit(query, Settings.of("error", real("error", error, 0, 1, "()"), **options))


def plan_recovery(capacity: int, **options: Any) -> Plan:
    capacity = whole("capacity", capacity, 1, MOST_EXACT_KEYS)
    if options.pop("exact_keys", None) not in (None, capacity):
        raise ValueError("sparse recovery is exact up to its capacity; leave exact_keys out")
    settings = replace(Settings.of("", 0, exact_keys=capacity, **options), keys_name="capacity")
    return _fit(lambda settings: RecoveryQuery(settings.exact_keys or 1), settings)


@dataclass(frozen=True)
class Settings:
    """The options that all queries share. `accuracy` is the error or the threshold."""

    accuracy_name: str
    accuracy: float
    exact_keys: int | None
    budget: int
    guarantee: Guarantee
    key_bytes: int
    max_memory: int
    deletions: Deletions
    plan_version: int
    keys_name: str = "exact_keys"

    @classmethod
    def of(
        cls,
        accuracy_name: str,
        accuracy: float,
        *,
        exact_keys: int | None = None,
        budget: int | None = None,
        guarantee: Guarantee | None = None,
        key_bytes: int | None = None,
        max_memory: int | None = None,
        deletions: Deletions | None = None,
        universe: int | str | None = None,
        plan_version: int | None = None,
        **unknown: object,
    ) -> Settings:
        if unknown:
            raise TypeError(
                f"there is no option {show(min(unknown))}; the options are exact_keys, budget, "
                "deletions, universe, guarantee, secret, key_bytes, max_memory and plan_version, "
                "and in Beam key, delta, by, every and shards"
            )

        def given(name: str, value: object, low: int, high: int, default: Any) -> Any:
            return default if value is None else whole(name, value, low, high)

        if guarantee not in (None, "calibrated", "proven"):
            raise ValueError(f"guarantee must be 'calibrated' or 'proven', not {show(guarantee)}")
        if deletions not in (None, "any") or universe is not None:
            raise ValueError("no plan serves these deletions or this universe")
        return cls(
            accuracy_name,
            accuracy,
            given("exact_keys", exact_keys, 0, MOST_EXACT_KEYS, None),
            given("budget", budget, 1, 10**12, DEFAULT_BUDGET),
            guarantee or "calibrated",
            given("key_bytes", key_bytes, 1, 255, DEFAULT_KEY_BYTES),
            given("max_memory", max_memory, 1, 2**62, DEFAULT_MAX_MEMORY),
            deletions or "any",
            given("plan_version", plan_version, 1, calibration.VERSION, calibration.VERSION),
        )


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


def assemble(query: Query, settings: Settings) -> Plan:
    """Add the recovery table. Raises when a table would be wider than its indices reach."""
    tables = query.sketches(key_words(settings.key_bytes)).values()

    def with_exact_keys(exact_keys: int) -> Plan:
        capacity = max(8, math.ceil(_SPARE * exact_keys))
        return Plan(
            query, settings.guarantee, settings.budget, exact_keys, settings.key_bytes,
            capacity, *table_shape(capacity), settings.deletions,
        )  # fmt: skip

    if settings.exact_keys is not None:
        return with_exact_keys(settings.exact_keys)
    affordable = sum(table.wide_nbytes for table in tables) // _TABLE_BYTES_PER_EXACT_KEY
    exact_keys = 1 << max(affordable, _LEAST_DEFAULT_EXACT_KEYS).bit_length() - 1
    plan = with_exact_keys(min(exact_keys, MOST_EXACT_KEYS))
    while plan.nbytes > settings.max_memory > plan.nbytes - plan.parts()["recovery"]:
        if plan.exact_keys <= 256:
            break
        plan = with_exact_keys(plan.exact_keys // 2)
    return plan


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
    if settings.guarantee == "proven" and fits(guarantee="calibrated"):
        yield "guarantee='calibrated'"


_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
