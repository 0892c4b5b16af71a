"""How large an invertible Bloom table must be for peeling to fail with probability below 2^-40.

Peeling stops only at a set of keys none of which is alone in any cell. The union bound over such
sets is ``sum over s of C(keys, s) * q(s)^parts``, where q(s) is the chance that s keys thrown into
`width` cells leave no cell with exactly one.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from beam_robust.kernels import Floats

# 2^-41, which leaves room for false checksums and for the shortcut that skips a full table.
_LOG_FAILURE = -41 * math.log(2)
_EXACT_SIZES = 12  # Up to this size q(s) is counted exactly; the saddle point is loose down there.
_MOST_SIZES = 4096


@cache
def table_shape(capacity: int) -> tuple[int, int]:
    """Parts and width. Small tables need more parts, or two keys would share all their cells."""
    parts = 5 if capacity >= 65536 else 6 if capacity >= 2048 else 8
    width = max(8, math.ceil(1.4 * capacity / parts))
    while log_failure(capacity, parts, width) > _LOG_FAILURE:
        width = math.ceil(1.04 * width)
    return parts, width


def log_failure(keys: int, parts: int, width: int) -> float:
    """The logarithm of the union bound."""
    if keys < 2:
        return -math.inf
    sizes = np.unique(np.geomspace(2, keys, min(4 * keys, _MOST_SIZES)).round())
    x, factorials = _saddle_point(sizes / width), _log_factorials(sizes)
    crowded = factorials + _log_series(sizes, width, x)
    log_q = np.minimum(crowded, 0)
    for index, size in enumerate(sizes[sizes <= _EXACT_SIZES].astype(int).tolist()):
        log_q[index] = math.log(_crowded_ways(size, width)) - size * math.log(width)
    choices = math.lgamma(keys + 1) - factorials - _log_factorials(keys - sizes)
    # A large table skips runs of sizes. With x fixed and the choices replaced by their tangent,
    # the logarithm of a term is convex along a run, and so largest at one of its ends.
    runs = np.flatnonzero(np.diff(sizes) > 1)
    start, stop = sizes[runs], sizes[runs + 1]
    first = parts * crowded[runs]
    last = parts * (factorials[runs + 1] + _log_series(stop, width, x[runs]))
    last += (stop - start) * np.log((keys - start) / (start + 1))
    between = choices[runs] + np.maximum(first, last) + np.log(stop - start - 1)
    return float(np.logaddexp.reduce(np.concatenate([choices + parts * log_q, between])))


def _crowded_ways(keys: int, cells: int) -> int:
    """The ways to place keys so that none is alone, by inclusion and exclusion."""
    return sum(
        (-1) ** alone
        * math.comb(cells, alone)
        * math.perm(keys, alone)
        * (cells - alone) ** (keys - alone)
        for alone in range(min(keys, cells) + 1)
    )


def _log_series(sizes: Floats, width: int, x: Floats) -> Floats:
    """Any x > 0 gives q(s) <= s! * (e^x - x)^width / (x * width)^s. This leaves out s!."""
    return width * np.log1p(np.expm1(x) - x) - sizes * np.log(x * width)


def _saddle_point(load: Floats) -> Floats:
    """About the best x, for so many keys to a cell."""
    x = np.sqrt(load)
    for _ in range(12):
        x = np.sqrt(x * load * (np.exp(x) - x) / np.expm1(x))
    return x


def _log_factorials(values: Floats) -> Floats:
    return np.array([math.lgamma(value + 1) for value in values.tolist()])
