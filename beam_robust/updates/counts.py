"""Exact counts: a hash table from encoded keys to net deltas."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from beam_robust.kernels import Ints, Word, Words, inline, kernel, mix, prefetch, u64
from beam_robust.updates.batch import NO_TEXT, Batch, copy_originals, read_only

# Slots are placed by a salt that nobody sees, so no input is slow on purpose. No result depends on
# it, because rows stay in order of arrival.
_SALT = int.from_bytes(os.urandom(7), "little")
_FIRST_CAPACITY = 16
_SLOTS_PER_ROW = 4  # At a quarter full, most searches end at the first slot.
_CACHED_SLOTS = 65536  # A larger table outgrows the L2 cache.
_BLOCK = 256  # Slots are computed a block ahead, so that the cache misses of probing overlap.


class Counts:
    """Rows keep their position, even at a count of zero, until the table is cleared.

    Sums wrap at 2^63. Callers keep the mass of what they add below `COUNT_LIMIT`.
    """

    def __init__(self, words: int, capacity: int = _FIRST_CAPACITY) -> None:
        self.words = words
        self.size = 0  # Rows in use.
        self.live = 0  # Rows with a non-zero count.
        self._encoded = np.empty((0, words), np.uint64)
        self._counts = np.empty(0, np.int64)
        self._slots = np.empty(0, np.int32)
        self._spans: Ints | None = None
        self._text = NO_TEXT
        self._text_used = 0
        self.reserve(capacity)

    @classmethod
    def of(cls, batch: Batch) -> Counts:
        counts = cls(batch.encoded.shape[1], len(batch))
        counts.add(batch)
        return counts

    @staticmethod
    def bytes_for(words: int, capacity: int) -> int:
        return _round_up(capacity) * (8 * words + 8 + 4 * _SLOTS_PER_ROW)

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
        if batch.encoded.shape[1] != self.words:
            raise ValueError("these updates were named with a different key_bytes")
        done = 0
        while True:
            room = min(most_rows, len(self._counts))
            targets, self.size, self.live = _add(
                self._slots, self._encoded, self._counts, self.size, self.live, room,
                batch.encoded, batch.deltas, _SALT,
            )  # fmt: skip
            if batch.spans is not None:
                self._adopt(batch, targets)
            done += len(targets)
            if len(targets) == len(batch) or self.size >= most_rows:
                return done
            batch = batch.take(slice(len(targets), None))
            self.reserve(self.size + min(len(batch), 3 * self.size, most_rows - self.size))

    def follow(self, batch: Batch) -> Batch:
        """Add the updates whose keys have a row already, and return the others."""
        if not self.size:
            return batch
        targets, found, self.live = _follow(
            self._slots, self._encoded, self._counts, self.live, batch.encoded, batch.deltas, _SALT
        )
        if not found:
            return batch
        if batch.spans is not None:
            self._adopt(batch, targets)
        return batch.take(targets < 0)

    def locate(self, encoded: Words) -> Ints:
        """The row of each encoded key, or -1."""
        nothing = np.zeros(len(encoded), np.int64)
        return _follow(self._slots, self._encoded, self._counts, 0, encoded, nothing, _SALT)[0]

    def keep_originals(self, batch: Batch) -> None:
        """Take from `batch` the original keys that rows lack."""
        if batch.spans is not None:
            self._adopt(batch, self.locate(batch.encoded))

    def compacted(self) -> Counts:
        """This table, or a smaller one once most of its rows are zero."""
        return Counts.of(self.net()) if self.size > 2 * self.live + 4 * _FIRST_CAPACITY else self

    def clear(self) -> None:
        """Forget every row, but keep the room."""
        if self.size:
            _vacate(self._slots, self._encoded[: self.size], _SALT)
        self.size = self.live = self._text_used = 0
        self._spans, self._text = None, NO_TEXT

    def reserve(self, capacity: int) -> None:
        if len(self._counts) >= max(capacity, 1):
            return
        capacity, rows = _round_up(capacity), self.rows()
        self._encoded = np.empty((capacity, self.words), np.uint64)
        self._counts = np.empty(capacity, np.int64)
        self._slots = np.full(capacity * _SLOTS_PER_ROW, -1, np.int32)
        if self.size:
            _add(
                self._slots, self._encoded, self._counts, 0, 0, capacity,
                rows.encoded, rows.deltas, _SALT,
            )  # fmt: skip
        if rows.spans is not None:
            self._spans = np.pad(rows.spans, (0, capacity - self.size))

    def __reduce__(self) -> tuple[Callable[[Batch], Counts], tuple[Batch]]:
        return Counts.of, (self.rows(),)  # Another process has another salt.

    def _adopt(self, batch: Batch, targets: Ints) -> None:
        assert batch.spans is not None
        if self._spans is None:
            self._spans = np.zeros(len(self._counts), np.int64)
        spans, text = batch.spans, read_only(batch.text)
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


@kernel
def _place(encoded: Words, start: int, stop: int, salt: int, mask: Word, homes: Words) -> None:
    """The slot at which the search for each encoded key begins."""
    words = encoded.shape[1]
    flat = encoded[start:stop].reshape(-1)
    for row in range(stop - start):
        if words == 2:  # The usual width, spelled out so that the loop vectorises.
            home = mix(mix(flat[2 * row] ^ u64(salt)) ^ flat[2 * row + 1])
        else:
            home = u64(salt)
            for word in range(words):
                home = mix(home ^ flat[row * words + word])
        homes[row] = home & mask


@inline
def _probe(slots: NDArray[np.int32], table: Words, encoded: Words, row: Word, slot: Word) -> Word:
    """The slot that holds this encoded key, or the empty one where it belongs."""
    while slots[slot] >= 0:
        held = u64(slots[slot])
        differs = (table[held, 0] ^ encoded[row, 0]) | (table[held, 1] ^ encoded[row, 1])
        for word in range(2, encoded.shape[1]):
            differs |= table[held, word] ^ encoded[row, word]
        if not differs:
            break
        slot = (slot + u64(1)) & u64(len(slots) - 1)
    return slot


@kernel
def _add(
    slots: NDArray[np.int32], table: Words, counts: Ints, size: int, live: int, room: int,
    encoded: Words, deltas: Ints, salt: int,
) -> tuple[Ints, int, int]:  # fmt: skip
    targets = np.empty(len(deltas), np.int64)
    homes = np.empty(min(len(deltas), _BLOCK), np.uint64)
    for start in range(0, len(deltas), _BLOCK):
        stop = min(start + _BLOCK, len(deltas))
        _place(encoded, start, stop, salt, u64(len(slots) - 1), homes)
        if len(slots) > _CACHED_SLOTS:
            for offset in range(stop - start):
                prefetch(slots, homes[offset])
            for offset in range(stop - start):
                held = max(slots[homes[offset]], 0)
                prefetch(counts, held)
                prefetch(table, held * table.shape[1])
        for offset in range(stop - start):
            row = u64(start + offset)
            slot = _probe(slots, table, encoded, row, homes[offset])
            if slots[slot] < 0:
                if size >= room:
                    return targets[: start + offset], size, live
                for word in range(encoded.shape[1]):
                    table[u64(size), word] = encoded[row, word]
                counts[u64(size)] = 0
                slots[slot] = size
                size += 1
            target = u64(slots[slot])
            live += int(counts[target] + deltas[row] != 0) - int(counts[target] != 0)
            counts[target] += deltas[row]
            targets[row] = target
    return targets, size, live


@kernel
def _follow(
    slots: NDArray[np.int32], table: Words, counts: Ints, live: int,
    encoded: Words, deltas: Ints, salt: int,
) -> tuple[Ints, int, int]:  # fmt: skip
    targets = np.empty(len(deltas), np.int64)
    homes = np.empty(min(len(deltas), _BLOCK), np.uint64)
    found = 0
    for start in range(0, len(deltas), _BLOCK):
        stop = min(start + _BLOCK, len(deltas))
        _place(encoded, start, stop, salt, u64(len(slots) - 1), homes)
        for offset in range(stop - start):
            row = u64(start + offset)
            target = targets[row] = slots[_probe(slots, table, encoded, row, homes[offset])]
            if target >= 0:
                live += int(counts[target] + deltas[row] != 0) - int(counts[target] != 0)
                counts[target] += deltas[row]
                found += 1
    return targets, found, live


@kernel
def _vacate(slots: NDArray[np.int32], encoded: Words, salt: int) -> None:
    if 32 * len(encoded) > len(slots):
        slots[:] = -1
        return
    mask = u64(len(slots) - 1)
    homes = np.empty(len(encoded), np.uint64)
    _place(encoded, 0, len(encoded), salt, mask, homes)
    for slot in homes:
        while slots[slot] >= 0:
            slots[slot] = -1
            slot = (slot + u64(1)) & mask
