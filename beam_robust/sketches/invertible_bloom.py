"""The invertible Bloom table: every key with its exact count, whenever few enough are live.

The table has several parts. A key adds to one cell in each: its count, and that count times its
keyed checksum and times each limb (seven bytes) of its encoded key, all modulo a prime. Dividing a
cell by its count gives a key, and the checksum tells whether that key is alone there. Taking it out
of its other cells leaves more keys alone, until the table is empty. This is called peeling.

Goodrich and Mitzenmacher, "Invertible Bloom lookup tables", 2011.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, Word, Words, inline, kernel, pointer, prefetch, u64
from beam_robust.sketches import field
from beam_robust.sketches.base import Counters, bucket_of, draw
from beam_robust.sketches.peeling import table_shape
from beam_robust.sketches.shapes import HoldsKeys
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Hashed, Hasher
from beam_robust.updates.siphash import hash_words

_SALT = 1 << 20  # Apart from the salts that plans give to other sketches.
_LIMB_BITS = 56  # Whole bytes that fit in a field element.
_LIMB_MASK = (1 << _LIMB_BITS) - 1
_BLOCK = 256  # Keys whose entries are prepared at a time, within the L1 cache.
_AHEAD = 6  # Keys whose cells are requested early. Past a block's end, any address will do.
_SHORTCUT_BITS = 45  # `_too_full` wrongly refuses with probability below 2^-45.


@dataclass(eq=False)
class InvertibleBloomTable(HoldsKeys):
    """Lists every key with its count while at most `capacity` keys have a non-zero one."""

    kind = "InvertibleBloomTable"
    capacity: int
    words: int
    parts: int
    width: int

    @classmethod
    def for_capacity(cls, capacity: int, words: int) -> InvertibleBloomTable:
        """The table that fails with probability below 2^-40."""
        return cls(capacity, words, *table_shape(capacity))

    @property
    def shape(self) -> tuple[int, ...]:
        # Every key also goes to one last cell, which so holds a checksum of the whole vector.
        return self.parts * self.width + 1, 2 + math.ceil(64 * self.words / _LIMB_BITS)

    def _update(self, updates: Hashed) -> None:
        encoded, hashes, deltas, _ = updates
        cell = (0,) * self.counters.shape[1]  # A tuple's length is known when compiling.
        entries = np.empty((len(cell), _BLOCK), np.int64)
        places = np.empty((self.parts, _BLOCK + _AHEAD), np.int64)
        _scatter(self.counters, encoded, hashes, deltas, (0,) * self.words, cell, entries, places)

    def _add(self, counters: Counters) -> None:
        field.add_into(self.counters.reshape(-1), counters.reshape(-1))

    @property
    def checksum(self) -> int:
        """`checksum_of` all the updates so far."""
        return int(self.counters.item(-1, 1))

    def recover(self, hasher: Hasher) -> Batch | None:
        """All keys with their counts, or None. With more than `capacity` keys, either may come."""
        self._check_seed(hasher.check)
        if self._too_full():
            return None
        cells = self.counters.copy()
        encoded, counts = _peel(cells, self.parts, self.words, hasher.seed)
        return None if cells.any() else Batch(encoded, counts)

    def _too_full(self) -> bool:
        """Whether far fewer cells are empty than `capacity` keys would leave (Chernoff's bound)."""
        expected = self.parts * self.width * (1 - 1 / self.width) ** self.capacity
        empty = len(self.counters) - np.count_nonzero(self.counters[:, 1])
        return bool(empty < expected - math.sqrt(2 * expected * _SHORTCUT_BITS * math.log(2)))


def checksum_of(updates: Hashed) -> int:
    """A keyed, linear checksum: two different vectors share it with probability 2^-61."""
    return int(_checksum(updates.hashes, updates.deltas))


@inline
def _key_checksum(first: Word, second: Word) -> int:
    return int(field.from_bits(draw(first, second, _SALT + 1, 0)))


@kernel
def _checksum(hashes: Words, deltas: Ints) -> int:
    total = 0
    for key in range(len(deltas)):
        checksum = _key_checksum(hashes[0, key], hashes[1, key])
        total = field.plus(total, field.times(field.from_count(deltas[key]), checksum))
    return total


@kernel
def _scatter(
    cells: Ints, encoded: Words, hashes: Words, deltas: Ints,
    like_key: tuple[int, ...], cell: tuple[int, ...], entries: Ints, places: Ints,
) -> None:  # fmt: skip
    """A block's entries and places are worked out column by column, in loops that vectorise."""
    keys, words, parts, columns = len(deltas), len(like_key), len(places), len(cell)
    width, table = (len(cells) - 1) // parts, pointer(cells, 0)
    for start in range(0, keys, _BLOCK):
        first, second = pointer(hashes, start), pointer(hashes, keys + start)
        block, size = pointer(deltas, start), min(keys - start, _BLOCK)
        others = 0
        for key in range(size):
            others |= block[key] ^ 1
            entries[0, key] = field.from_count(block[key])
            entries[1, key] = _key_checksum(first[key], second[key])
        for limb in range(columns - 2):
            word, shift = limb * _LIMB_BITS >> 6, limb * _LIMB_BITS & 63
            low = pointer(encoded, start * words + word)
            high = pointer(encoded, start * words + min(word + 1, words - 1))
            mask = _LIMB_MASK >> max((limb + 1) * _LIMB_BITS - 64 * words, 0)
            for key in range(size):
                upper = high[key * words] << u64(1) << u64(63 - shift)
                entries[2 + limb, key] = (low[key * words] >> u64(shift) | upper) & u64(mask)
        for column in range(1, columns if others else 1):  # Counts of 1 need no product.
            for key in range(size):
                entries[column, key] = field.times_in_lanes(entries[0, key], entries[column, key])
        for column in range(columns):
            total = field.sum_of(pointer(entries, column * _BLOCK), size)
            cells[-1, column] = field.plus(cells[-1, column], total)
        for part in range(parts):
            for key in range(size):
                bucket = bucket_of(draw(first[key], second[key], _SALT, part), width)
                places[part, key] = (part * width + np.int64(bucket)) * columns
        for key in range(size):
            entry = field.column_of(pointer(entries, key), _BLOCK, cell)
            for part in range(parts):
                place = pointer(places, part * (_BLOCK + _AHEAD) + key)
                prefetch(table, place[_AHEAD])
                prefetch(table, place[_AHEAD] + columns - 1)
                field.add_run(cells, place[0], entry)


@inline
def _read_key(cells: Ints, cell: int, inverse: int, encoded_key: Words) -> bool:
    """Divide a cell by its count. False if the result is no encoded key."""
    encoded_key.fill(0)
    for limb in range(cells.shape[1] - 2):
        bits = u64(field.times(cells[cell, 2 + limb], inverse))
        if bits > u64(_LIMB_MASK):
            return False
        word, shift = divmod(limb * _LIMB_BITS, 64)
        encoded_key[word] |= bits << u64(shift)
        if shift > 64 - _LIMB_BITS and word + 1 < len(encoded_key):
            encoded_key[word + 1] |= bits >> u64(64 - shift)
    return True


@kernel
def _peel(cells: Ints, parts: int, words: int, seed: Words) -> tuple[Words, Ints]:
    size, width = len(cells) - 1, (len(cells) - 1) // parts
    encoded, counts, found = np.empty((size + 1, words), np.uint64), np.empty(size, np.int64), 0
    waiting, is_waiting, left = np.arange(size), np.ones(size, np.bool_), size
    entry = np.empty(cells.shape[1], np.int64)
    while left and found < size:
        left -= 1
        cell = waiting[left]
        is_waiting[cell] = False
        count = cells[cell, 0]
        if not count or not _read_key(cells, cell, field.inverse(count), encoded[found]):
            continue
        first, second = hash_words(seed, encoded[found])
        if field.times(count, _key_checksum(first, second)) != cells[cell, 1]:
            continue
        counts[found] = field.to_count(count)
        found += 1
        for column in range(len(entry)):
            entry[column] = field.from_count(-cells[cell, column])
        for part in range(parts + 1):
            other = part * width
            if part < parts:
                other += int(np.int64(bucket_of(draw(first, second, _SALT, part), width)))
                if not is_waiting[other]:
                    waiting[left], is_waiting[other] = other, True
                    left += 1
            for column in range(len(entry)):
                cells[other, column] = field.plus(cells[other, column], entry[column])
    return encoded[:found].copy(), counts[:found].copy()
