"""Ordinary sketches as targets. Their seeds are secret, and that does not save them.

They promise nothing against input that reacts to them, so their label is ``exhausted``.
"""

from __future__ import annotations

import math

import mmh3
import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.report import Guarantee, Hitter, Report
from beam_robust.sketches.invertible_bloom import InvertibleBloomTable
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.magnitudes import COUNT_LIMIT

_CUT = 0.75  # Of the threshold: midway between the keys that must and must not be listed.


def plain_report(value: float, error: float, guarantee: Guarantee = "exhausted") -> Report:
    return Report(None, value, value / (1 + error), value / (1 - error), [], 0, 0, guarantee)


def plain_hitters(keys: Ints, counts: Ints, norm: float, threshold: float) -> Report:
    """Only the list is a claim: there are no bounds on the counts or on the norm."""
    heavy = np.abs(counts) >= max(_CUT * threshold * norm, 1)
    pairs = zip(keys[heavy].tolist(), counts[heavy].tolist(), strict=True)
    hitters = [Hitter(key, count, -COUNT_LIMIT, COUNT_LIMIT) for key, count in pairs]
    return Report(None, norm, 0, math.inf, hitters, 0, 0, "exhausted")


class _Rows:
    """Signed counters, with one MurmurHash3 for each row. Keys are 0, 1, 2, ..."""

    def __init__(self, rows: int, width: int, seed: int) -> None:
        self.counters = np.zeros(rows * width, np.int64)
        self.squares = np.zeros(rows)
        self._width = width
        self._seeds = np.random.default_rng(seed).integers(2**32, size=rows).tolist()
        # Hashes are remembered only to make the games quick. They are no part of the state.
        self._cells = self._signs = np.zeros((0, rows), np.int64)

    def add(self, keys: Ints, deltas: Ints) -> None:
        cells, signs = self.place(keys)
        if len(keys) == 1:
            before = self.counters[cells[0]].astype(float)
            self.counters[cells[0]] += signs[0] * deltas[0]
            self.squares += self.counters[cells[0]].astype(float) ** 2 - before**2
        else:
            np.add.at(self.counters, cells.ravel(), (signs * deltas[:, None]).ravel())
            rows = self.counters.reshape(-1, self._width).astype(float)
            self.squares = np.einsum("ij,ij->i", rows, rows)

    def norm(self) -> float:
        return math.sqrt(max(sorted(self.squares)[len(self.squares) // 2], 0))

    def estimate(self, keys: Ints) -> Ints:
        cells, signs = self.place(keys)
        return np.sort(self.counters[cells] * signs)[:, len(self._seeds) // 2]

    def place(self, keys: Ints) -> tuple[Ints, Ints]:
        if (top := int(keys.max(initial=0))) >= len(self._cells):
            new = [
                key.to_bytes(8, "little") for key in range(len(self._cells), top + top // 4 + 64)
            ]
            bits = np.array([[mmh3.hash(key, seed, False) for key in new] for seed in self._seeds])
            cells = (bits.T >> 1) % self._width + self._width * np.arange(len(self._seeds))
            self._cells = np.concatenate([self._cells, cells])
            self._signs = np.concatenate([self._signs, 2 * (bits.T & 1) - 1])
        return self._cells[keys], self._signs[keys]


class PlainAms:
    """The L2 norm, as the median of the rows. The default is 16 kB, usual for an error of 0.1."""

    def __init__(self, seed: int, rows: int = 5, width: int = 400, error: float = 0.1) -> None:
        self._rows = _Rows(rows, width, seed)
        self._error = error

    def update_many(self, keys: Ints, deltas: Ints) -> None:
        self._rows.add(keys, deltas)

    def report(self) -> Report:
        return plain_report(self._rows.norm(), self._error)


class PlainCountSketch:
    """L2 heavy hitters, by asking about every key that ever came.

    By default one row errs by an eighth of the threshold, and five rows take a median.
    """

    def __init__(self, seed: int, threshold: float, rows: int = 5, width: int = 0) -> None:
        self._rows = _Rows(rows, width or math.ceil(64 / threshold**2), seed)
        self._threshold = threshold
        self._asked = np.zeros(0, bool)

    def update_many(self, keys: Ints, deltas: Ints) -> None:
        self._rows.add(keys, deltas)
        self._asked = np.pad(self._asked, (0, max(int(keys.max()) + 1 - len(self._asked), 0)))
        self._asked[keys] = True

    def report(self) -> Report:
        keys = self._asked.nonzero()[0]
        return plain_hitters(keys, self._rows.estimate(keys), self._rows.norm(), self._threshold)


class CountSketchWithHeap(PlainCountSketch):
    """Asks only about the keys that it last listed and those updated since, as is usual."""

    def report(self) -> Report:
        report = super().report()
        self._asked[:] = False
        self._asked[np.array([hitter.key for hitter in report.hitters or []], np.int64)] = True
        return report


class NaiveSwitch:
    """A distinct count that lets its own estimate choose between exact counts and that estimate.

    So its label tells, with no noise, whether a key fell into a cell that was already in use.
    """

    def __init__(self, seed: int, exact_keys: int, error: float = 0.1) -> None:
        self._exact_keys = exact_keys
        self._error = error
        self._cells = _Rows(1, 8 * exact_keys, seed)
        self._keys_in = np.zeros(8 * exact_keys, np.int64)
        self._keyring = Keyring(b"naive %d" % seed)
        self._recovery = InvertibleBloomTable.for_capacity(2 * exact_keys, words=2)

    def update_many(self, keys: Ints, deltas: Ints) -> None:
        cells, _ = self._cells.place(keys)
        np.add.at(self._keys_in, cells[:, 0], deltas * _weights(keys))
        batch = make_batch(keys, deltas, self._keyring)
        self._recovery.update(self._keyring.hasher()(batch.encoded, batch.deltas))

    def report(self) -> Report:
        width = len(self._keys_in)
        estimate = -width * math.log(1 - np.count_nonzero(self._keys_in) / (width + 1))
        if estimate <= self._exact_keys:
            live = self._recovery.recover(self._keyring.hasher())
            return plain_report(estimate if live is None else len(live), 0, "exact")
        return plain_report(estimate, self._error)


def _weights(keys: Ints) -> Ints:
    """Random weights, so that the counts in a cell do not cancel."""
    return np.array([mmh3.hash(key.tobytes()) | 1 for key in keys], np.int64)
