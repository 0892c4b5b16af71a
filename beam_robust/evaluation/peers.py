"""Sketches of Apache DataSketches as targets. They need ``pip install ".[peers]"``."""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np

from beam_robust.evaluation.baselines import plain_hitters, plain_report
from beam_robust.kernels import Ints
from beam_robust.robust.report import Report


def installed() -> bool:
    return find_spec("datasketches") is not None


class CountMin:
    """L1 heavy hitters, by asking about every key.

    The library sizes it, for an error of a quarter of the threshold at 99% confidence.
    """

    def __init__(self, seed: int, threshold: float) -> None:
        from datasketches import count_min_sketch

        rows = count_min_sketch.suggest_num_hashes(0.99)
        width = count_min_sketch.suggest_num_buckets(threshold / 4)
        self._sketch = count_min_sketch(rows, width, seed + 1)
        self._threshold = threshold
        self._total = 0
        self._keys = 0

    def update_many(self, keys: Ints, deltas: Ints) -> None:
        for key, delta in zip(keys.tolist(), deltas.tolist(), strict=True):
            self._sketch.update(key, float(delta))
        self._total += int(deltas.sum())
        self._keys = max(self._keys, int(keys.max()) + 1)

    def report(self) -> Report:
        keys = np.arange(self._keys)
        counts = np.array([self._sketch.get_estimate(key) for key in keys.tolist()], np.int64)
        return plain_hitters(keys, counts, abs(self._total), self._threshold)


class HyperLogLog:
    """The distinct count. It cannot delete, so each report sketches the live keys anew.

    That is how it is used on sets that change, and the hash stays the same. 2,048 registers keep
    an honest error of 0.1 five deviations away.
    """

    def __init__(self, seed: int, error: float = 0.1) -> None:
        self._salt = int(np.random.default_rng(seed).integers(2**62))  # It takes no seed.
        self._error = error
        self._counts = np.zeros(0, np.int64)

    def update_many(self, keys: Ints, deltas: Ints) -> None:
        self._counts = np.pad(self._counts, (0, max(int(keys.max()) + 1 - len(self._counts), 0)))
        np.add.at(self._counts, keys, deltas)

    def report(self) -> Report:
        from datasketches import hll_sketch

        sketch = hll_sketch(11)
        for key in (self._counts.nonzero()[0] + self._salt).tolist():
            sketch.update(key)
        return plain_report(sketch.get_estimate(), self._error)
