"""How kernels are compiled, and the machine arithmetic that Numba does not expose."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

Words: TypeAlias = NDArray[np.uint64]
Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Octets: TypeAlias = NDArray[np.uint8]
Word: TypeAlias = Any  # A uint64 inside a kernel.

# Numba turns uint64 with int64 into a float, so every constant that meets a word is wrapped.
u32, u64 = np.uint32, np.uint64


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where a folder can be written."""
    options = {"error_model": "numpy", "nogil": True, **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel, always inlined so that the loop around it can vectorise.

    It counts no references to its arrays, which would cost more than most steps do. So it must
    neither make nor return an array.
    """
    return numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function)


@inline
def mix(word: Word) -> Word:
    """The SplitMix64 finaliser: every output bit depends on every input bit."""
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


def lanes_at(
    context: Any, builder: Any, signature: Any, arguments: Any, position: int, lanes: int
) -> Any:
    """For an intrinsic: a vector's address, from an array and the index after it."""
    array = context.make_array(signature.args[position])(context, builder, arguments[position])
    address = builder.gep(array.data, [arguments[position + 1]])
    return builder.bitcast(address, ir.VectorType(address.type.pointee, lanes).as_pointer())


@intrinsic
def prefetch(_: Any, counters: Any, index: Any) -> Any:
    """Start loading the cache line of a counter that is about to be written."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(lanes_at(context, builder, signature, arguments, 0, 1), pointer)
        builder.call(hint, [address, number(1), number(3), number(1)])

    return types.void(counters, types.uint64), build


@intrinsic
def word_at(_: Any, octets: Any, index: Any) -> Any:
    """The eight bytes from an index on, in one load."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = lanes_at(context, builder, signature, arguments, 0, 8)
        return builder.bitcast(builder.load(address, align=1), ir.IntType(64))

    return types.uint64(octets, types.uint64), build


@intrinsic
def multiply_high(_: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of the product of two words."""

    def build(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(words[0], wide), builder.zext(words[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), build


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """The number of zero bits below the lowest one bit."""

    def build(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        return builder.cttz(words[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), build
