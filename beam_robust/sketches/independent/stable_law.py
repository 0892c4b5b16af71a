"""The symmetric p-stable law for p in [1, 2), by the formula of Chambers, Mallows and Stuck.

Sines and logarithms are series in plain arithmetic. So they vectorise, and every machine gets the
same bits, without which a deletion would not cancel its insertion.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from beam_robust.kernels import Word, inline, u64

_QUARTER_TURN = math.pi / 2
_LOG_TWO = math.log(2)
_ANGLES = 2**14


def share_below(size: float, p: float) -> float:
    """The probability that ``abs(S) <= size``, to within 2^-14.

    It is the mean over the angle of a monotone function with values in [0, 1].
    """
    if p == 1:
        return math.atan(size) / _QUARTER_TURN
    exponents = (math.log(size) - _log_amplitudes(p)) * (p / (p - 1))
    return float(-np.expm1(-np.exp(np.clip(exponents, -50, 50))).mean())


@cache
def median_size(p: float) -> float:
    low, high = 0.9, 1.1  # It runs from 1 at p = 1 to 0.954 at p = 2.
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if share_below(middle, p) < 0.5 else (low, middle)
    return low


@cache
def _log_amplitudes(p: float) -> np.ndarray:
    angles = (np.arange(_ANGLES) + 0.5) * (_QUARTER_TURN / _ANGLES)
    cosines = np.cos(angles)
    skew = np.log(cosines / np.cos((p - 1) * angles))
    return np.asarray(np.log(np.sin(p * angles) / cosines) + (p - 1) / p * skew)


@inline
def cauchy_size(first: Word) -> float:
    """``abs(S)`` at p = 1, from the upper 63 bits of a random word."""
    gap = _QUARTER_TURN * _uniform(first)
    return float(_sine(_QUARTER_TURN - gap) / _sine(gap))


@inline
def stable_size(first: Word, second: Word, p: float) -> float:
    """``abs(S)``, from the upper 63 bits of two random words."""
    gap = _QUARTER_TURN * _uniform(first)  # From a right angle, so that the tail stays precise.
    angle, cosine = _QUARTER_TURN - gap, _sine(gap)
    exponential = max(-_log(_uniform(second)), 2.0**-54)
    skew = exponential * cosine / _sine((2 - p) * _QUARTER_TURN + (p - 1) * gap)
    sine = _sine(min(p * angle, (2 - p) * _QUARTER_TURN + p * gap))
    return float(sine / cosine * _exp((p - 1) / p * _log(skew)))


@inline
def _uniform(bits: Word) -> float:
    return (float(np.int64(bits >> u64(1))) + 0.5) * 2.0**-63


@inline
def _sine(x: float) -> float:
    """For x in [0, pi / 2]."""
    square = x * x
    tail = 1 / 362880 - square * (1 / 39916800 - square * (1 / 6227020800))
    return x * (1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040 - square * tail))))


@inline
def _log(x: float) -> float:
    """The octave from the exponent bits, and the rest from the series of atanh."""
    octave = (np.float64(x * math.sqrt(2)).view(np.int64) >> 52) - 1023
    rest = x * _power_of_two(-octave)
    ratio = (rest - 1) / (rest + 1)
    square = ratio * ratio
    series = 1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9))))
    return float(octave * _LOG_TWO + 2 * ratio * series)


@inline
def _exp(x: float) -> float:
    octave = np.int64(np.rint(x * (1 / _LOG_TWO)))
    rest = x - octave * _LOG_TWO
    tail = 1 / 24 + rest * (1 / 120 + rest * (1 / 720 + rest * (1 / 5040)))
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * tail)))
    return float(series * _power_of_two(octave))


@inline
def _power_of_two(octave: int) -> float:
    return float(np.int64((octave + 1023) << 52).view(np.float64))
