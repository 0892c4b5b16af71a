"""How kernels are compiled, and the machine arithmetic that Numba does not expose."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from beam_robust.kernel_cache import KernelCache

Words: TypeAlias = NDArray[np.uint64]
Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Octets: TypeAlias = NDArray[np.uint8]
Word: TypeAlias = Any  # A uint64 inside a kernel.
Pointer: TypeAlias = Any  # What `flat`, `pointer` and `scratch` give inside a kernel.

# Numba turns uint64 with int64 into a float, so every constant that meets a word is wrapped.
u32, u64 = np.uint32, np.uint64

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where a folder can be written."""
    compiled = numba.njit(**{**_OPTIONS, "nogil": True, **options})(function)
    with suppress(RuntimeError):
        compiled._cache = KernelCache(function)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel, always inlined so that the loop around it can vectorise.

    It counts no references to its arrays, which would cost more than most parts do. So it must
    neither make nor return an array.
    """
    return _Inline(function)


class _Inline:
    """Kernels call a version without the entry from Python, which takes most of the compiling."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        options = {**_OPTIONS, "forceinline": True, "_nrt": False}
        self._from_python = numba.njit(**options)(function)
        self._from_kernels = numba.njit(**options, no_cpython_wrapper=True)(function)
        self._numba_type_ = _WithoutLiterals(self._from_kernels)

    def __call__(self, *arguments: Any) -> Any:
        return self._from_python(*arguments)


class _WithoutLiterals(types.Dispatcher):
    """Numba would compile a function anew for each constant that it is called with."""

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return super().get_call_type(context, tuple(map(types.unliteral, args)), kws)


register_model(_WithoutLiterals)(models.OpaqueModel)


@inline
def mix(word: Word) -> Word:
    """The SplitMix64 finaliser: every output bit depends on every input bit."""
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """A pointer to a contiguous array, indexed as if the array had one dimension.

    Indexing it compiles and runs faster, since a negative index has no special meaning. It is
    valid only for an argument of the kernel: Numba frees its own arrays after their last use.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return (types.CPointer(array.dtype)(array), build) if array.layout == "C" else None


@intrinsic
def pointer(_: Any, array: Any, offset: Any) -> Any:
    """`flat`, from an element on. A slice would compile as a function of its own."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return (types.CPointer(array.dtype)(array, types.int64), build) if array.layout == "C" else None


@intrinsic(prefer_literal=True)
def scratch(_: Any, count: Any, like: Any) -> Any:
    """Room on the stack for a constant number of values, of a NumPy type or like an array's."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_data_type(like.dtype), count.literal_value)
        room.align = 64
        return room

    return types.CPointer(like.dtype)(count, like), build


def lanes_at(
    context: Any, builder: Any, signature: Any, arguments: Any, position: int, lanes: int
) -> Any:
    """For an intrinsic: a vector's address, from an array or pointer and the index after it."""
    kind, start = signature.args[position], arguments[position]
    if isinstance(kind, types.Array):
        start = context.make_array(kind)(context, builder, start).data
    address = builder.gep(start, [arguments[position + 1]])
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
def copy_bytes(_: Any, source: Any, start: Any, target: Any, to: Any, length: Any) -> Any:
    """Copy between two arrays of bytes that do not overlap."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ends = [lanes_at(context, builder, signature, arguments, at, 1) for at in (2, 0)]
        cgutils.raw_memcpy(builder, *ends, arguments[4], 1)

    return types.void(source, types.int64, target, types.int64, types.int64), build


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
