"""Lists of plain ints or plain strs as arrays, in one pass through Python's stable C interface.

NumPy and Arrow take several times as long, and would need another pass to check the types, since
they also convert values that are other keys or no keys. These kernels hold the interpreter lock.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from beam_robust.kernels import Ints, Octets, copy_bytes, flat, kernel, scratch

_TYPE_OFFSET = object.__basicsize__ - 8  # Every object's header ends with its type.
_USUAL_BYTES = 24  # For each string, as a first guess.

# Objects are passed as their addresses.
_item = types.ExternalFunction("PyList_GetItem", types.int64(types.int64, types.int64))
_as_int64 = types.ExternalFunction(
    "PyLong_AsLongLongAndOverflow", types.int64(types.int64, types.CPointer(types.int32))
)
_as_utf8 = types.ExternalFunction(
    "PyUnicode_AsUTF8AndSize", types.CPointer(types.uint8)(types.int64, types.CPointer(types.int64))
)
_clear_error = types.ExternalFunction("PyErr_Clear", types.void())


def integers_of(values: list[Any]) -> Ints | None:
    """None unless every value is an int, and no subclass, that fits 64 bits."""
    if values and type(values[0]) is not int:
        return None
    integers = np.empty(len(values), np.int64)
    return integers if _read_integers(id(values), id(int), integers) else None


def texts_of(values: list[Any], most_bytes: int) -> tuple[Ints, Octets] | None:
    """Offsets and UTF-8. None unless every value is a str with at most `most_bytes` of UTF-8."""
    if values and type(values[0]) is not str:
        return None
    offsets, row = np.zeros(len(values) + 1, np.int64), 0
    data = np.empty(_USUAL_BYTES * len(values), np.uint8)
    while (row := _read_texts(id(values), id(str), most_bytes, row, offsets, data)) >= 0:
        if row == len(offsets) - 1:
            return offsets, data[: offsets[-1]]
        data, full = np.empty(2 * len(data) + most_bytes, np.uint8), data
        data[: len(full)] = full
    return None


def _locked(function: Any) -> Any:
    return kernel(function, nogil=False)


@_locked
def _read_integers(values: int, wanted: int, integers: Ints) -> bool:
    overflow = scratch(1, np.int32)
    for row in range(len(integers)):
        value = _item(values, row)
        if not value or _type_of(value) != wanted:
            _clear_error()  # Another thread may have shortened the list before this call.
            return False
        flat(integers)[row] = _as_int64(value, overflow)
        if overflow[0]:
            return False
    return True


@_locked
def _read_texts(
    values: int, wanted: int, most_bytes: int, first: int, offsets: Ints, data: Octets
) -> int:
    """Returns the row at which `data` is full or the list ends, or -1 for an unsuitable value."""
    length, ends = scratch(1, np.int64), flat(offsets)
    for row in range(first, len(offsets) - 1):
        value, length[0] = _item(values, row), -1
        if not value or _type_of(value) != wanted:
            _clear_error()
            return -1
        text = _as_utf8(value, length)
        if not 0 <= length[0] <= most_bytes:
            _clear_error()  # A lone surrogate has no UTF-8.
            return -1
        ends[row + 1] = ends[row] + length[0]
        if ends[row + 1] > len(data):
            return row
        copy_bytes(text, 0, data, ends[row], length[0])
    return len(offsets) - 1


@intrinsic
def _type_of(_: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        field = builder.add(arguments[0], word(_TYPE_OFFSET))
        return builder.load(builder.inttoptr(field, word.as_pointer()))

    return types.int64(types.int64), build
