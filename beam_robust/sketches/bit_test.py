"""The bit-test sketch (Cormode and Muthukrishnan, 2003): the encoded keys of the heavy keys."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from beam_robust.kernels import (
    Ints,
    Word,
    Words,
    inline,
    kernel,
    lanes_at,
    prefetch,
    trailing_zeros,
    u64,
)
from beam_robust.sketches.base import Sketch, bucket_of, draw, signed
from beam_robust.updates.keyring import Hashed, Hasher
from beam_robust.updates.siphash import hash_words

_TOTAL = 7  # No tag uses this bit, so its counter holds the bucket's total instead.
_NARROW = 2**15 - 1
_AHEAD = 16  # Sorted keys lie all over their batch, so they are requested this many early.
_DOUBTFUL_BITS = 6  # Every setting of the least certain bits is tried: 64 hashes at most.


@dataclass(eq=False)
class BitTestSketch(Sketch):
    """A bucket keeps the signed sum of its keys, and for each bit the sum of those that have it.

    If one key outweighs the rest of its bucket, each of its bits shows on which side it lies. So
    a key is found even when it became heavy only because others were deleted.
    """

    kind = "BitTestSketch"
    copies: int
    width: int
    words: int
    salt: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.width, 64 * self.words

    def _update(self, updates: Hashed) -> None:
        if updates.encoded.shape[1] != self.words:
            raise ValueError("these updates were named with a different key_bytes")
        _scatter(self.counters, self.salt, updates.encoded, updates.hashes, updates.deltas)

    def candidates(self, size: float, hasher: Hasher) -> Words:
        """Keys that dominate a bucket with at least about `size`. Some repeat, a few are false."""
        self._check_seed(hasher.check)
        return _decode(self.counters, self.salt, float(size), hasher.seed)


@intrinsic
def _add_where(_: Any, counters: Any, start: Any, bits: Any, value: Any) -> Any:
    """Add `value` to those counters whose bit is set: eight wide ones, or sixteen narrow ones."""
    lane = ir.IntType(counters.dtype.bitwidth)
    count = 8 if lane.width == 64 else 16

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, index = ir.VectorType(lane, count), ir.IntType(32)
        address = lanes_at(context, builder, signature, arguments, 0, count)
        amount = context.cast(builder, arguments[3], types.int64, counters.dtype)
        one = builder.insert_element(lanes(None), amount, index(0))
        every = builder.shuffle_vector(one, one, ir.VectorType(index, count)(None))
        mask = builder.trunc(arguments[2], ir.IntType(count))
        mask = builder.bitcast(mask, ir.VectorType(ir.IntType(1), count))
        chosen = builder.select(mask, every, lanes(None))
        builder.store(builder.add(builder.load(address, align=2), chosen), address, align=2)

    return types.void(counters, types.uint64, types.uint64, types.int64), build


@inline
def _add_wide(flat: Ints, start: Word, encoded: Words, key: Word, value: int) -> None:
    for word in range(encoded.shape[1]):
        rest = encoded[key, word] | u64((word == 0) << _TOTAL)
        at = start + u64(64 * word)
        while rest:  # High zero bytes cost nothing, so small integers are cheap.
            _add_where(flat, at, rest, value)
            rest >>= u64(8)
            at += u64(8)


@inline
def _add_narrow(sums: np.ndarray, encoded: Words, key: Word, value: int) -> None:
    for word in range(encoded.shape[1]):
        bits = encoded[key, word] | u64((word == 0) << _TOTAL)
        for quarter in range(4):
            _add_where(sums, u64(64 * word + 16 * quarter), bits >> u64(16 * quarter), value)


@inline
def _add_sorted(
    row: Ints, encoded: Words, values: Ints, order: np.ndarray, ends: np.ndarray, sums: np.ndarray
) -> None:
    """Bucket by bucket, which crosses the table once. Small values are first summed in 16 bits."""
    columns, begin = len(sums), u64(0)
    for bucket in range(len(ends)):
        start, room = u64(bucket * columns), _NARROW
        for column in range(0, columns, 8):
            prefetch(row, min(start + u64(2 * columns + column), u64(len(row) - 1)))
        for position in range(begin, u64(ends[bucket])):
            soon = order[min(position + u64(_AHEAD), u64(len(order) - 1))]
            prefetch(encoded, soon * u64(encoded.shape[1]))
            prefetch(values, soon)
            key = order[position]
            if abs(values[key]) <= room:
                room -= abs(values[key])
                _add_narrow(sums, encoded, key, values[key])
            else:
                _add_wide(row, start, encoded, key, values[key])
        if room < _NARROW:
            for column in range(columns):
                row[start + u64(column)] += sums[column]
                sums[column] = 0
        begin = u64(ends[bucket])


@kernel
def _scatter(counters: Ints, salt: int, encoded: Words, hashes: Words, deltas: Ints) -> None:
    copies, width, columns = counters.shape
    buckets, values = np.empty(len(deltas), np.uint32), np.empty(len(deltas), np.int64)
    first, second = hashes[0], hashes[1]
    for copy in range(copies):
        row = counters[copy].reshape(-1)
        for key in range(len(deltas)):
            bits = draw(first[key], second[key], salt, copy)
            buckets[key] = bucket_of(bits, width)
            values[key] = signed(bits, deltas[key])
        if len(deltas) < 2 * width:
            for key in range(len(deltas)):
                _add_wide(row, buckets[key] * u64(columns), encoded, u64(key), values[key])
        else:
            order, ends = _sort(buckets, width)
            _add_sorted(row, encoded, values, order, ends, np.zeros(columns, np.int16))


@kernel
def _sort(buckets: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort: the keys in order of their buckets, and where each bucket ends."""
    order, ends = np.empty(len(buckets), np.uint32), np.zeros(width + 1, np.uint32)
    for bucket in buckets:
        ends[bucket + 1] += 1
    for bucket in range(width):
        ends[bucket + 1] += ends[bucket]
    for key in range(len(buckets)):
        order[ends[buckets[key]]] = key
        ends[buckets[key]] += 1
    return order, ends[:width]


@inline
def _read_bits(bucket: Ints, encoded_key: Words, margins: np.ndarray) -> None:
    """The likeliest encoded key, and by how much each bit won."""
    total = bucket[_TOTAL]
    encoded_key.fill(0)
    for bit in range(len(bucket)):
        lead = abs(bucket[bit]) - abs(total - bucket[bit])
        margins[bit] = abs(float(bucket[bit]) - float(total - bucket[bit]))
        encoded_key[bit >> 6] |= u64(lead > 0) << u64(bit & 63)
    encoded_key[0] &= ~u64(1 << _TOTAL)
    margins[_TOTAL] = np.inf


@kernel
def _decode(counters: Ints, salt: int, size: float, seed: Words) -> Words:
    copies, width, columns = counters.shape
    encoded, found = np.empty((4 * copies * width + 1, columns // 64), np.uint64), 0
    margins, doubtful = np.empty(columns), np.empty(_DOUBTFUL_BITS, np.int64)
    encoded_key = np.empty(columns // 64, np.uint64)
    for copy in range(copies):
        for index in range(width):
            bucket = counters[copy, index]
            total = bucket[_TOTAL]
            if not total or abs(total) < size / 4:
                continue
            _read_bits(bucket, encoded_key, margins)
            if 2 * np.count_nonzero(margins >= size / 2) < columns:
                continue
            doubts = 0
            while doubts < _DOUBTFUL_BITS and margins.min() < abs(total) / 2:
                bit = margins.argmin()
                doubtful[doubts], margins[bit] = bit, np.inf
                doubts += 1
            for attempt in range(1 << doubts):
                if attempt:  # A Gray code: one flip from each setting to the next.
                    bit = doubtful[trailing_zeros(u64(attempt))]
                    encoded_key[bit >> 6] ^= u64(1) << u64(bit & 63)
                first, second = hash_words(seed, encoded_key)
                belongs = bucket_of(draw(first, second, salt, copy), width) == u64(index)
                if belongs and found < len(encoded):
                    for word in range(len(encoded_key)):
                        encoded[found, word] = encoded_key[word]
                    found += 1
    return encoded[:found].copy()
