"""How wide a norm's copies must be to outlast collision hunting.

That attack holds one key large, and searches for keys that share its buckets. It wins once it has
one in half of the copies, which takes about ``copies**2 * width`` answers.
"""

from __future__ import annotations

import math

MARGIN = 4  # Plans are sized for this many times their budget.
HUNTED = 20  # copies^2 * width * error^2 for each read. The hunt succeeds below about 12.
LEVEL_SPREAD = 5  # Against the hunt, a copy's levels are worth this many rows.


def least_width(p: float, error: float, copies: int, budget: int) -> int:
    keys = (HUNTED * MARGIN * budget / (copies * error) ** 2) ** (p / 2)
    return math.ceil(keys if p == 2 else keys / LEVEL_SPREAD)
