"""The sizes behind the label `calibrated`. docs/evaluation.md gives the run behind each constant.

An attacker who correlates Q noisy answers with a table of M counters can bias it by about
``sqrt(Q) / (M * noise)``. So tables grow with the square root of the budget. One who hunts
for the keys that collide with one large key needs about ``copies**2 * width`` answers. So near
p = 2, where a collision shows most, the copies grow with that root too.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from beam_robust.robust.calibrated.distinct import DistinctQuery
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.calibrated.hunting import MARGIN, least_width
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.tracking.query import Query

# The noise of a paid read and the sketch's bias, as shares of the error.
NOISE_SHARE = BIAS_SHARE = 0.35

MOST_COPIES = 256

CAP = 0.8  # Keys that are not listed are below this share of the bar after a scan.
ALLOWANCE = 100  # Point queries for one key. The width grows with this, in proportion at p = 2.
SAFE_SIGNAL = 54  # Point queries times their squared signal-to-noise ratio that hide no key.
MOST_KEYS = 2**32  # Live keys that the last level of a subsampled table still serves.
UNDECODABLE = 1e-7  # The chance that two heavy keys share all their buckets, in a whole budget.


class Counters(NamedTuple):
    """A table has ``(honest + attacked * sqrt(reads)) / error**2`` counters over all copies.

    The first term keeps an honest stream well inside the share for bias, and the second the best
    known attack.
    """

    honest: float
    attacked: float

    def width(self, copies: int, error: float, budget: int) -> int:
        counters = (self.honest + self.attacked * math.sqrt(MARGIN * budget)) / error**2
        return max(2048 // copies, math.ceil(counters / copies))


COPIES = 8
POINT_COPIES = 16
SQUARES = Counters(240, 24)
LEVELS = Counters(360, 12)  # From p = 1.5 on.
LEVELS_AT_1 = Counters(480, 22)  # Sampling shows most at p = 1.
CELLS = Counters(480, 12)


def norm_query(p: float, error: float, budget: int) -> NormQuery:
    toward_1 = max(3 - 2 * p, 0)
    ends = zip(LEVELS, LEVELS_AT_1, strict=True)
    levels = Counters(*(far + toward_1 * (near - far) for far, near in ends))
    copies, least = _against_hunting(p, error, budget, SQUARES if p == 2 else levels)
    level_width = max(levels.width(copies, error, budget), least)
    return NormQuery(
        p=p,
        error=error,
        noise=NOISE_SHARE * error,
        bias=BIAS_SHARE * error,
        copies=copies,
        width=max(SQUARES.width(copies, error, budget), least),
        levels=_levels(level_width),
        level_width=level_width,
        hint_width=max(min(SQUARES.width(COPIES, error, budget) // 2, 32768), 1024),
    )


def _against_hunting(p: float, error: float, budget: int, counters: Counters) -> tuple[int, int]:
    """The copies, and the least width with which they outlast collision hunting.

    Copies cost time and width costs memory. At p = 2 the two share the cost. Levels are dear
    already, so they keep their size and are cut into more copies.
    """

    def suffice(copies: int) -> bool:
        if p == 2 and copies >= 0.64 * math.sqrt(budget):
            return True
        return least_width(p, error, copies, budget) <= counters.width(copies, error, budget)

    copies = next(filter(suffice, range(8, MOST_COPIES, 4)), MOST_COPIES)
    return copies, least_width(p, error, copies, budget)


def distinct_query(error: float, budget: int) -> DistinctQuery:
    width = CELLS.width(COPIES, error, budget)
    return DistinctQuery(
        error=error,
        noise=NOISE_SHARE * error,
        bias=BIAS_SHARE * error,
        copies=COPIES,
        levels=_levels(2 * width),
        width=width,
        prime_bits=31,
    )


def hitters_query(
    p: float, threshold: float, budget: int, norm: Query | None = None
) -> HittersQuery:
    """`norm`, if given, is a query that knows the norm exactly."""
    # A looser norm leaves less room for the counts, which at p = 2 are what costs most.
    error = 0.0 if norm else 0.1 if p == 2 else 0.15
    room = (1 - (1 + error) / (1 - error) / 2) / 2
    noise = bias = 0.44 * room  # The rest lets the norm shrink by an eighth before another query.
    copies, heavy_keys = POINT_COPIES, (CAP * threshold) ** -p

    # Few enough buckets hold a key as large as the bias for the median to ignore them.
    honest = (36 - 16 * p) / (bias * threshold) ** p
    # A query's signal is width^(-1/p) / sqrt(copies) of the norm, against noise of spread / pi.
    unit = math.pi / (math.sqrt(copies) * noise * threshold)
    attacked = (unit * math.sqrt(MARGIN * min(budget, ALLOWANCE) / SAFE_SIGNAL)) ** p
    width = math.ceil(max(honest, attacked))

    bit_width = max(256, math.ceil(4.5 * p * heavy_keys))
    pairs = budget * heavy_keys**2 / 2
    bit_copies = max(5, math.ceil(math.log(pairs / UNDECODABLE) / math.log(bit_width)))
    head_keys = max(8192, math.ceil(8 * heavy_keys))
    return HittersQuery(
        threshold=threshold,
        norm=norm or norm_query(p, error, budget),
        cap=CAP,
        noise=noise,
        bias=bias,
        copies=copies,
        width=width,
        allowance=math.floor(SAFE_SIGNAL * (width ** (1 / p) / unit) ** 2 / MARGIN + 1e-9),
        bit_copies=bit_copies,
        bit_width=bit_width,
        head_keys=head_keys,
    )


def _levels(keys_per_level: int) -> int:
    """Enough levels for `MOST_KEYS`, if the last one serves this many."""
    return min(max(math.ceil(math.log2(MOST_KEYS / keys_per_level)), 0) + 1, 32)
