"""Flip numbers: how often F_p, and its residual, move by more than a factor of ``1 + error``."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_robust.kernels import Floats, Ints, inline, kernel
from beam_robust.robust.planning.options import real
from beam_robust.updates.counts import Counts
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.fixed_width import DEFAULT_KEY_BYTES, key_words
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.magnitudes import COUNT_LIMIT, over_limit, sums


class Flips(NamedTuple):
    """Rises leave the reference value alone when the value falls; flips count both directions."""

    moment_rises: int
    residual_rises: int
    moment_flips: int
    residual_flips: int


@dataclass(frozen=True)
class History:
    """For each update, the size of its key's count before and after, as positions in `sizes`."""

    sizes: Ints
    before: Ints
    after: Ints

    @classmethod
    def of(cls, batches: Iterable[pa.RecordBatch]) -> History:
        """From batches with a column ``key``, and perhaps ``delta`` and ``time``, which sorts."""
        keyring, counts, mass = Keyring(), Counts(key_words(DEFAULT_KEY_BYTES)), 0
        rows, deltas, times = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], []
        for batch in batches:
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            updates = make_batch(columns["key"], columns.get("delta"), keyring).without_originals()
            mass += sums(updates.deltas).mass
            if mass > COUNT_LIMIT:
                raise over_limit(mass)
            counts.add(updates)
            rows.append(counts.locate(updates.encoded))
            deltas.append(updates.deltas)
            if "time" in columns:
                times.append(columns["time"].to_numpy())
        order = np.argsort(np.concatenate(times), kind="stable") if times else slice(None)
        moves = _sizes(np.concatenate(rows)[order], np.concatenate(deltas)[order], counts.size)
        sizes = np.union1d(moves[1], [0])
        return cls(sizes, *np.searchsorted(sizes, moves))

    def __len__(self) -> int:
        return len(self.after)

    def flips(self, p: float, error: float, threshold: float) -> Flips:
        """The residual sums the keys with ``abs(count) ** p`` below `threshold` times F_p."""
        p, error, threshold = checked(p, error, threshold)
        powers = self.sizes.astype(float) ** p
        moments, residuals = _moments(powers, self.before, self.after, threshold)
        return Flips(
            *(
                _count(values, error, falls)
                for falls in (False, True)
                for values in (moments, residuals)
            )
        )


def checked(p: float, error: float, threshold: float) -> tuple[float, float, float]:
    return (
        real("p", p, 1, 2),
        real("error", error, 0, 1, "()"),
        real("threshold", threshold, 0, 1, "(]"),
    )


@kernel
def _sizes(rows: Ints, deltas: Ints, keys: int) -> Ints:
    counts, sizes = np.zeros(keys, np.int64), np.empty((2, len(rows)), np.int64)
    for update, row in enumerate(rows):
        sizes[0, update] = abs(counts[row])
        counts[row] += deltas[update]
        sizes[1, update] = abs(counts[row])
    return sizes


@kernel
def _moments(powers: Floats, before: Ints, after: Ints, threshold: float) -> Floats:
    """F_p and its residual after each update.

    A tree of sums has a leaf for each size. Every node is added up afresh and nothing is ever
    subtracted, so a huge key that comes and goes leaves no rounding behind.
    """
    leaves = 1
    while leaves <= len(powers):
        leaves *= 2
    tree, tally = np.zeros(2 * leaves), np.zeros(len(powers), np.int64)
    moments = np.empty((2, len(after)))
    for update in range(len(after)):
        for size, change in ((before[update], -1), (after[update], 1)):
            tally[size] += change
            _set_leaf(tree, leaves + size, tally[size] * powers[size])
        moments[0, update] = tree[1]
        moments[1, update] = _sum_before(
            tree, leaves + np.searchsorted(powers, threshold * tree[1])
        )
    return moments


@inline
def _set_leaf(tree: Floats, node: int, value: float) -> None:
    while node:
        tree[node] = value
        value += tree[node ^ 1]
        node >>= 1


@inline
def _sum_before(tree: Floats, node: int) -> float:
    total = 0.0
    while node > 1:
        total += tree[node - 1] * (node & 1)
        node >>= 1
    return total


@kernel
def _count(values: Floats, error: float, falls: bool) -> int:
    reference, flips = 0.0, 0
    for value in values:
        if value > reference * (1 + error) or (falls and value * (1 + error) < reference):
            reference = value
            flips += 1
    return flips
