"""From rows of counts to the hitters of a report."""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.report import Hitter
from beam_robust.updates.batch import Batch


def heavy_from(threshold: float, norm: float) -> float:
    """The least count that is listed: a hair low, since in floats 0.07 * 100 is above 7."""
    return threshold * norm * (1 - 1e-12)


def list_hitters(keys: Batch, errors: Ints | None = None) -> list[Hitter]:
    """Largest ``abs(count)`` first. Names break ties, so the order of arrival never shows."""
    if len(keys) > 1:
        order = np.lexsort((*keys.encoded.byteswap().T[::-1], -np.abs(keys.deltas)))
        keys, errors = keys.take(order), None if errors is None else errors[order]
    bounds = [0] * len(keys) if errors is None else errors.tolist()
    return [
        Hitter(key, count, count - error, count + error)
        for key, count, error in zip(keys.keys(), keys.deltas.tolist(), bounds, strict=True)
    ]
