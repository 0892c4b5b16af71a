"""Checks on the options that users give."""

from __future__ import annotations

import numbers

from beam_robust.updates.keys import show


def real(name: str, value: object, low: float, high: float, ends: str = "[]") -> float:
    """`value` as a float in the interval; `ends` holds its two brackets."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {show(value)}")
    number = float(value)
    excluded = (number == low and ends[0] == "(") or (number == high and ends[1] == ")")
    if excluded or not low <= number <= high:
        raise ValueError(f"{name} must be in {ends[0]}{low:g}, {high:g}{ends[1]}, not {number:g}")
    return number


def whole(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {show(value)}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low:,} to {high:,}, not {show(value)}")
    return int(value)
