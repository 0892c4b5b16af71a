"""The sizes behind the label `calibrated`. docs/guarantees.md gives the run behind each constant.

An attacker who correlates Q noisy answers with a table of M counters can bias it by about
``sqrt(Q) / (M * noise)``. So tables grow with the square root of the budget.
"""

from __future__ import annotations

import math

from beam_robust.robust.calibrated.distinct import DistinctQuery
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.sketches.l_zero import LZeroEst

VERSION = 2
COPIES = 32  # Half of them must collide before a median moves far.
MARGIN = 4  # Plans are sized for this many times their budget.

# Noise, the sketch's bias and drift share the error. Traffic survived grows with the square of
# their product, so the shares are nearly equal.
NOISE_SHARE = BIAS_SHARE = 0.35

# Counters are (honest + attacked * sqrt(reads)) / error^2. The first term keeps an honest stream
# over four deviations inside the share for bias; the second holds the best attack to 0.4 of it.
SQUARES_HONEST, SQUARES_ATTACKED = 240, 24
LEVEL_HONEST, LEVEL_ATTACKED = 240, 12
CELLS_HONEST, CELLS_ATTACKED = 480, 12
LEVELS = 20  # Enough for a quarter of a million times more keys than a level has buckets.

CAP = 0.8  # Keys outside the head are below this share of the bar after a read.
LOOKS = 100  # At one key. The width grows with this, in proportion at p = 2.
SAFE_SIGNAL = 54  # Looks times their squared signal-to-noise ratio, below which no key is hidden.
BIT_COPIES = 3
HEAD_KEYS = 65536


def norm_query(p: float, error: float, budget: int, version: int = VERSION) -> NormQuery:
    def width(honest: float, attacked: float) -> int:
        counters = (honest + attacked * math.sqrt(MARGIN * budget)) / error**2
        return max(64, math.ceil(counters / COPIES))

    return NormQuery(
        p=p,
        error=error,
        noise=NOISE_SHARE * error,
        bias=BIAS_SHARE * error,
        copies=COPIES,
        width=width(SQUARES_HONEST, SQUARES_ATTACKED),
        levels=LEVELS,
        level_width=width(LEVEL_HONEST, LEVEL_ATTACKED),
    )


def distinct_query(error: float, budget: int, version: int = VERSION) -> DistinctQuery:
    cells = (CELLS_HONEST + CELLS_ATTACKED * math.sqrt(MARGIN * budget)) / error**2
    width = max(64, math.ceil(cells / COPIES))
    return DistinctQuery(
        error=error,
        noise=NOISE_SHARE * error,
        bias=BIAS_SHARE * error,
        copies=COPIES,
        levels=LZeroEst.levels_for(width),
        width=width,
    )


def hitters_query(p: float, threshold: float, budget: int, version: int = VERSION) -> HittersQuery:
    # A looser norm leaves less room for the counts, which at p = 2 are what costs most.
    norm = norm_query(p, 0.1 if p == 2 else 0.15, budget)
    room = (1 - (1 + norm.error) / (1 - norm.error) / 2) / 2
    noise = bias = 0.44 * room  # The rest lets the norm shrink by an eighth before a second look.

    # Few enough buckets hold a key as large as the bias for the median to ignore them.
    honest = (8 - 3 * p) / (bias * threshold) ** p
    # A look's signal is width^(-1/p) / sqrt(copies) of the norm, against noise of spread / pi.
    unit = math.pi / (math.sqrt(COPIES) * noise * threshold)
    attacked = (unit * math.sqrt(MARGIN * min(budget, LOOKS) / SAFE_SIGNAL)) ** p
    width = math.ceil(max(honest, attacked))
    heavy_keys = (CAP * threshold) ** -p
    return HittersQuery(
        threshold=threshold,
        norm=norm,
        cap=CAP,
        noise=noise,
        bias=bias,
        copies=COPIES,
        width=width,
        looks=math.floor(SAFE_SIGNAL * (width ** (1 / p) / unit) ** 2 / MARGIN + 1e-9),
        bit_copies=BIT_COPIES,
        bit_width=max(256, math.ceil(4.5 * p * heavy_keys)),
        head_keys=max(2048, math.ceil(4 * heavy_keys), min(HEAD_KEYS, math.ceil(128 * heavy_keys))),
    )
