"""Arithmetic on one word or on eight at once, written in Python and emitted straight as LLVM.

A function marked `traced` runs while its kernel compiles, on `Value`s that record what is done to
them. It can have no branch that depends on them. In return it takes next to no time to compile,
and the same code serves single words and vectors. LLVM splits a vector to suit the processor.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from beam_robust.kernels import lanes_at

LANES = 8
_WORD, _LANE = ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_WORD, LANES)


class _LanesType(types.Type):
    """The type that Numba gives a vector of words. Only traced functions compute with it."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _LanesType("lanes")


def _operator(instruction: str, *comparison: str) -> Callable[[Value, Value | int], Value]:
    def apply(left: Value, right: Value | int) -> Value:
        emit = getattr(left.builder, instruction)
        return Value(left.builder, emit(*comparison, left.code, left.like(right).code))

    return apply


@dataclass
class Value:
    """A word, or a vector of them. Sums wrap, shifts are unsigned and comparisons signed."""

    builder: Any
    code: Any

    __add__, __sub__, __mul__ = _operator("add"), _operator("sub"), _operator("mul")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")
    __lt__ = _operator("icmp_signed", "<")

    def like(self, other: Value | int) -> Value:
        """`other`, or that number in every lane."""
        if isinstance(other, Value):
            return other
        kind = self.code.type
        return Value(self.builder, kind([other] * LANES if kind == _VECTOR else other))

    def choose(self, if_true: Value, if_false: Value | int) -> Value:
        """For the result of a comparison."""
        chosen = self.builder.select(self.code, if_true.code, if_true.like(if_false).code)
        return Value(self.builder, chosen)

    def at_most(self, limit: Value | int) -> Value:
        return (self < limit).choose(self, limit)

    def folded_product(self, other: Value | int) -> Value:
        """The exclusive or of the two halves of the full product. For single words only."""
        builder, wide = self.builder, ir.IntType(128)
        product = builder.mul(*(builder.zext(v.code, wide) for v in (self, self.like(other))))
        folded = builder.xor(product, builder.lshr(product, wide(64)))
        return Value(builder, builder.trunc(folded, _WORD))

    def load_from(self, pointer: Any) -> Value:
        """The eight bytes at this index from a pointer, for each lane."""
        builder = self.builder

        def load(index: Any) -> Any:
            address = builder.bitcast(builder.gep(pointer, [index]), _WORD.as_pointer())
            return builder.load(address, align=1)

        if self.code.type == _WORD:
            return Value(builder, load(self.code))
        words = _VECTOR(None)
        for lane in map(_LANE, range(LANES)):
            word = load(builder.extract_element(self.code, lane))
            words = builder.insert_element(words, word, lane)
        return Value(builder, words)


def traced(results: int = 1, word: Any = types.uint64) -> Callable[[Callable[..., Any]], Any]:
    """Make a function of integers, vectors, pointers and tuples of those callable from kernels.

    If any argument is a vector, single words are repeated in every lane and the results are
    vectors. Otherwise their type is `word`. Other traced functions call its `__wrapped__`.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        def typer(_: Any, *kinds: Any) -> Any:
            wide = any(getattr(kind, "dtype", kind) == _lanes for kind in kinds)
            one = _lanes if wide else word

            def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
                pairs = zip(kinds, arguments, strict=True)
                values = function(*[_wrap(context, builder, *pair, wide) for pair in pairs])
                if results == 1:
                    return values.code
                return context.make_tuple(builder, signature.return_type, [v.code for v in values])

            return (one if results == 1 else types.UniTuple(one, results))(*kinds), build

        own = inspect.signature(function)
        first = inspect.Parameter("_", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        typer.__signature__ = own.replace(parameters=[first, *own.parameters.values()])  # type: ignore[attr-defined]
        made = intrinsic(typer)
        made.__wrapped__, made.__doc__ = function, function.__doc__
        return made

    return decorate


def _wrap(context: Any, builder: Any, kind: Any, code: Any, wide: bool) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, code), strict=True)
        return tuple(_wrap(context, builder, *part, wide) for part in parts)
    if isinstance(kind, types.CPointer):
        return code
    if kind != _lanes:
        code = context.cast(builder, code, kind, types.uint64)
        if wide:
            first = builder.insert_element(_VECTOR(None), code, _LANE(0))
            code = builder.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))
    return Value(builder, code)


@intrinsic
def load_lanes(_: Any, words: Any, start: Any, stride: Any, last: Any) -> Any:
    """The words at start, start + stride, and so on. An index past `last` reads that one."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, stride, last = (Value(builder, code) for code in arguments[1:])
        vector = _VECTOR(None)
        for lane in range(LANES):
            word = (start + stride * lane).at_most(last).load_from(arguments[0])
            vector = builder.insert_element(vector, word.code, _LANE(lane))
        return vector

    return _lanes(words, types.int64, types.int64, types.int64), build


@intrinsic
def store_lanes(_: Any, words: Any, start: Any, vector: Any) -> Any:
    """Write the lanes to the words from `start` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = lanes_at(context, builder, signature, arguments, 0, LANES)
        builder.store(arguments[2], address, align=8)

    return types.void(words, types.int64, _lanes), build


@intrinsic
def largest_lane(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_WORD, [_VECTOR]), f"llvm.vector.reduce.smax.v{LANES}i64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return types.int64(_lanes), build
