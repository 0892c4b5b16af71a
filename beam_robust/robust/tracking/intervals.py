"""The table of intervals: bounds on the largest counts, and a floor and a cap on all the others.

It is the frequent-items table of Misra and Gries (1982), for updates of either sign. It needs no
secret, so its bounds hold against any adversary. With C rows, and absolute deltas that sum to M,
the floor and the cap stay within ``2 * M / C`` of zero, however the stream was split and merged.
docs/proofs.md derives that.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from beam_robust.kernels import Ints, flat, kernel
from beam_robust.robust.tracking.listing import KnownKeys
from beam_robust.storage import State, checked, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.fixed_width import Encoded
from beam_robust.updates.magnitudes import COUNT_LIMIT, largest

_NO_ROWS = np.zeros(0, np.int64)


class Intervals:
    """Each row has a key, an estimate of its count, and how far below and above that it may be.

    A key enters with the bounds of the keys that have no row. When the table is full, the half of
    the rows with the smallest bounds leaves, and widens those bounds. So a key that has had its row
    from the start is exact.

    Attributes:
        keys: The keys that have a row, with the estimates of their counts.
        floor: No other key has a smaller count. At most zero.
        cap: No other key has a larger count. At least zero.
    """

    def __init__(self, words: int, capacity: int) -> None:
        self.capacity = capacity
        self.keys = Counts(words)
        self.floor = self.cap = 0
        # These cover the first rows only. A later row entered with today's floor and cap, so an
        # update touches nothing but `keys`. They are filled in before either of those moves.
        self._below = self._above = _NO_ROWS

    @staticmethod
    def bytes_for(words: int, capacity: int) -> int:
        return Counts.bytes_for(words, capacity) + 16 * capacity

    @property
    def lows(self) -> Ints:
        self._fill()
        return self.keys.values - self._below

    @property
    def highs(self) -> Ints:
        self._fill()
        return self.keys.values + self._above

    @property
    def sizes(self) -> Ints:
        """The most that each row's ``abs(count)`` can be."""
        return _sizes(self.keys.values, self._below, self._above, self.floor, self.cap)

    @property
    def largest_unlisted(self) -> int:
        """The most that ``abs(count)`` can be for a key without a row."""
        return max(self.cap, -self.floor)

    def bounds(self, encoded: Encoded) -> tuple[int, int]:
        """The least and the most that the count of one encoded key can be."""
        row, count = self.keys.find(encoded)
        if 0 <= row < len(self._below):
            return count - self._below.item(row), count + self._above.item(row)
        return count + self.floor, count + self.cap

    def bounds_in(self, rows: Ints) -> tuple[Ints, Ints]:
        """The `lows` and the `highs` of these rows alone."""
        self._fill()
        counts = self.keys.values[rows]
        return counts - self._below[rows], counts + self._above[rows]

    def known_keys(self, heavy: float, undecided: Ints | None = None) -> KnownKeys:
        rows, cap = self.keys.rows(), self.largest_unlisted
        return KnownKeys(rows, self.lows, self.highs, heavy, cap, undecided)

    def add(self, updates: Batch) -> None:
        """Take any updates, one after the other. This is the fastest way in."""
        while (done := self.keys.add(updates, self.capacity)) < len(updates):
            sizes = self.sizes
            self._keep(sizes > self._cut(sizes))
            updates = updates.take(slice(done, None))

    def follow(self, updates: Batch) -> None:
        """Take net updates all at once, so that their order does not show in the bounds."""
        others = self.keys.follow(updates)
        if self.keys.size + len(others) > self._room:
            below, above = np.full(len(others), -self.floor), np.full(len(others), self.cap)
            self._admit(others, below, above)
        elif len(others):
            self.keys.add(others)

    def merge(self, other: Intervals) -> None:
        """Add the counts that `other` bounds. `other` is unchanged."""
        if not (self.keys.size or self.floor or self.cap) and other.keys.size <= self._room:
            self.keys, self.floor, self.cap = other.keys.copy(), other.floor, other.cap
            self._below, self._above = other._below.copy(), other._above.copy()
            return
        self._fill()
        other._fill()
        theirs = other.keys.rows()
        rows = self.keys.locate(theirs.encoded)
        shared, new = rows >= 0, rows < 0
        self._below, self._above = self._below - other.floor, self._above + other.cap
        self._below[rows[shared]] += other._below[shared] + other.floor
        self._above[rows[shared]] += other._above[shared] - other.cap
        below, above = other._below[new] - self.floor, other._above[new] + self.cap
        self.floor, self.cap = self.floor + other.floor, self.cap + other.cap
        self._admit(self.keys.follow(theirs), below, above)
        self.limit(-COUNT_LIMIT, COUNT_LIMIT)  # So that no number of merges makes a bound wrap.

    def limit(self, least: int, most: int) -> None:
        """Every count is known to lie between these two, which enclose zero."""
        self.narrow(((self.lows < least) | (self.highs > most)).nonzero()[0], least, most)
        self.floor, self.cap = max(self.floor, least), min(self.cap, most)

    def narrow(self, rows: Ints, least: Ints | int, most: Ints | int) -> None:
        """The counts in these rows are known to lie between these bounds, which prevail."""
        if len(rows):
            known = self.keys.values[rows], *self.bounds_in(rows)
            self._set(rows, *(np.clip(column, least, most) for column in known))

    def rows_for(self, keys: Batch) -> Ints:
        """The rows of these keys. Those that have none enter, and later updates make room."""
        self.keys.add(keys.with_deltas(np.zeros(len(keys), np.int64)))
        return self.keys.locate(keys.encoded)

    def with_keys(self, keys: Batch) -> Intervals:
        """A copy whose rows have these keys and estimates, such as the same under a new secret."""
        copy = Intervals(keys.words, self.capacity)
        copy.keys, copy.floor, copy.cap = Counts.of(keys), self.floor, self.cap
        copy._below, copy._above = self._below.copy(), self._above.copy()
        return copy

    @property
    def nbytes(self) -> int:
        return self.keys.nbytes + self._below.nbytes + self._above.nbytes

    def state(self) -> State:
        # The last rows often still have the bounds that the next key would enter with.
        differs = (self._below != -self.floor) | (self._above != self.cap)
        filled = int(differs.nonzero()[0].max(initial=-1)) + 1
        columns = {"below": self._below[:filled], "above": self._above[:filled]}
        return {"keys": self.keys.rows().state(), **columns, "floor": self.floor, "cap": self.cap}

    def load(self, state: State) -> None:
        keys = Batch.restore(state["keys"], self.keys.words)
        self.keys = Counts.of(keys)
        self._below = checked(state["below"], np.int64, None)
        self._above = checked(state["above"], np.int64, len(self._below))
        self.floor, self.cap = int(state["floor"]), int(state["cap"])
        require(len(self._below) <= self.keys.size == len(keys), "a table's rows do not add up")
        require(-COUNT_LIMIT <= self.floor <= 0 <= self.cap <= COUNT_LIMIT, "a cap is out of range")

    @property
    def _room(self) -> int:
        return self.capacity

    def _spared(self) -> Ints:
        """Rows that stay whatever their bounds."""
        return _NO_ROWS

    def _cut(self, sizes: Ints) -> int:
        """The size at or below which rows leave. Over half of a full table has at least that."""
        return int(np.sort(sizes)[-1 - self.capacity // 2])  # Ties would slow a partition.

    def _admit(self, keys: Batch, below: Ints, above: Ints) -> None:
        """Give rows to new keys. If not all fit, they compete with the rows that are there."""
        self._fill()
        if (held := self.keys.size) + len(keys) > self._room:
            sizes = np.concatenate((self.sizes, _sizes(keys.deltas, below, above, 0, 0)))
            kept = sizes > self._cut(sizes)
            # Where keys come and go the cap grows, and would overtake keys that are known well.
            estimates = np.concatenate((self.keys.values, keys.deltas))
            kept[largest(np.abs(estimates), self.capacity // 8)] = True
            kept[self._spared()] = True
            self._keep(kept[:held])
            rows, below, above = self._leave(keys.deltas, below, above, kept[held:])
            keys = keys.take(rows)
        self.keys.add(keys)
        self._below = np.concatenate((self._below, below))
        self._above = np.concatenate((self._above, above))

    def _keep(self, kept: Any) -> None:
        rows, self._below, self._above = self._leave(
            self.keys.values, self._below, self._above, kept
        )
        self.keys.keep(rows)

    def _leave(self, counts: Ints, below: Ints, above: Ints, kept: Any) -> tuple[Ints, Ints, Ints]:
        """Widen the floor and the cap to cover the rows that are not kept. Returns the others."""
        rows = kept.nonzero()[0]
        columns = np.empty_like(rows), np.empty_like(rows)
        _copy_columns(below, above, self.floor, self.cap, rows, *columns)
        floor, cap = _extremes(counts, below, above, self.floor, self.cap, kept)
        self.floor, self.cap = max(floor, -COUNT_LIMIT), min(cap, COUNT_LIMIT)
        return rows, *columns

    def _set(self, rows: Ints, counts: Ints, lows: Ints, highs: Ints) -> None:
        self._fill()
        changed = self.keys.rows().without_originals().take(rows)
        self.keys.add(changed.with_deltas(counts - changed.deltas))
        self._below[rows], self._above[rows] = counts - lows, highs - counts

    def _fill(self) -> None:
        if missing := self.keys.size - len(self._below):
            self._below = np.concatenate((self._below, np.full(missing, -self.floor)))
            self._above = np.concatenate((self._above, np.full(missing, self.cap)))


def _sizes(counts: Ints, below: Ints, above: Ints, floor: int, cap: int) -> Ints:
    sizes = np.empty(len(counts), np.int64)
    _write_sizes(counts, below, above, floor, cap, sizes)
    return sizes


@kernel
def _write_sizes(counts: Ints, below: Ints, above: Ints, floor: int, cap: int, sizes: Ints) -> None:
    for row in range(len(below)):
        count = flat(counts)[row]
        flat(sizes)[row] = max(flat(below)[row] - count, count + flat(above)[row])
    for row in range(len(below), len(counts)):
        count = flat(counts)[row]
        flat(sizes)[row] = max(-floor - count, count + cap)


@kernel
def _extremes(
    counts: Ints, below: Ints, above: Ints, floor: int, cap: int, kept: Any
) -> tuple[int, int]:
    """The floor and the cap that cover the rows that leave. A kept row counts as zero."""
    lowest, highest = floor, cap
    for row in range(len(below)):
        count, leaves = flat(counts)[row], flat(kept)[row] - 1  # All ones, or zero.
        lowest = min(lowest, (count - flat(below)[row]) & leaves)
        highest = max(highest, (count + flat(above)[row]) & leaves)
    for row in range(len(below), len(counts)):
        count, leaves = flat(counts)[row], flat(kept)[row] - 1
        lowest, highest = (
            min(lowest, (count + floor) & leaves),
            max(highest, (count + cap) & leaves),
        )
    return lowest, highest


@kernel
def _copy_columns(
    below: Ints, above: Ints, floor: int, cap: int, rows: Ints, new_below: Ints, new_above: Ints
) -> None:
    for place in range(len(rows)):
        row = flat(rows)[place]
        flat(new_below)[place] = flat(below)[row] if row < len(below) else -floor
        flat(new_above)[place] = flat(above)[row] if row < len(below) else cap
