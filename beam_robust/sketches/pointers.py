"""Plain pointers for the kernels that update tables.

Numba compiles every slice, reshape and allocation as a function of its own, and tests every signed
index for being negative. A pointer needs none of that, so these kernels compile sooner and
vectorise. Nothing checks bounds.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

BLOCK = 1024  # Keys hashed at a time for one copy: their buckets and values stay in the L1 cache.


@intrinsic
def pointer(_: Any, array: Any, offset: Any) -> Any:
    """The address of an element of an array, counted as if it were flat. Hold on to the array."""
    if array.layout != "C":
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.int64), build


@intrinsic
def block_of(_: Any, like: Any) -> Any:
    """Room on the stack for `BLOCK` numbers: of a NumPy type, or of the type of an array's."""
    number = like.dtype

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_data_type(number), size=BLOCK)
        room.align = 64
        return room

    return types.CPointer(number)(like), build
