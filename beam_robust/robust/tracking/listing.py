"""From what is known of the keys' counts to the keys that a report lists."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.report import Hitter
from beam_robust.updates.batch import Batch


def heavy_from(threshold: float, norm: float) -> float:
    """The least count that is listed: a hair low, since in floats 0.07 * 100 is above 7."""
    return threshold * norm * (1 - 1e-12)


class Listing(NamedTuple):
    """The fields of a report that speak of keys."""

    hitters: list[Hitter] | None
    unlisted: int | None = None
    undecided: tuple[Hitter, ...] = ()


@dataclass(frozen=True)
class KnownKeys:
    """Keys with estimates and bounds of their counts.

    Attributes:
        heavy: A key that may reach this size is listed.
        cap: No other key's count is larger in size.
        undecided: The rows of keys that may be heavy, and may also be too light to list.
    """

    keys: Batch
    lows: Ints
    highs: Ints
    heavy: float
    cap: int = 0
    undecided: Ints | None = None

    @classmethod
    def within(cls, keys: Batch, error: int, heavy: float, cap: int = 0) -> KnownKeys:
        """Keys whose counts are all known to within one error."""
        return cls(keys, keys.deltas - error, keys.deltas + error, heavy, cap)

    @classmethod
    def exactly(cls, keys: Batch, heavy: float) -> KnownKeys:
        return cls(keys, keys.deltas, keys.deltas, heavy)

    def listing(self, top: int | None = None) -> Listing:
        """The heavy keys, or the `top` largest of those that surely have a count."""
        sizes = np.maximum(-self.lows, self.highs)
        shown = sizes >= max(self.heavy, 1) if top is None else (self.lows > 0) | (self.highs < 0)
        undecided = np.zeros(0, np.int64) if self.undecided is None else self.undecided
        shown[undecided] = False
        rows = self._ranked(shown.nonzero()[0], top)
        sizes[rows] = sizes[undecided] = 0
        unlisted = int(sizes.max(initial=self.cap))
        return Listing(self._hitters(rows), unlisted, tuple(self._hitters(self._ranked(undecided))))

    def reaching(self, count: int) -> Listing:
        """The keys whose count is surely this or more in size, and those whose count may be."""
        sizes = np.maximum(-self.lows, self.highs)
        surely, possibly = (self.lows >= count) | (self.highs <= -count), sizes >= count
        hitters, undecided = (
            self._hitters(self._ranked(rows.nonzero()[0])) for rows in (surely, possibly & ~surely)
        )
        return Listing(hitters, int(sizes[~possibly].max(initial=self.cap)), tuple(undecided))

    def _ranked(self, rows: Ints, most: int | None = None) -> Ints:
        """Largest ``abs(count)`` first. Keys break ties, so the order of arrival never shows."""
        if len(rows) < 2:
            return rows
        sizes = np.abs(self.keys.deltas[rows])
        if most is not None and len(rows) > most:
            kept = sizes >= np.partition(sizes, -most)[-most]
            rows, sizes = rows[kept], sizes[kept]
        order = np.lexsort((*self.keys.encoded[rows].byteswap().T[::-1], -sizes))
        if self.keys.spans is not None:  # The order of fingerprints would differ with the secret.
            originals = [self.keys.original(span) for span in self.keys.spans[rows].tolist()]
            order[:] = sorted(order.tolist(), key=lambda at: (-sizes[at], originals[at]))
        return rows[order[:most]]

    def _hitters(self, rows: Ints) -> list[Hitter]:
        if not len(rows):
            return []
        keys = self.keys.take(rows)
        columns = keys.deltas.tolist(), self.lows[rows].tolist(), self.highs[rows].tolist()
        return list(map(Hitter, keys.keys(), *columns))
