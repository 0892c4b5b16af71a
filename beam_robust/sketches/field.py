"""Arithmetic modulo the Mersenne prime 2^61 - 1, for kernels. Elements are int64 in [0, PRIME)."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from beam_robust.kernels import Ints, Pointer, Word, inline, kernel, multiply_high, u32, u64

PRIME = 2**61 - 1


@inline
def plus(left: int, right: int) -> int:
    total = left + right - PRIME
    return total + ((total >> 63) & PRIME)


@inline
def times(left: int, right: int) -> int:
    low, high = u64(left) * u64(right), multiply_high(u64(left), u64(right))
    return int(plus(np.int64(low & u64(PRIME)), np.int64((high << u64(3)) | (low >> u64(61)))))


@inline
def from_count(count: int) -> int:
    """A count with ``abs(count) < PRIME`` as an element."""
    return count + ((count >> 63) & PRIME)


@inline
def to_count(element: int) -> int:
    return element - PRIME if element > PRIME // 2 else element


@inline
def from_bits(bits: Word) -> int:
    return int(plus(np.int64(bits >> u64(3)), 0))


@inline
def inverse(element: int) -> int:
    """By Euclid's algorithm on the signed count, which is quick for the usual small ones."""
    count = to_count(element)
    above, below, previous, current = PRIME, abs(count), 0, 1
    while below > 1:
        quotient = above // below
        above, below = below, above - quotient * below
        previous, current = current, previous - quotient * current
    return int(from_count(current if count > 0 else -current))


@inline
def times_in_lanes(left: int, right: int) -> int:
    """`times` from 32-bit products. It is slower for one pair, but a loop of it vectorises."""
    left_low, left_high = u64(u32(left)), u64(left) >> u64(32)
    right_low, right_high = u64(u32(right)), u64(right) >> u64(32)
    low, middle = left_low * right_low, left_low * right_high + left_high * right_low
    total = (left_high * right_high << u64(3)) + (middle >> u64(29)) + (low >> u64(61))
    total += (middle << u64(32) & u64(PRIME)) + (low & u64(PRIME))
    total = (total & u64(PRIME)) + (total >> u64(61))
    return int(np.int64(min(total, total - u64(PRIME))))


@inline
def sum_of(elements: Pointer, count: int) -> int:
    """For up to 2^28 elements. Their halves are summed apart, so that the loop vectorises."""
    high = low = 0
    for index in range(count):
        high += elements[index] >> 32
        low += elements[index] & 0xFFFFFFFF
    return int(plus(times(high, 1 << 32), low))


@intrinsic
def column_of(_: Any, source: Any, stride: Any, like: Any) -> Any:
    """`source[0]`, `source[stride]` and so on, as a tuple as long as `like`."""
    result = types.UniTuple(types.int64, len(like))

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, step = arguments[:2]
        offsets = [builder.mul(step, step.type(index)) for index in range(len(like))]
        elements = [builder.load(builder.gep(start, [offset])) for offset in offsets]
        return context.make_tuple(builder, result, elements)

    return result(source, types.int64, like), build


@intrinsic
def add_run(_: Any, target: Any, at: Any, elements: Any) -> Any:
    """`plus` of a tuple and as many neighbours in an array, four at a time as one vector."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(target)(context, builder, arguments[0]).data
        first, number = builder.gep(data, [arguments[1]]), ir.IntType(64)
        for start in range(0, len(elements), 4):
            lanes = ir.VectorType(number, min(4, len(elements) - start))
            address = builder.bitcast(builder.gep(first, [number(start)]), lanes.as_pointer())
            added = lanes(None)
            for lane in range(lanes.count):
                element = builder.extract_value(arguments[2], start + lane)
                added = builder.insert_element(added, element, number(lane))
            total = builder.add(builder.load(address, align=8), added)
            reduced = builder.sub(total, lanes([PRIME] * lanes.count))
            below = builder.icmp_unsigned("<", total, reduced)
            builder.store(builder.select(below, total, reduced), address, align=8)

    return types.void(target, types.int64, elements), build


@kernel
def add_into(target: Ints, source: Ints) -> None:
    """Add two flat arrays of elements."""
    for index in range(len(target)):
        target[index] = plus(target[index], source[index])
