"""The k smallest keyed hashes of the keys (Bar-Yossef et al. 2002), for insertions only.

Among n distinct keys the k-th smallest hash lies at about k / n of the range. The sketch depends
on the set of keys alone, so repeats change nothing, and sketches merge in any order.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_robust.kernels import Words
from beam_robust.sketches.base import Counters, Sketch
from beam_robust.storage import checked, require
from beam_robust.updates.keyring import Hashed

_RANGE = 2**64


@dataclass(eq=False)
class BottomK(Sketch):
    """Unlike the other sketches it is not linear: `counters` are up to `k` hashes, in order."""

    kind = "BottomK"
    k: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._smallest: Words = np.zeros(0, np.uint64)
        self._waiting: list[Words] = []  # Hashes that are sorted in once there are enough.
        self._waiting_size = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.k,)

    @property
    def counters(self) -> Any:
        self._sort_in()
        return self._smallest

    @property
    def nbytes(self) -> int:
        return 8 * (len(self._smallest) + self._waiting_size)

    @property
    def wide_nbytes(self) -> int:
        return 8 * (self.k + self.k // 4)

    def is_full(self) -> bool:
        return len(self.counters) == self.k

    def estimate(self) -> float:
        """The number of distinct keys."""
        if self.is_full():
            return self.k * _RANGE / (int(self.counters[-1]) + 1)
        return float(len(self.counters))

    def _update(self, updates: Hashed) -> None:
        hashes = updates.hashes[0]
        self._add(hashes if updates.deltas.all() else hashes[updates.deltas != 0])

    def _add(self, counters: Any) -> None:
        limit = self._smallest[-1] if len(self._smallest) == self.k else np.uint64(_RANGE - 1)
        if len(hashes := counters[counters <= limit]):
            self._waiting.append(hashes)
            self._waiting_size += len(hashes)
        if self._waiting_size > self.k // 4 or len(self._waiting) > 256:
            self._sort_in()

    def _checked(self, counters: Any) -> Counters:
        require(len(checked(counters, np.uint64, None)) <= self.k, "a BottomK has too many hashes")
        return np.asarray(counters)

    def _sort_in(self) -> None:
        if not self._waiting:
            return
        merged = np.concatenate([self._smallest, *self._waiting])
        merged[len(self._smallest) :].sort()
        merged.sort(kind="stable")  # Of two sorted runs, which takes linear time.
        distinct = merged[np.append(True, merged[1:] != merged[:-1])]
        self._smallest, self._waiting, self._waiting_size = distinct[: self.k].copy(), [], 0
