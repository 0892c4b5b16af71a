"""Reading an Arrow batch: its bad rows, and the runs of rows that share a stream and a tick."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.transforms.schedule import BEGINNING_OF_TIME, END_OF_TIME, Tick, TickSchedule
from beam_robust.updates.encoding import plain_array
from beam_robust.updates.keys import show

Rows: TypeAlias = slice | np.ndarray

_MICROS_PER_UNIT = {"s": 1_000_000, "ms": 1_000, "us": 1}


def check_columns(table: pa.Table, needs_stream: bool) -> None:
    names = table.column_names
    for name in ("key", "stream") if needs_stream else ("key",):
        if name not in names:
            raise ValueError(
                f"an Arrow batch has the columns {show(names)} and none named {name!r}; rename one"
            )
    for name in ("key", "delta", "time", "stream"):
        if names.count(name) > 1:
            raise ValueError(f"an Arrow batch has several columns named {name!r}; keep one")
    if "time" in names and not pa.types.is_timestamp(table["time"].type):
        raise TypeError(
            f"the column 'time' holds {table['time'].type}; cast it to an Arrow timestamp"
        )
    if needs_stream and pa.types.is_nested(table["stream"].type):
        raise TypeError(
            f"the column 'stream' holds {table['stream'].type}; use numbers, strings or bytes"
        )


def row_of(table: pa.Table, row: int) -> dict[str, Any]:
    return {name: _plain(table.column(n)[row]) for n, name in enumerate(table.column_names)}


def rows_where(table: pa.Table, kept: list[bool]) -> pa.Table:
    """By slices, since Arrow cannot filter columns of every type."""
    edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2)
    return pa.concat_tables([table[start:stop] for start, stop in edges.tolist()])


def event_times(column: pa.ChunkedArray) -> np.ndarray:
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


def split_by_stream(column: pa.ChunkedArray) -> list[tuple[Any, Rows]]:
    coded = pc.dictionary_encode(plain_array(column), null_encoding="encode")
    streams = coded.dictionary.to_pylist()
    if len(streams) == 1:
        return [(streams[0], slice(None))]
    codes = coded.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return list(zip(streams, groups, strict=True))


def split_by_time(times: np.ndarray, schedule: TickSchedule) -> Iterator[tuple[list[Tick], Rows]]:
    """Runs of rows, each with its tick in every window that it belongs to."""
    ticks, until = _place(int(times.min()), schedule)
    if times.max() < until:
        yield ticks, slice(None)
        return
    order = np.argsort(times) if (times[1:] < times[:-1]).any() else None
    times = times if order is None else times[order]
    start = 0
    while start < len(times):
        ticks, until = _place(int(times[start]), schedule)
        stop = int(times.searchsorted(until))
        yield ticks, slice(start, stop) if order is None else order[start:stop]
        start = stop


def _place(time: int, schedule: TickSchedule) -> tuple[list[Tick], int]:
    """The ticks of an instant, and the first later instant that has others."""
    ticks = [(span, schedule.tick_after(span, time)) for span in schedule.spans_at(time)]
    return ticks, min([schedule.next_opening(time), *(end for _, end in ticks)])


def _plain(scalar: pa.Scalar) -> Any:
    try:
        return scalar.as_py()
    except (OverflowError, ValueError):  # Such as a year past 9999, or broken UTF-8.
        return scalar.as_buffer().to_pybytes() if hasattr(scalar, "as_buffer") else scalar.value
