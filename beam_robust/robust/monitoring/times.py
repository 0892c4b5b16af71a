"""From the times that users give a monitor to whole microseconds since 1970."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from datetime import datetime
from time import time as machine_time
from typing import Any

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.timeline.schedule import MICROS
from beam_robust.updates.keys import show

_FIRST, _LAST = -62_135_596_800, 253_402_300_800  # The years 1 to 9999, in seconds.


def now() -> int:
    """This machine's clock."""
    return round(machine_time() * MICROS)


def instant(time: Any) -> int:
    """One time: seconds since 1970, a `datetime` with a zone, or NumPy's."""
    if isinstance(time, np.datetime64):
        return int(instants([time], 1)[0])
    if isinstance(time, datetime):
        if time.utcoffset() is None:
            raise ValueError(f"time {time} has no zone; give it one, or give seconds since 1970")
        time = time.timestamp()
    if isinstance(time, bool | np.timedelta64) or not isinstance(time, numbers.Real):
        raise TypeError(f"time {show(time)} is neither seconds since 1970 nor a datetime")
    if not _FIRST <= float(time) < _LAST:
        raise ValueError(
            f"time {show(time)} is not within the years 1 to 9999; give seconds since 1970, and "
            "not milliseconds"
        )
    return round(float(time) * MICROS)


def instants(times: Any, count: int) -> Ints:
    """The times of `count` updates: one for all, or a column."""
    if isinstance(times, str | bytes) or not isinstance(times, Iterable):
        return np.broadcast_to(instant(times), count)
    column = np.asarray(times if hasattr(times, "__len__") else list(times))
    if column.shape != (count,):
        raise ValueError(f"keys and times differ in length: {count:,} keys, {column.size:,} times")
    if column.dtype.kind == "M":
        column = (column - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if column.dtype.kind not in "iuf" or not count:
        return np.fromiter(map(instant, column.tolist()), np.int64, count)
    for extreme in column.min(), column.max():
        instant(extreme)
    return np.rint(column.astype(float) * MICROS).astype(np.int64)
