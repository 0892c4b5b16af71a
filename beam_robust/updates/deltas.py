"""Deltas as users give them, checked and turned into one int64 array."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.updates.keys import refuse_duration, show
from beam_robust.updates.lists import integers_of
from beam_robust.updates.magnitudes import COUNT_LIMIT


def check_delta(delta: Any, key: object) -> int:
    """The delta as an int."""
    if type(delta) is int and -COUNT_LIMIT <= delta <= COUNT_LIMIT:
        return delta
    refuse_duration(delta, "delta")
    if not isinstance(delta, numbers.Real | Decimal | np.bool_):
        raise TypeError(f"delta {show(delta)} for key {show(key)} is not a number")
    number: Any = delta.item() if isinstance(delta, np.generic) else delta
    comparable = not number.is_nan() if isinstance(number, Decimal) else number == number
    if comparable and not -COUNT_LIMIT <= number <= COUNT_LIMIT:
        raise OverflowError(
            f"delta {show(delta)} for key {show(key)} is past the limit of 2**60 - 1 "
            f"({COUNT_LIMIT:,}) on a count; count in larger units"
        )
    if not comparable or int(number) != number:
        raise ValueError(
            f"delta {show(delta)} for key {show(key)} is not a whole number; "
            "scale amounts to integers, such as cents"
        )
    return int(number)


def delta_array(deltas: list[Any] | np.ndarray, key_at: Callable[[int], object]) -> Ints:
    """Convert all at once where that is safe, and otherwise one by one, to name the bad one."""
    array = integers_of(deltas) if isinstance(deltas, list) else deltas
    if array is not None and array.dtype.kind in "biuf" and _whole_and_small(array):
        return _plain_int64(array)
    return np.array([check_delta(delta, key_at(row)) for row, delta in enumerate(deltas)], np.int64)


def _plain_int64(values: np.ndarray) -> Ints:
    """Contiguous and writable: Numba compiles a kernel anew for every other layout."""
    flags = values.flags
    plain = values.dtype == np.int64 and flags.c_contiguous and flags.behaved
    return values if plain else np.array(values, np.int64)


def _whole_and_small(deltas: np.ndarray) -> bool:
    if not len(deltas):
        return True
    small = (
        -COUNT_LIMIT <= deltas.item(deltas.argmin()) <= deltas.item(deltas.argmax()) <= COUNT_LIMIT
    )
    return bool(small and (deltas.dtype.kind != "f" or (deltas == np.rint(deltas)).all()))
