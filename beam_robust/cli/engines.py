"""A query in this process: a timeline that takes a reader's Arrow batches and gives results.

Files and `--live` differ only in when they move the clock.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from beam_robust.cli.questions import options_as_flags, with_integer_keys
from beam_robust.files.rendering.results import Result
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.in_memory import Timeline
from beam_robust.robust.timeline.schedule import (
    BEGINNING_OF_TIME,
    END_OF_TIME,
    GLOBAL,
    MICROS,
    Rows,
    TickSchedule,
)
from beam_robust.robust.timeline.scope import Scope, decode_stream, encode_stream
from beam_robust.transforms.input import columns
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.pairs import paired

MOST_WINDOWS = 5_000_000  # Over all streams. Their reports take some 10 GB.


class Engines(Timeline):
    def __init__(self, plan: Plan, keyring: Keyring, schedule: TickSchedule, keyed: bool) -> None:
        super().__init__(plan, keyring, schedule)
        self._keyed = keyed

    def add(self, rows: pa.RecordBatch, time: int = 0) -> None:
        """Take a batch from a reader. Rows without a time of their own happen at `time`."""
        names = rows.schema.names
        if self.plan.universe and not self.plan.universe.addresses:
            rows = with_integer_keys(rows)
        deltas = rows["delta"] if "delta" in names else None
        with options_as_flags():
            keys = paired(rows["key"], rows["item"]) if "item" in names else rows["key"]
            batch = self.plan.make_batch(keys, deltas, self.keyring)
        times = columns.event_times(rows["time"]) if "time" in names else None
        streams = list(self._streams(rows))
        if len(rows) * self.schedule.overlap > MOST_WINDOWS:  # Making them would take seconds.
            own = ([time] if times is None else times[chosen] for _, chosen in streams)
            _check_size(sum(map(self._windows_of, own)))
        for stream, chosen in streams:
            self.place(stream, batch.take(chosen), time if times is None else times[chosen])

    def advance(self, now: int) -> list[Result]:
        """Move the clock. Gives the reports that fall due, in order."""
        return sorted((self._result(*due) for due in self.move_to(now)), key=Result.order)

    def finish(self, time: int | None = None) -> list[Result]:
        """The remaining reports. With a `time`, every open window reports, changed or not."""
        if time is not None:
            self.expect_all(time)
        if not self._keyed and self.schedule == TickSchedule():
            # Like Beam's global combiners, answer even when there is no input.
            self.expect(Scope(b"", GLOBAL), END_OF_TIME)
        begun = max(self.now, time or self.now) + self.schedule.step
        return within_input(self.advance(END_OF_TIME), self.schedule.lag(self.plan), begun)

    def expect_all(self, time: int) -> None:
        """Let every open window report at its first tick after `time`, changed or not."""
        for scope in self.open_scopes():
            self.expect(scope, self.schedule.tick_after(scope.span, time))

    def pause(self) -> list[Result]:
        """The reports of `finish`, but the windows stay open for another run."""
        return sorted((self._result(*early) for early in self.report_early()), key=Result.order)

    def _hold(self, waiting: int) -> None:
        super()._hold(waiting)
        _check_size(waiting)

    def _windows_of(self, times: Sequence[int] | np.ndarray) -> int:
        """At least so many windows hold these times."""
        if self.schedule.size is None:
            return 1
        slides = np.asarray(times) // self.schedule.period
        overlap = self.schedule.size // self.schedule.period
        return overlap + int(np.diff(np.sort(slides)).clip(max=overlap).sum())

    def _streams(self, rows: pa.RecordBatch) -> Iterator[tuple[bytes, Rows]]:
        if not self._keyed:
            yield b"", slice(None)
            return
        for stream, chosen in columns.split_by_stream(rows["stream"]):
            yield encode_stream(stream), chosen

    def _result(self, scope: Scope, report: Report) -> Result:
        stream = decode_stream(scope.stream) if self._keyed else None
        if scope.span == GLOBAL:
            return Result(report, stream)
        start, end = (time / MICROS for time in scope.span)
        if report.time is not None and report.time > end:  # Late rows are dated at the end.
            report = replace(report, time=end)
        return Result(report, stream, start, end)


def within_input(results: list[Result], lag: int, begun: int = BEGINNING_OF_TIME) -> list[Result]:
    """Changes go on for `lag` after the last row, as if every key had then fallen to zero.

    Those reports are left out, unless their tick ends by `begun`.
    """
    if not (lag and results):
        return results
    last = max(round(results[-1].time * MICROS) - lag, begun)
    return [result for result in results if round(result.time * MICROS) <= last]


def _check_size(windows: int) -> None:
    if windows > MOST_WINDOWS:
        raise OverflowError(
            f"the streams times their open windows pass the limit of {MOST_WINDOWS:,}; give a --by "
            "with fewer values, or a longer --slide, --window or --every. With --live, the windows "
            "of a file in time order close as it is read"
        )
