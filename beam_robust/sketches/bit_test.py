"""The bit-test sketch: a list of the heavy keys, read off the counters bit by bit.

A bucket keeps the signed sum of its keys' counts, and for each bit of an encoded key the sum over
those that have it set. If one key outweighs the rest of its bucket, each of its bits shows on which
side it lies. So a key is found even when it became heavy only because others were deleted.

Cormode and Muthukrishnan, "What's hot and what's not", 2003.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from beam_robust.kernels import (
    Floats,
    Ints,
    Pointer,
    Words,
    inline,
    kernel,
    lanes_at,
    pointer,
    scratch,
    trailing_zeros,
    u32,
    u64,
)
from beam_robust.sketches.base import BLOCK, Counters, aligned_zeros, bucket_of, draw, signed
from beam_robust.sketches.narrow import LIMIT, NarrowSketch, excess_in, excess_of
from beam_robust.sketches.shapes import BitRows
from beam_robust.updates.keyring import Hashed, Hasher
from beam_robust.updates.siphash import hash_words

TOTAL = 7  # No tag uses this bit, so its counter holds the bucket's total instead.
_SMALL_DELTA = 8  # Up to this mean size, deltas are summed in 8 bits; above it, in 16.
_NO_SUMS: tuple[Counters, Counters] = np.zeros((0, 0), np.int8), np.zeros(0, np.int32)
_DOUBTFUL_BITS = 6  # Every setting of the least certain bits is tried: 64 hashes at most.


@dataclass(eq=False)
class BitTestSketch(NarrowSketch, BitRows):
    """Proposes keys, and leaves it to a CountSketch to estimate them."""

    kind = "BitTestSketch"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.width, 64 * self.words

    def _scatter(self, updates: Hashed) -> int:
        encoded, hashes, deltas, _ = updates
        sums, masses = _NO_SUMS
        if len(deltas) >= 2 * self.width:
            small = np.abs(deltas[:: 1 + len(deltas) // 256]).mean() <= _SMALL_DELTA
            sums = aligned_zeros(self.shape[1:], np.int8 if small else np.int16)
            masses = np.zeros(self.width, np.int32)
        like_key = (0,) * self.words  # A tuple's length is known when compiling, so loops unroll.
        return int(
            _scatter(self.counters, self.salt, encoded, hashes, deltas, sums, masses, like_key)
        )

    def candidates(self, size: float, hasher: Hasher, counters: Counters | None = None) -> Words:
        """Keys that dominate a bucket with at least about `size`. Some repeat, a few are false.

        Other `counters` of the same shape may be read in place of the sketch's own.
        """
        self._check_seed(hasher.check)
        counters = self.counters if counters is None else counters
        encoded = np.empty((4 * self.copies * self.width + 2, self.words), np.uint64)
        spare = encoded[-1], np.empty(64 * self.words)
        found = _decode(counters, self.salt, float(size), hasher.seed, encoded[:-1], *spare)
        return encoded[:found].copy()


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
        sums = builder.add(builder.load(address, align=1), builder.select(mask, every, lanes(None)))
        builder.store(sums, address, align=1)
        if lane.width != 32:
            return ir.IntType(64)(0)
        outside = builder.icmp_signed("<", builder.add(sums, lanes([LIMIT] * 64)), lanes(None))
        return builder.bitcast(outside, ir.IntType(64))

    return types.int64(counters, types.int64, types.uint64, types.int64), build


@inline
def _add_key(
    counters: Counters, start: int, key: Pointer, like_key: tuple[int, ...], value: int
) -> int:
    over = _add_where(counters, start, key[0] | u64(1 << TOTAL), value)
    for word in range(1, len(like_key)):
        if key[word]:  # So short keys and most integers are cheaper.
            over |= _add_where(counters, start + 64 * word, key[word], value)
    return int(over)


@inline
def _move(sums: Pointer, counters: Pointer, columns: int) -> int:
    """Add a bucket's short sums to its counters and clear them. Nonzero if one outgrew `LIMIT`."""
    shifted = u32(0)
    for column in range(columns):
        total = counters[column] = counters[column] + sums[column]
        shifted = u32(shifted | u32(total + LIMIT))
    for column in range(columns):  # In the loop above, this would keep it from vectorising.
        sums[column] = 0
    return int(np.int64(shifted) >> 31)


@kernel
def _scatter(
    counters: Counters, salt: int, encoded: Words, hashes: Words, deltas: Ints,
    sums: Counters, masses: np.ndarray, like_key: tuple[int, ...],
) -> int:  # fmt: skip
    """Small deltas go to short `sums` first, if there are any, and so touch fewer cache lines.

    A bucket's sums move to its counters before the mass that they took could make one wrap.
    """
    (copies, width, _), keys, words = counters.shape, len(deltas), len(like_key)
    columns, taken = 64 * words, pointer(masses, 0)
    room = (1 << 8 * sums.itemsize - 1) - 1 if len(sums) else -1
    buckets, values, over = scratch(BLOCK, u32), scratch(BLOCK, np.int64), excess_of(deltas)
    for copy in range(copies):
        row = copy * width * columns
        # Where buckets will fill and move, load their counters into the cache first.
        over |= excess_in(pointer(counters, row), sums.size * (keys > 64 * width))
        for start in range(0, keys, BLOCK):
            first, second = pointer(hashes, start), pointer(hashes, keys + start)
            block, size = pointer(deltas, start), min(keys - start, BLOCK)
            for key in range(size):
                bits = draw(first[key], second[key], salt, copy)
                buckets[key], values[key] = bucket_of(bits, width), signed(bits, block[key])
            for key in range(size):
                bucket, value = buckets[key], values[key]
                at, key_words = bucket * columns, pointer(encoded, (start + key) * words)
                if abs(value) > room >> 2:
                    over |= _add_key(counters, row + at, key_words, like_key, value)
                    continue
                mass = taken[bucket] + abs(value)
                if mass > room:
                    over |= _move(pointer(sums, at), pointer(counters, row + at), columns)
                    mass = abs(value)
                taken[bucket] = mass
                _add_key(sums, at, key_words, like_key, value)
        over |= _move(pointer(sums, 0), pointer(counters, row), sums.size)
        for index in range(len(masses)):
            masses[index] = 0
    return int(over)


@inline
def _read_bits(bucket: Pointer, size: float, key: Words, margins: Floats) -> int:
    """Fill in the likeliest encoded key, and by how much each bit won. Counts the clear wins."""
    total, clear = bucket[TOTAL], 0
    for word in range(len(key)):
        bits = u64(0)
        for bit in range(64):
            column = 64 * word + bit
            ones, zeros = np.int64(bucket[column]), total - bucket[column]
            margin = np.inf if column == TOTAL else abs(float(ones) - float(zeros))
            bits |= u64((abs(ones) > abs(zeros)) & (column != TOTAL)) << u64(bit)
            margins[u64(column)] = margin
            clear += margin >= size / 2
        key[word] = bits
    return clear


@inline
def _least_certain(margins: Floats, below: float, doubtful: Pointer) -> int:
    """List the bits that won by less than `below`, least certain first. Returns how many."""
    for doubts in range(_DOUBTFUL_BITS):
        least = below
        for bit in range(len(margins)):
            if margins[bit] < least:
                least, doubtful[doubts] = margins[bit], bit
        if least == below:
            return doubts
        margins[doubtful[doubts]] = np.inf
    return _DOUBTFUL_BITS


@kernel
def _decode(
    counters: Counters, salt: int, size: float, seed: Words,
    encoded: Words, key: Words, margins: Floats,
) -> int:  # fmt: skip
    """Write to `encoded` each reading of a bucket that hashes to that bucket. Returns how many."""
    copies, width, columns = counters.shape
    doubtful, found = scratch(BLOCK, np.int64), 0
    for copy in range(copies):
        for index in range(width):
            bucket = pointer(counters, (copy * width + index) * columns)
            total = abs(bucket[TOTAL])
            if not total or total < size / 4:
                continue
            if 2 * _read_bits(bucket, size, key, margins) < columns:
                continue
            for attempt in range(1 << _least_certain(margins, total / 2, doubtful)):
                if attempt:  # A Gray code: one flip from each setting to the next.
                    bit = doubtful[trailing_zeros(u64(attempt))]
                    key[bit >> 6] ^= u64(1) << u64(bit & 63)
                first, second = hash_words(seed, key)
                belongs = bucket_of(draw(first, second, salt, copy), width) == u64(index)
                if belongs and found < len(encoded):
                    for word in range(len(key)):
                        encoded[found, word] = key[word]
                    found += 1
    return found
