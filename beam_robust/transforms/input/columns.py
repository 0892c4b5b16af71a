"""Updates in columns, from an Arrow, pandas or Polars table, and their streams."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.robust.timeline.schedule import (
    BEGINNING_OF_TIME,
    END_OF_TIME,
    Rows,
)
from beam_robust.transforms.input.fields import Names, Selection
from beam_robust.updates.columns import Column, as_column, python_values
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import show

TABLE_ROWS = 2**20  # Bounds the working memory that one huge table needs.

_ARROW = (pa.RecordBatch, pa.Table)
_MICROS_PER_UNIT = {"s": 1_000_000, "ms": 1_000, "us": 1}


class Columns(NamedTuple):
    """Unchecked updates. Every shape of element is brought into this form."""

    keys: Column
    deltas: Column
    streams: Column | None = None
    times: pa.Array | None = None

    @classmethod
    def of(cls, table: Any, chosen: Selection) -> Columns:
        """Only the chosen columns are touched, so the others may hold anything."""
        return cls(
            _joined(table, chosen.key),
            np.ones(len(table), np.int64)
            if chosen.delta is None
            else _joined(table, (chosen.delta,)),
            _joined(table, chosen.stream) if chosen.stream else None,
            None if chosen.time is None else timestamps(table, chosen.time),
        )

    def take(self, rows: Rows) -> Columns:
        return Columns(*(_take(column, rows) for column in self))


def is_table(kind: type) -> bool:
    """Told by their members, so that pandas and Polars need not be installed."""
    return issubclass(kind, _ARROW) or (hasattr(kind, "columns") and hasattr(kind, "__array__"))


def column_names(table: Any) -> Names:
    return tuple(table.column_names if isinstance(table, _ARROW) else table.columns)


def slices(table: Any) -> Iterator[Any]:
    """The table in parts of bounded size."""
    by_position = table.iloc if hasattr(type(table), "iloc") else table
    for start in range(0, len(table), TABLE_ROWS):
        yield by_position[start : start + TABLE_ROWS]


def take_rows(table: Any, rows: Rows) -> Any:
    if hasattr(type(table), "iloc"):
        return table.iloc[rows]
    return (
        table.take(rows)
        if isinstance(table, _ARROW) and not isinstance(rows, slice)
        else table[rows]
    )


def without(table: Any, name: str) -> Any:
    others = [other for other in column_names(table) if other != name]
    return table.select(others) if isinstance(table, _ARROW) else table[others]


def row_of(table: Any, row: int) -> dict[Any, Any]:
    if isinstance(table, _ARROW):
        values = [_plain(column[row]) for column in table.columns]
    elif hasattr(type(table), "iloc"):
        values = next(table.iloc[row : row + 1].itertuples(index=False, name=None))
    else:
        values = table.row(row)
    return dict(zip(column_names(table), values, strict=True))


def _take(column: Any, rows: Rows) -> Any:
    if column is None or isinstance(rows, slice):
        return None if column is None else column[rows]
    return [column[row] for row in rows.tolist()] if isinstance(column, list) else column.take(rows)


def _joined(table: Any, names: Names) -> Column:
    """One column as it is, and several as a column of tuples."""
    columns = [as_column(table[name], f"the column {name!r}") for name in names]
    if len(columns) == 1:
        return columns[0]
    if any(isinstance(column, list) for column in columns):
        values = (python_values(c) if isinstance(c, pa.Array) else c for c in columns)
        return list(zip(*values, strict=True))
    return pa.StructArray.from_arrays(columns, [str(n) for n in range(len(names))])


def timestamps(table: Any, name: str) -> pa.Array:
    column = as_column(table[name], f"the column {name!r}")
    if isinstance(column, np.ndarray):
        column = pa.array(column)
    if isinstance(column, list) or not pa.types.is_timestamp(column.type):
        held = "Python objects" if isinstance(column, list) else column.type
        raise TypeError(f"the column {name!r} holds {held}; cast it to an Arrow timestamp")
    return column


def event_times(column: pa.Array) -> np.ndarray:
    """The column in microseconds."""
    for extreme in pc.min_max(column, skip_nulls=False).values():
        check_time(extreme)
    times = column.cast(pa.int64()).to_numpy()
    scale = _MICROS_PER_UNIT.get(column.type.unit)
    return times * scale if scale else times // 1_000


def check_time(scalar: pa.TimestampScalar) -> None:
    scale = _MICROS_PER_UNIT.get(scalar.type.unit)
    if not scalar.is_valid or (
        scale and not BEGINNING_OF_TIME < scalar.value * scale < END_OF_TIME
    ):
        raise ValueError(
            f"time {show(_plain(scalar))} is missing or out of Beam's range; "
            "drop the row or give it a time"
        )


def split_by_stream(column: Any) -> list[tuple[Any, Rows]]:
    """Each stream with its rows. Streams are encoded as keys, so they are equal as keys are."""
    try:
        batch = make_batch(column, np.ones(len(column), np.int64), _grouping_keyring())
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"a stream must be a valid key, but {error}") from None
    if (batch.encoded == batch.encoded[:1]).all():
        return [(batch.take(slice(1)).keys()[0], slice(None))] if len(batch) else []
    buffers = [None, pa.py_buffer(batch.encoded)]
    encoded = pa.Array.from_buffers(pa.binary(8 * batch.words), len(batch), buffers)
    codes = pc.dictionary_encode(encoded).indices.to_numpy()
    order, ends = np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()
    streams = batch.take(order[ends - 1]).keys()
    return list(zip(streams, np.split(order, ends[:-1]), strict=True))


@cache
def _grouping_keyring() -> Keyring:
    """Fingerprints long streams within this process only, so any secret will do."""
    return Keyring(None)


def _plain(scalar: pa.Scalar) -> Any:
    try:
        return scalar.as_py()
    except (OverflowError, ValueError):  # Such as a year past 9999, or broken UTF-8.
        return scalar.as_buffer().to_pybytes() if hasattr(scalar, "as_buffer") else scalar.value
