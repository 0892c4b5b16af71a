"""Deltas as users give them, checked and turned into one array."""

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


def checked_deltas(
    deltas: list[Any] | np.ndarray, key_at: Callable[[int], object]
) -> tuple[np.ndarray, int, int]:
    """An array of whole numbers, with its least and its greatest, which enclose zero.

    They are checked all at once where that is safe, and otherwise one by one, to name the bad one.
    """
    array = integers_of(deltas) if isinstance(deltas, list) else deltas
    if array is None or array.dtype.kind not in "biuf" or not (ends := _whole_and_small(array)):
        array = np.array([check_delta(d, key_at(row)) for row, d in enumerate(deltas)], np.int64)
        ends = array.min(initial=0), array.max(initial=0)
    return array, min(int(ends[0]), 0), max(int(ends[1]), 0)


def plain_int64(values: np.ndarray) -> Ints:
    """Contiguous and writable: Numba compiles a kernel anew for every other layout."""
    flags = values.flags
    plain = values.dtype == np.int64 and flags.c_contiguous and flags.behaved
    return values if plain else np.array(values, np.int64)


def _whole_and_small(deltas: np.ndarray) -> tuple[float, float] | None:
    """If they all are, the least and the greatest."""
    if not len(deltas):
        return 0, 0
    least, most = deltas.item(deltas.argmin()), deltas.item(deltas.argmax())
    small = -COUNT_LIMIT <= least <= most <= COUNT_LIMIT
    whole = small and (deltas.dtype.kind != "f" or (deltas == np.rint(deltas)).all())
    return (least, most) if whole else None
