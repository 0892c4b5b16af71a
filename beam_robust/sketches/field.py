"""Arithmetic modulo the Mersenne prime 2^61 - 1, for kernels. Elements are int64 in [0, PRIME)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from beam_robust.kernels import Ints, Word, inline, kernel, lanes_at, multiply_high, u64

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


@intrinsic
def _add_four(_: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    """`plus` on four neighbours as one vector. LLVM does not vectorise a loop this short."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into, other = (lanes_at(context, builder, signature, arguments, i, 4) for i in (0, 2))
        total = builder.add(builder.load(into, align=8), builder.load(other, align=8))
        reduced = builder.sub(total, total.type([PRIME] * 4))
        negative = builder.icmp_signed("<", reduced, total.type(None))
        builder.store(builder.select(negative, total, reduced), into, align=8)

    return types.void(target, types.uint64, source, types.uint64), build


@inline
def add_run(target: Ints, at: Word, source: Ints, start: Word, length: int) -> None:
    """Add `length` elements of `source`, from `start`, to those of `target` from `at`."""
    if length == 5:  # The usual cell, spelled out.
        _add_four(target, at, source, start)
        target[at + u64(4)] = plus(target[at + u64(4)], source[start + u64(4)])
        return
    for offset in range(length):
        target[at + u64(offset)] = plus(target[at + u64(offset)], source[start + u64(offset)])


@kernel
def add_into(target: Ints, source: Ints) -> None:
    """Add two flat arrays of elements."""
    for index in range(len(target)):
        target[index] = plus(target[index], source[index])
