"""The index of a `Counts` table: open addressing, with eight slots compared at a time.

A slot is 32 bits: zero if it is empty, and otherwise a row's number plus one in its low bits and
a tag from the key's hash in the others. A key is searched from its home slot on, up to the first
empty one. At most half of the slots are taken, so the first eight nearly always settle it.
"""

from __future__ import annotations

import os
import struct
from functools import cache, partial, reduce
from operator import or_, xor
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from beam_robust.kernels import (
    Ints,
    Pointer,
    Words,
    flat,
    inline,
    kernel,
    lanes_at,
    prefetch,
    scratch,
)
from beam_robust.updates.lanes import Value, traced

Slots: TypeAlias = NDArray[np.uint32]
Salt: TypeAlias = tuple[int, ...]

SLOTS_PER_ROW = 2
KNOWN_ONLY = -1  # As `room`: pass over the keys that have no row.

_WINDOW = 8
_MOST_WORDS = 32  # Of a key, at the largest `key_bytes`.
_BLOCK = 128  # Each step is done for so many keys before the next, so that cache misses overlap.
_CACHED_SLOTS = 2**18  # The rows of a larger table are far outside the L2 cache.
_GOLDEN = 0x9E3779B97F4A7C15


@cache
def salt_for(words: int) -> Salt:
    """Slots are placed by a salt that nobody sees, so no input is slow on purpose.

    No result depends on it, because rows stay in order of arrival. It has a number for each word
    of a key. A tuple's length is part of its type, so kernels are compiled for that width.
    """
    return struct.unpack(f"{words}q", os.urandom(8 * words))


def empty_slots(rows: int) -> Slots:
    """For a power of two of rows.

    A window may reach past the last slot. What lies there points to the first row, as if it were
    taken, so that a search goes on at slot 0.
    """
    slots = np.zeros(SLOTS_PER_ROW * rows + _WINDOW, np.uint32)
    slots[-_WINDOW:] = 1
    return slots


def clear_slots(slots: Slots, table: Words, size: int, salt: Salt) -> None:
    """In a large table that holds few rows, finding their slots is quicker than zeroing all."""
    if len(slots) < 2**14 + 128 * size:
        slots[:-_WINDOW] = 0
    else:
        _vacate(slots, table, size, salt)


@kernel
def add_rows(
    slots: Slots, table: Words, counts: Ints, size: int, room: int,
    encoded: Words, deltas: Ints, targets: Ints, salt: Salt,
) -> tuple[int, int, int]:  # fmt: skip
    """Find each key's row, or append one, and write it to `targets`. Add the deltas, if any.

    Stops at the first key that needs more than `room` rows. Returns the number of keys done, the
    number of rows, and the change in the number of counts that are not zero.
    """
    index, held, keys, rows = flat(slots), flat(table), flat(encoded), flat(targets)
    count, mask, live, start = len(encoded), len(slots) - _WINDOW - 1, 0, 0
    hashes, missed = scratch(_BLOCK, np.int64), scratch(_BLOCK, np.int64)
    while start < count:
        stop = start + _BLOCK if start + _BLOCK < count else count
        for key in range(start, stop):
            bits = hashes[key & _BLOCK - 1] = _hash(keys, key, salt)
            prefetch(index, bits & mask)
            prefetch(index, (bits & mask) + _WINDOW - 1)
        for key in range(start, stop if mask > _CACHED_SLOTS else start):
            bits = hashes[key & _BLOCK - 1]
            row = (index[_scan(index, bits & mask, bits, mask)] & mask) - 1
            prefetch(held, row * len(salt))
            prefetch(counts, row)
        # Hits and misses come in no order, so they are told apart without a branch.
        misses = 0
        for key in range(start, stop):
            bits = hashes[key & _BLOCK - 1]
            slot = _scan(index, bits & mask, bits, mask)
            row = (index[slot] & mask) - 1
            differs = _differs(held, row + (row < 0), keys, key, salt) | row >> 63
            rows[key], missed[misses] = slot if differs else row, key
            misses += differs != 0
        for miss in range(misses):
            key = missed[miss]
            bits = hashes[key & _BLOCK - 1]
            slot = _search(index, mask, rows[key], bits, held, keys, key, salt)
            row = (index[slot] & mask) - 1
            if row < 0 and size < room:
                row, size = size, size + 1
                index[slot], flat(counts)[row] = bits >> 32 & ~mask | size, 0
                for word in range(len(salt)):
                    held[row * len(salt) + word] = keys[key * len(salt) + word]
            elif row < 0 and room != KNOWN_ONLY:
                count = stop = key
                break
            rows[key] = row
        for key in range(start, stop if len(deltas) else start):
            row = rows[key]
            if row >= 0:
                before = flat(counts)[row]
                after = flat(counts)[row] = before + flat(deltas)[key]
                live += (before == 0) - (after == 0)
        start = stop
    return count, size, live


@partial(kernel, nogil=False)  # Releasing the interpreter lock takes as long as the search.
def find_row(slots: Slots, table: Words, encoded: tuple[int, ...], salt: Salt) -> int:
    """The row of one key, or -1."""
    index, mask, key = flat(slots), len(slots) - _WINDOW - 1, scratch(_MOST_WORDS, np.uint64)
    for word in range(len(salt)):
        key[word] = encoded[word]
    bits = _hash(key, 0, salt)
    slot = _scan(index, bits & mask, bits, mask)
    row: int = (index[_search(index, mask, slot, bits, flat(table), key, 0, salt)] & mask) - 1
    return row


@kernel
def _vacate(slots: Slots, table: Words, size: int, salt: Salt) -> None:
    """Empty the slots of the first `size` rows: the latest first, so that each is still found."""
    index, mask, held = flat(slots), len(slots) - _WINDOW - 1, flat(table)
    while size:
        size -= 1
        bits = _hash(held, size, salt)
        slot = _scan(index, bits & mask, bits, mask)
        index[_search(index, mask, slot, bits, held, held, size, salt)] = 0


@inline
def _search(
    slots: Pointer, mask: int, slot: int, bits: int, table: Pointer, keys: Pointer, key: int,
    salt: Salt,
) -> int:  # fmt: skip
    """From where a scan stopped, on to the slot of the key's row or the empty one for it."""
    while slots[slot] and _differs(table, (slots[slot] & mask) - 1, keys, key, salt):
        slot = _scan(slots, (slot + 1) * (slot < mask), bits, mask)
    return slot


@traced(word=types.int64)
def _hash(keys: Pointer, key: Value, salt: tuple[Value, ...]) -> Value:
    words = _row(keys, key, len(salt))
    bits = words[0]
    for word, secret in zip(words[1:], salt[1:], strict=True):
        bits = (bits ^ salt[0]).folded_product(word ^ secret)
    return bits.folded_product(_GOLDEN)


@traced(word=types.int64)
def _differs(table: Pointer, row: Value, keys: Pointer, key: Value, salt: Salt) -> Value:
    """Zero if the table's row holds the key."""
    return reduce(or_, map(xor, _row(table, row, len(salt)), _row(keys, key, len(salt))))


def _row(table: Pointer, row: Value, words: int) -> list[Value]:
    return [(row * words + word).load_from(table) for word in range(words)]


@intrinsic
def _scan(_: Any, slots: Any, start: Any, bits: Any, mask: Any) -> Any:
    """The first slot of a window that is empty or has the hash's tag, or else its last slot."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, start, bits, mask = arguments
        window = builder.load(lanes_at(context, builder, signature, arguments, 0, _WINDOW), align=4)
        zeros, slot, word = window.type(None), window.type.element, start.type

        def repeated(value: Any) -> Any:
            first = builder.insert_element(zeros, builder.trunc(value, slot), slot(0))
            return builder.shuffle_vector(first, first, zeros)

        apart = builder.xor(window, repeated(builder.lshr(bits, word(32))))
        tagged = builder.icmp_unsigned("<=", apart, repeated(mask))
        stops = builder.or_(tagged, builder.icmp_unsigned("==", window, zeros))
        stops = builder.zext(builder.bitcast(stops, ir.IntType(_WINDOW)), word)
        stops = builder.or_(stops, word(1 << _WINDOW - 1))
        return builder.add(start, builder.cttz(stops, ir.IntType(1)(1)))

    return types.int64(slots, types.int64, types.int64, types.int64), build
