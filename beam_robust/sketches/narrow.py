"""Signed counters that take 32 bits for as long as they fit, and 64 from then on.

A kernel adds with wrap-around and says whether any sum left the narrow range. If one did, the
same kernel takes the batch out again, which is exact modulo 2^32, and the table is widened before
the batch is repeated. So no value depends on the width, and no update scans the table.

The moment of widening depends on which keys share a bucket. So `nbytes` must never steer a report.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from beam_robust.kernels import Ints, Pointer, inline, prefetch, u32
from beam_robust.sketches.base import Counters, Sketch, aligned_zeros
from beam_robust.storage import checked
from beam_robust.updates.keyring import Hashed

# A narrow counter lies in [-LIMIT, LIMIT). The spare bit lets a reader negate one, or subtract two.
LIMIT = 2**30
_AHEAD = 32  # Counters requested early, to keep the memory bus busy.


class NarrowSketch(Sketch):
    """A sketch whose `counters` are int32 or int64. Ask for them anew after an update or merge."""

    @abstractmethod
    def _scatter(self, updates: Hashed) -> int:
        """Add the updates. Returns the `excess` of every delta and sum, joined by bitwise or."""

    @property
    def dtype(self) -> type:
        return np.int32 if self._counters is None else self._counters.dtype.type

    @property
    def wide_nbytes(self) -> int:
        return 8 * self.size

    def _update(self, updates: Hashed) -> None:
        if self._scatter(updates) and self.dtype is np.int32:
            self._scatter(updates.with_deltas(-updates.deltas))
            self._widen()
            self._scatter(updates)

    def _add(self, counters: Counters) -> None:
        if self.dtype is np.int32 and not _fits(counters):
            self._widen()
        np.add(self.counters, counters, out=self.counters)  # Two narrow values never wrap.
        if self.dtype is np.int32 and not _fits(self.counters):
            self._widen()

    def _checked(self, counters: Any) -> Counters:
        narrow = getattr(counters, "dtype", None) == np.int32
        return checked(counters, np.int32 if narrow else np.int64, *self.shape)

    def _widen(self) -> None:
        wide = aligned_zeros(self.shape, np.int64)
        np.copyto(wide, self.counters)
        self._counters = wide


def _fits(counters: Counters) -> bool:
    return bool(counters.min() >= -LIMIT and counters.max() < LIMIT)


@inline
def excess(value: int) -> int:
    """Zero if the value is in the narrow range."""
    return (value + LIMIT) >> 31


@inline
def excess_of(deltas: Ints) -> int:
    shifted = 0
    for key in range(len(deltas)):
        shifted |= deltas[key] + LIMIT
    return shifted >> 31


@inline
def cannot_wrap(deltas: Ints) -> bool:
    """Whether the deltas are too small to wrap a narrow counter, even if all went to one."""
    sizes = 0
    for key in range(len(deltas)):
        sizes |= abs(deltas[key])
    return sizes < LIMIT // max(len(deltas), 1)


@inline
def excess_in(row: Pointer, size: int) -> int:
    """Nonzero if one of these narrow counters has outgrown its range, without wrapping.

    It reads them in order, which loads them far faster than scattered additions would. So kernels
    also call it before they add. They must use the result, or the compiler drops the reads.
    """
    shifted = u32(0)
    for index in range(size):
        shifted = u32(shifted | u32(row[index] + LIMIT))
    return int(np.int64(shifted) >> 31)


@inline
def add_at(row: Pointer, places: Pointer, values: Pointer, size: int) -> int:
    """Add `size` values to a row. Nonzero if a narrow counter and a narrow value outgrew it."""
    early, shifted = max(size - _AHEAD, 0), u32(0)
    for index in range(early):
        prefetch(row, places[index + _AHEAD])
        total = row[places[index]] = row[places[index]] + values[index]
        shifted = u32(shifted | u32(total + LIMIT))
    for index in range(early, size):
        total = row[places[index]] = row[places[index]] + values[index]
        shifted = u32(shifted | u32(total + LIMIT))
    return int(np.int64(shifted) >> 31)
