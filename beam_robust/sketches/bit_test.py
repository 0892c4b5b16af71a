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
    Words,
    inline,
    kernel,
    lanes_at,
    prefetch,
    trailing_zeros,
    u64,
)
from beam_robust.sketches.base import Counters, bucket_of, draw, signed
from beam_robust.sketches.narrow import LIMIT, NarrowSketch, excess
from beam_robust.sketches.pointers import pointer
from beam_robust.updates.keyring import Hashed, Hasher
from beam_robust.updates.siphash import hash_words

_TOTAL = 7  # No tag uses this bit, so its counter holds the bucket's total instead.
_SHORT = 2**15 - 1
_AHEAD = 16  # Sorted keys lie all over their batch, so they are requested this many early.
_DOUBTFUL_BITS = 6  # Every setting of the least certain bits is tried: 64 hashes at most.


@dataclass(eq=False)
class BitTestSketch(NarrowSketch):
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

    def _scatter(self, updates: Hashed) -> int:
        if updates.encoded.shape[1] != self.words:
            raise ValueError("these updates were named with a different key_bytes")
        encoded, hashes, deltas, _ = updates
        order, ends = np.empty(len(deltas), np.uint32), np.empty(self.width + 1, np.uint32)
        spare = np.empty_like(order), order, ends, np.zeros(64 * self.words, np.int16)
        return int(_scatter(self.counters, self.salt, encoded, hashes, deltas, *spare))

    def candidates(self, size: float, hasher: Hasher) -> Words:
        """Keys that dominate a bucket with at least about `size`. Some repeat, a few are false."""
        self._check_seed(hasher.check)
        return _decode(self.counters, self.salt, float(size), hasher.seed)


@intrinsic
def _add_where(_: Any, counters: Any, start: Any, bits: Any, value: Any) -> Any:
    """Add `value` to those of 64 counters whose bit is set. Nonzero if an int32 outgrew `LIMIT`."""
    lane = ir.IntType(counters.dtype.bitwidth)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, index = ir.VectorType(lane, 64), ir.IntType(32)
        address = lanes_at(context, builder, signature, arguments, 0, 64)
        amount = context.cast(builder, arguments[3], types.int64, counters.dtype)
        one = builder.insert_element(lanes(None), amount, index(0))
        every = builder.shuffle_vector(one, one, ir.VectorType(index, 64)(None))
        mask = builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), 64))
        sums = builder.add(builder.load(address, align=2), builder.select(mask, every, lanes(None)))
        builder.store(sums, address, align=2)
        if lane.width != 32:
            return ir.IntType(64)(0)
        outside = builder.icmp_signed("<", builder.add(sums, lanes([LIMIT] * 64)), lanes(None))
        return builder.bitcast(outside, ir.IntType(64))

    return types.int64(counters, types.uint64, types.uint64, types.int64), build


@inline
def _add_key(counters: np.ndarray, start: int, encoded: Words, key: int, value: int) -> int:
    words, over = encoded.shape[1], 0
    for word in range(words):
        bits = pointer(encoded, key * words)[word] | u64((word == 0) << _TOTAL)
        over |= _add_where(counters, u64(start + 64 * word), bits, value)
    return over


@kernel
def _scatter(
    counters: Counters, salt: int, encoded: Words, hashes: Words, deltas: Ints,
    places: np.ndarray, order: np.ndarray, ends: np.ndarray, sums: np.ndarray,
) -> int:  # fmt: skip
    """A long batch is sorted by bucket, to cross the table once and sum small values in 16 bits."""
    copies, width, columns = counters.shape
    keys, over = len(deltas), 0
    for key in range(keys):
        over |= excess(deltas[key])
    for copy in range(copies):
        for key in range(keys):
            bits = draw(hashes[0, key], hashes[1, key], salt, copy)
            places[key] = bucket_of(bits, width) << u64(1) | bits & u64(1)
        if keys < 2 * width:
            for key in range(keys):
                start = (copy * width + (places[key] >> 1)) * columns
                over |= _add_key(counters, start, encoded, key, signed(places[key], deltas[key]))
            continue
        for bucket in range(width + 1):
            ends[bucket] = 0
        for key in range(keys):
            ends[(places[key] >> 1) + 1] += 1
        for bucket in range(width):
            ends[bucket + 1] += ends[bucket]
        for key in range(keys):
            order[ends[places[key] >> 1]] = key
            ends[places[key] >> 1] += 1
        begin = 0
        for bucket in range(width):
            start, room = (copy * width + bucket) * columns, _SHORT
            for position in range(begin, ends[bucket]):
                soon = order[min(position + _AHEAD, keys - 1)]
                prefetch(encoded, u64(soon * encoded.shape[1]))
                prefetch(deltas, soon)
                key = int(np.int64(order[position]))
                value = signed(places[key], deltas[key])
                if abs(value) <= room:
                    room -= abs(value)
                    _add_key(sums, np.int64(0), encoded, key, value)
                else:
                    over |= _add_key(counters, start, encoded, key, value)
            row = pointer(counters, start)
            for column in range(columns):
                total = row[column] + sums[column]
                over |= excess(total)
                row[column], sums[column] = total, 0
            begin = ends[bucket]
    return over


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
