"""The private median: the exponential mechanism over an interval."""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Floats, kernel


@kernel
def private_median(
    values: Floats, epsilon: float, low: float, high: float, pick: float, place: float
) -> float:
    """A point of [low, high] with density proportional to ``exp(-epsilon * distance / 2)``.

    The distance of a point is how far the number of values below it is from half of them. One
    value moves it by at most 1, so for fixed `low` and `high` this is epsilon-differentially
    private. `pick` and `place` are uniform in [0, 1).
    """
    edges = np.empty(len(values) + 2)
    edges[0], edges[-1] = low, high
    edges[1:-1] = np.minimum(np.maximum(np.sort(values), low), high)
    nearest = np.inf
    for gap in range(len(values) + 1):
        if edges[gap + 1] > edges[gap]:
            nearest = min(nearest, abs(gap - len(values) / 2))
    if nearest == np.inf:
        return low
    cumulative, total = np.empty(len(values) + 1), 0.0
    for gap in range(len(values) + 1):
        if edges[gap + 1] > edges[gap]:
            distance = abs(gap - len(values) / 2) - nearest  # Shifted, so that nothing underflows.
            total += (edges[gap + 1] - edges[gap]) * np.exp(-epsilon * distance / 2)
        cumulative[gap] = total
    gap = min(int(np.count_nonzero(cumulative <= pick * total)), len(values))
    return float(edges[gap] + place * (edges[gap + 1] - edges[gap]))


@kernel
def middle_median(values: Floats, epsilon: float, pick: float, place: float) -> float:
    """The private median between the quartiles, so that a few wild copies cannot pull it away.

    The range depends on the values, so this is not differentially private. It serves calibrated
    plans, which add noise to it and rest on attack runs.
    """
    ordered, quarter = np.sort(values), len(values) // 4
    low, high = ordered[quarter], ordered[len(values) - 1 - quarter]
    return float(private_median(ordered, epsilon, low, high, pick, place))
