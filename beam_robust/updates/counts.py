"""Exact counts: a hash table from encoded keys to net deltas."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from beam_robust.kernels import Ints, Words
from beam_robust.updates.batch import NO_TEXT, Batch, copy_originals
from beam_robust.updates.fixed_width import Encoded, read_only
from beam_robust.updates.slots import (
    KNOWN_ONLY,
    SLOTS_PER_ROW,
    add_rows,
    clear_slots,
    empty_slots,
    find_row,
    salt_for,
)

_FIRST_CAPACITY = 16
_CHUNK = 16384  # Updates added at a time, so that their list of rows stays in the cache.
_NO_DELTAS = np.zeros(0, np.int64)


class Counts:
    """Rows keep their position, even at a count of zero, until `clear` or `keep`.

    Sums wrap at 2^63. Callers keep the mass of what they add below `COUNT_LIMIT`.
    """

    def __init__(self, words: int, capacity: int = _FIRST_CAPACITY) -> None:
        self.words = words
        self.size = 0  # Rows in use.
        self.live = 0  # Rows with a non-zero count.
        self._salt = salt_for(words)
        self._allocate(capacity)
        self._spans: Ints | None = None
        self._text = NO_TEXT
        self._text_used = 0

    @classmethod
    def of(cls, batch: Batch) -> Counts:
        counts = cls(batch.encoded.shape[1], len(batch))
        counts.add(batch)
        return counts

    @staticmethod
    def bytes_for(words: int, capacity: int) -> int:
        return _round_up(capacity) * (8 * words + 8 + 4 * SLOTS_PER_ROW)

    @property
    def values(self) -> Ints:
        """The count in each row: a view, valid until the next change."""
        return self._counts[: self.size]

    @property
    def nbytes(self) -> int:
        original_keys = 0 if self._spans is None else self._spans.nbytes + self._text.nbytes
        return self.bytes_for(self.words, len(self._counts)) + original_keys

    def rows(self) -> Batch:
        """Every row, zeros included: a view, valid until the next change."""
        spans = None if self._spans is None else self._spans[: self.size]
        return Batch(self._encoded[: self.size], self._counts[: self.size], spans, self._text)

    def net(self) -> Batch:
        """The rows with a non-zero count, valid until the next change."""
        rows = self.rows()
        return rows if self.live == self.size else rows.take(rows.deltas.nonzero()[0])

    def add(self, batch: Batch, most_rows: int = 2**30) -> int:
        """Add updates until one needs more than `most_rows` rows. Returns how many were added."""
        done, count = 0, len(batch)
        while done < count:
            part = batch if not done and count <= _CHUNK else batch.take(slice(done, done + _CHUNK))
            targets = self._add(part.encoded, part.deltas, min(most_rows, len(self._counts)))
            if part.spans is not None:
                self._adopt(part, targets)
            done += len(targets)
            if len(targets) < len(part):
                if self.size >= most_rows:
                    break
                self.reserve(self.size + min(count - done, 3 * self.size, most_rows - self.size))
        return done

    def keep(self, rows: Ints) -> None:
        """Drop all rows but these. The dropped rows' original keys make room for others."""
        kept = self.rows().take(rows)
        text_bytes = min(len(self._text), self._text_used * 5 // 4)  # It will fill as far again.
        self.clear()
        self._add(kept.encoded, kept.deltas, len(kept))
        if kept.spans is not None:
            self._text = np.empty(text_bytes, np.uint8)
            self._adopt(kept, np.arange(len(kept)))

    def follow(self, batch: Batch) -> Batch:
        """Add the updates whose keys have a row already, and return the others."""
        if not self.size:
            return batch
        targets = self._add(batch.encoded, batch.deltas, KNOWN_ONLY)
        others = (targets < 0).nonzero()[0]
        if len(others) == len(batch):
            return batch
        if batch.spans is not None:
            self._adopt(batch, targets)
        return batch.take(others)

    def locate(self, encoded: Words) -> Ints:
        """The row of each encoded key, or -1."""
        return self._add(encoded, _NO_DELTAS, KNOWN_ONLY)

    def find(self, encoded: Encoded) -> tuple[int, int]:
        """The row of one key and its count, or -1 and 0. Far quicker than a batch of one."""
        if not self.size:
            return -1, 0
        row = find_row(self._slots, self._encoded, encoded, self._salt)
        return row, self._counts.item(row) if row >= 0 else 0

    def keep_originals(self, batch: Batch) -> None:
        """Take from `batch` the original keys that rows lack."""
        if batch.spans is not None:
            self._adopt(batch, self.locate(batch.encoded))

    def copy(self) -> Counts:
        """The same rows and the same room. No key is hashed again."""
        copy = Counts.__new__(Counts)
        for name, value in vars(self).items():
            setattr(copy, name, value.copy() if isinstance(value, np.ndarray) else value)
        return copy

    def compacted(self) -> Counts:
        """This table, or a smaller one once most of its rows are zero."""
        return Counts.of(self.net()) if self.size > 2 * self.live + 4 * _FIRST_CAPACITY else self

    def clear(self) -> None:
        """Forget every row, but keep the room."""
        if self.size:
            clear_slots(self._slots, self._encoded, self.size, self._salt)
        self.size = self.live = self._text_used = 0
        self._spans, self._text = None, NO_TEXT

    def reserve(self, capacity: int) -> None:
        """Make room for at least `capacity` rows."""
        if len(self._counts) >= capacity:
            return
        rows = self.rows()
        self._allocate(capacity)
        self.size = self.live = 0
        self._add(rows.encoded, rows.deltas, len(rows))
        if rows.spans is not None:
            self._spans = np.zeros(len(self._counts), np.int64)
            self._spans[: self.size] = rows.spans

    def __reduce__(self) -> tuple[Callable[[Batch], Counts], tuple[Batch]]:
        return Counts.of, (self.rows(),)  # Another process has another salt.

    def _allocate(self, capacity: int) -> None:
        capacity = _round_up(capacity)
        self._encoded = np.empty((capacity, self.words), np.uint64)
        self._counts = np.empty(capacity, np.int64)
        self._slots = empty_slots(capacity)

    def _add(self, encoded: Words, deltas: Ints, room: int) -> Ints:
        """The rows of the keys, up to the first for which there is no room."""
        if encoded.shape[1] != self.words:
            raise ValueError("these updates were encoded with a different key_bytes")
        targets = np.empty(len(encoded), np.int64)
        done, self.size, change = add_rows(
            self._slots, self._encoded, self._counts, self.size, room,
            np.ascontiguousarray(encoded), np.ascontiguousarray(deltas, np.int64), targets,
            self._salt,
        )  # fmt: skip
        self.live += change
        return targets[:done]

    def _adopt(self, batch: Batch, targets: Ints) -> None:
        """Copy the batch's original keys to those of their rows that have none."""
        assert batch.spans is not None
        if self._spans is None:
            self._spans = np.zeros(len(self._counts), np.int64)
        spans, text = np.ascontiguousarray(batch.spans), read_only(batch.text)
        while True:
            done, self._text_used = copy_originals(
                spans, text, targets, self._spans, self._text, self._text_used
            )
            if done == len(targets):
                return
            spans, targets = spans[done:], targets[done:]
            grown = np.empty(max(2 * len(self._text), 256), np.uint8)
            grown[: self._text_used] = self._text[: self._text_used]
            self._text = grown


def _round_up(capacity: int) -> int:
    return 1 << (max(capacity, _FIRST_CAPACITY) - 1).bit_length()
