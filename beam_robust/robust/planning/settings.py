"""The options that all questions share, checked and with their defaults."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from beam_robust.robust.planning.options import whole
from beam_robust.robust.planning.plan import Deletions
from beam_robust.robust.report import Guarantee
from beam_robust.sketches.deterministic.universe import ADDRESSES, LARGEST, Universe
from beam_robust.updates.fixed_width import DEFAULT_KEY_BYTES
from beam_robust.updates.keys import show

DEFAULT_BUDGET = 10_000
DEFAULT_MAX_MEMORY = 8 << 30
MOST_EXACT_KEYS = 2**28


@dataclass(frozen=True)
class Settings:
    """`accuracy` is the error or the threshold."""

    accuracy_name: str
    accuracy: float
    exact_keys: int | None
    budget: int
    guarantee: Guarantee
    key_bytes: int
    max_memory: int
    deletions: Deletions
    universe: Universe | None = None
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
    ) -> Settings:
        def given(name: str, value: object, low: int, high: int, default: Any) -> Any:
            return default if value is None else whole(name, value, low, high)

        if guarantee not in (None, "calibrated", "proven"):
            raise ValueError(f"guarantee must be 'calibrated' or 'proven', not {show(guarantee)}")
        if deletions not in (None, "any", "matched", "none"):
            raise ValueError(f"deletions must be 'any', 'matched' or 'none', not {show(deletions)}")
        if universe is not None and accuracy_name != "threshold":
            raise ValueError("universe= selects a sketch for heavy hitters, and suits nothing else")
        if universe is not None and (deletions, guarantee) != ("matched", "proven"):
            raise ValueError("universe= needs deletions='matched' and guarantee='proven'")
        return cls(
            accuracy_name,
            accuracy,
            given("exact_keys", exact_keys, 0, MOST_EXACT_KEYS, None),
            given("budget", budget, 1, 10**12, DEFAULT_BUDGET),
            guarantee or "calibrated",
            given("key_bytes", key_bytes, 1, 255, DEFAULT_KEY_BYTES),
            given("max_memory", max_memory, 1, 2**62, DEFAULT_MAX_MEMORY),
            deletions or "any",
            None if universe is None else _universe(universe),
        )


def _universe(option: int | str) -> Universe:
    if not isinstance(option, str):
        return Universe(whole("universe", option, 1, LARGEST))
    if option != "ipv4":
        raise ValueError(f"universe must be a whole number or 'ipv4', not {show(option)}")
    return Universe(ADDRESSES, addresses=True)
