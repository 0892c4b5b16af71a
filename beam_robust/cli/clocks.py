"""What time it is under `--live`, in microseconds since 1970."""

from __future__ import annotations

import time

import pyarrow as pa

from beam_robust.cli.engines import Engines
from beam_robust.robust.timeline.schedule import BEGINNING_OF_TIME, END_OF_TIME, MICROS
from beam_robust.transforms.input.columns import event_times

_LEAST_PAUSE = 1.5  # Seconds. Most logs give their times in whole ones.


class WallClock:
    """Rows happen when they arrive."""

    def __init__(self, engines: Engines) -> None:
        self._engines = engines

    def add(self, rows: pa.RecordBatch) -> None:
        self._engines.add(rows, self.now())

    def now(self, quiet: bool = False) -> int:
        return max(time.time_ns() // 1000, self._engines.now)  # It may be set back.


class EventClock:
    """The latest time in the rows. When they pause, it moves on so that the last ones show.

    It then moves by one tick at most, and no faster than real time, so that a pipe which holds
    rows back for a while does not make them late.
    """

    def __init__(self, engines: Engines) -> None:
        self._engines = engines
        self._latest = BEGINNING_OF_TIME
        self._moved = time.monotonic()

    def add(self, rows: pa.RecordBatch) -> None:
        self._engines.add(rows)
        if (latest := int(event_times(rows["time"]).max())) > self._latest:
            self._latest, self._moved = latest, time.monotonic()

    def now(self, quiet: bool = False) -> int:
        engines, step = self._engines, self._engines.schedule.step
        paused = quiet and time.monotonic() - self._moved > max(step / MICROS, _LEAST_PAUSE)
        if not paused or engines.next_tick == END_OF_TIME:
            return max(self._latest, engines.now)
        self._moved = time.monotonic()
        return min(engines.next_tick, engines.now + step)
