"""Users' columns, from any library, in one of three forms: a list, a NumPy or an Arrow array."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np

from beam_robust.updates.keys import show


class _Arrow:
    """Imports Arrow on first use. It takes 30 MB, which most callers of `update` never need."""

    def __getattr__(self, name: str) -> Any:
        value = self.__dict__[name] = getattr(import_module("pyarrow"), name)
        return value


if TYPE_CHECKING:
    import pyarrow as pa
else:
    pa = _Arrow()

Column: TypeAlias = "list[Any] | np.ndarray | pa.Array"

_WITHOUT_VIEWS = {"string_view": "large_string", "binary_view": "large_binary"}


def is_arrow(column: Column) -> TypeGuard[pa.Array]:
    return not isinstance(column, list | np.ndarray)


def as_column(values: Any, what: str) -> Column:
    """Errors call the column `what`. Text never becomes NumPy strings, which are padded."""
    if type(values) is list:
        return values
    exports_arrow = _exports_arrow(values)
    if exports_arrow and isinstance(values, pa.Array | pa.ChunkedArray):
        return plain_array(values)
    if hasattr(type(values), "columns") or hasattr(type(values), "schema"):
        raise TypeError(
            f"{what} must have one dimension, but a {type(values).__name__} is a table; "
            "pass one of its columns, or a struct column for keys of several parts"
        )
    if exports_arrow:
        # What Arrow cannot take, such as 128-bit integers, is read value by value.
        with suppress(pa.ArrowException, OSError, UnicodeError):
            return plain_array(_import_arrow(values))
    elif isinstance(values, np.ma.MaskedArray) and values.ndim == 1 and np.ma.is_masked(values):
        return [None if value is np.ma.masked else value for value in values]
    elif hasattr(values, "__array__"):
        array = np.asarray(values)
        if array.ndim != 1:
            raise ValueError(f"{what} must have one dimension, not the shape {array.shape}")
        return array.tolist() if array.dtype.kind in "OSUT" else array
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"{what} must be a list or an array, not {show(values)}")
    return list(values)


def plain_array(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array with no dictionary, runs or views, on which Arrow can do everything."""
    if isinstance(column, pa.ChunkedArray):
        chunks = [plain_array(chunk) for chunk in column.chunks or [pa.nulls(0)]]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if pa.types.is_dictionary(column.type):
        return plain_array(column.dictionary).take(column.indices)
    if pa.types.is_run_end_encoded(column.type):
        rows = np.arange(column.offset, column.offset + len(column))
        return plain_array(column.values).take(column.run_ends.to_numpy().searchsorted(rows + 1))
    if pa.types.is_struct(column.type) and column.type.num_fields:
        parts, names = map(plain_array, column.flatten()), [field.name for field in column.type]
        missing = column.is_null() if column.null_count else None
        return pa.StructArray.from_arrays(list(parts), names, mask=missing)
    if str(column.type) not in _WITHOUT_VIEWS:
        return column
    plain = pa.type_for_alias(_WITHOUT_VIEWS[str(column.type)])
    try:
        return column.cast(plain)
    except pa.ArrowNotImplementedError:  # In the versions of Arrow that an older Beam needs.
        return pa.array(column.to_pylist(), plain)


def without_arrow(column: Column) -> list[Any] | np.ndarray:
    """The same values as a NumPy array if they are numbers, and otherwise as a list."""
    if not is_arrow(column):
        return column
    return column.to_numpy(zero_copy_only=False) if holds_numbers(column) else python_values(column)


def holds_numbers(column: pa.Array) -> bool:
    """Whether every value is a number that NumPy holds as it is."""
    kind = column.type
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
    return numeric and not column.null_count


def value_at(column: Column, row: int) -> object:
    return python_values(column[row : row + 1])[0] if is_arrow(column) else column[row]


def python_values(column: pa.Array) -> list[Any]:
    """The values as keys and deltas are given from Python. A struct's are tuples.

    What Python cannot hold, such as a nanosecond, stays a NumPy value, for the error to name it.
    """
    kind = column.type
    if pa.types.is_struct(kind):
        parts = [python_values(plain_array(part)) for part in column.flatten()]
        values: Iterable[Any] = zip(*parts, strict=True) if parts else [()] * len(column)
    elif pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_duration(kind):
        values = (_python_time(time, getattr(kind, "tz", None)) for time in numpy_times(column))
    elif pa.types.is_interval(kind) or getattr(kind, "extension_name", "").startswith("pandas."):
        raise TypeError(f"a column of {kind} cannot be counted; convert it to numbers or text")
    else:
        return list(column.to_pylist())
    present = column.is_valid().to_pylist()
    return [value if valid else None for value, valid in zip(values, present, strict=True)]


def numpy_times(column: pa.Array) -> np.ndarray:
    """Dates in days, and timestamps and durations in their own unit. Zones become UTC."""
    times = column.to_numpy(zero_copy_only=False)
    return times.astype("M8[D]") if pa.types.is_date(column.type) else times


def _python_time(time: Any, zone: str | None) -> object:
    if isinstance(time, np.timedelta64):
        return time
    exact = time if time.dtype == "M8[D]" else time.astype("M8[us]")
    if exact.astype(time.dtype) != time or isinstance(value := exact.item(), int):
        return time
    return value.replace(tzinfo=UTC) if zone else value


def _exports_arrow(values: Any) -> bool:
    """Not where NumPy holds the values already, and not Python objects, which Arrow would alter.

    It turns mixed str and bytes into bytes, and Polars hands it the objects' addresses.
    """
    dtype = getattr(values, "dtype", None)
    held = getattr(getattr(dtype, "categories", None), "dtype", dtype)
    if isinstance(dtype, np.dtype) or str(held).lower() == "object":
        return False
    return any(hasattr(values, f"__arrow_{name}__") for name in ("c_stream", "c_array", "array"))


def _import_arrow(values: Any) -> pa.Array | pa.ChunkedArray:
    return pa.chunked_array(values) if hasattr(values, "__arrow_c_stream__") else pa.array(values)
