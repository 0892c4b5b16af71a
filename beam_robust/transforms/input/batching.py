"""The only stage that sees single updates. It turns them into batches as cheaply as it can."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindow, IntervalWindow
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_robust.robust.timeline.schedule import (
    GLOBAL,
    Rows,
    Span,
    Tick,
)
from beam_robust.robust.timeline.scope import Scope, encode_stream
from beam_robust.transforms import metrics
from beam_robust.transforms.input import columns
from beam_robust.transforms.input.checks import check_stamped
from beam_robust.transforms.input.columns import Columns
from beam_robust.transforms.input.elements import NO_STREAM, WHOLE_TABLE, ElementReader
from beam_robust.transforms.input.fields import Fields
from beam_robust.transforms.input.overlap import keeps_its_pane
from beam_robust.transforms.input.windowed_batch import WindowedBatch
from beam_robust.transforms.job import Job, Stage
from beam_robust.transforms.messages import (
    CHUNK_BYTES,
    REFUSED,
    Rejected,
    TickBatch,
)
from beam_robust.transforms.timestamps import last_instant
from beam_robust.updates.batch import Batch
from beam_robust.updates.columns import value_at
from beam_robust.updates.keys import MAX_KEY_BYTES

BUFFERED_UPDATES = 2**16  # Enough to hide the cost of a batch, few enough to stay in the cache.
RECORD_WEIGHT = 8  # A record waits whole, in case it is refused, so it takes more of the buffer.
SIFTED_SINGLY = 256  # Checking a batch costs as much as checking some tens of rows.

BAD_INPUT = (TypeError, ValueError, OverflowError)

_Checked = tuple[bytes, Batch, np.ndarray | None]  # A stream, its updates and their own times.


class BatchUpdates(Stage):
    """Updates in; `TickBatch` elements out, stamped with their tick.

    If the secret is drawn, its seal comes as the side input `drawn`, and goes on with each batch.
    In a job graph it is the step ``Gather``, a label that an updated job must keep.
    """

    def __init__(self, job: Job, fields: Fields | None = None) -> None:
        super().__init__(job)
        self._fields = fields or Fields()

    def setup(self) -> None:
        super().setup()
        self._reader = ElementReader(self._fields, self.job.keyed)
        self._pair = None if self._fields.given else tuple  # The type that needs no reading.

    def start_bundle(self) -> None:
        # An entry is a plain (key, delta), or else a key, a delta and the element they came from.
        self._buffers: defaultdict[tuple[Any, int | None, int], list[Any]] = defaultdict(list)
        self._room = BUFFERED_UPDATES
        self._keyed = self.job.keyed
        self._every = self.job.schedule.every
        self._shared = self.job.in_all_windows
        self._windowed = self.job.schedule.size is not None

    def default_label(self) -> str:
        return "Gather"

    def process(
        self, element: Any, windowed: Any = beam.DoFn.WindowedValueParam, drawn: Any = ()
    ) -> Iterable[Any] | None:
        # This runs once per update, so it is no generator and checks only the element's shape.
        # Beam takes twice as long to pass a window and a timestamp as to pass the windowed value.
        if not self.secret.seal:  # The side input is lazy, so later bundles never ask for it.
            for seal in drawn:
                self.secret.accept(seal)
        stream, update = NO_STREAM, element
        if self._keyed:
            stream, update = element if type(element) is tuple and len(element) == 2 else (0, 0)
        if type(update) is self._pair and len(update) == 2:
            self._room -= 1
        else:
            try:
                stream, key, delta = self._reader.read(element)
            except BAD_INPUT as error:
                return self._refuse(element, error, self._tick_of(windowed))
            if delta is WHOLE_TABLE:
                return self._table(stream, key, windowed)
            update = key, delta, element
            self._room -= 1 if key is element else RECORD_WEIGHT
        # A window's start stands for it, since hashing a window would double the cost.
        start = time = windowed.windows[0].start.micros if self._windowed else 0
        if self._shared and keeps_its_pane(windowed.timestamp_micros):
            start, time = None, self.job.schedule.pane_of(windowed.timestamp_micros)
        elif self._every:
            time = windowed.timestamp_micros
            time -= (time - start) % self._every
        try:
            self._buffers[stream, start, time].append(update)
        except TypeError:  # The stream is unhashable, so it is a Row or it will be refused.
            return self._buffered(stream, [update], self._tick_of(windowed))
        return None if self._room > 0 else self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        buffers, self._buffers, self._room = self._buffers, defaultdict(list), BUFFERED_UPDATES
        for (stream, start, time), updates in buffers.items():
            span = None if start is None else self.job.schedule.span_from(start)
            tick = self._tick_in(span, time) if span else _whole_pane(time)
            yield from self._buffered(stream, updates, tick)

    def _buffered(self, stream: Any, updates: list[Any], tick: Tick) -> Iterator[Any]:
        def count(name: bytes, batch: Batch, _: None) -> Iterator[Any]:
            rows = len(batch) if batch.nbytes <= CHUNK_BYTES else CHUNK_BYTES // MAX_KEY_BYTES
            for start in range(0, len(batch), rows):
                yield from self._pieces(name, batch.take(slice(start, start + rows)), [tick])

        def refuse(row: int, error: Exception) -> Iterator[Any]:
            update = updates[row]
            element = update[2] if len(update) == 3 else _with_stream(stream, update)
            yield from self._refuse(element, error, tick)

        try:
            self._check_stamped(tick)
        except ValueError as error:
            for row in range(len(updates)):
                yield from refuse(row, error)
            return
        buffered = Columns([update[0] for update in updates], [update[1] for update in updates])
        yield from self._sift(stream, buffered, count, refuse)

    def _table(self, stream: Any, table: Any, windowed: WindowedValue) -> Iterator[Any]:
        tick, time = self._tick_of(windowed), windowed.timestamp_micros
        spans, is_shared = self.job.schedule.spans_at(time), _is_pane(tick)
        windowed_batch = WindowedBatch(spans[0] if is_shared else tick[0], time, spans)

        def count(name: bytes, batch: Batch, times: np.ndarray | None) -> Iterator[Any]:
            if times is None:
                yield from self._pieces(name, batch, [tick])
            elif is_shared:
                for pane, run in self.job.schedule.panes(times):
                    yield from self._pieces(name, batch.take(run), [_whole_pane(pane)])
            else:
                for ticks, run in self.job.schedule.split(times):
                    if ticks := [(span, end) for span, end in ticks if windowed_batch.covers(span)]:
                        yield from self._pieces(name, batch.take(run), ticks)

        def refuse(part: Any, row: int, error: Exception) -> Iterator[Any]:
            if chosen.time is None or windowed_batch.refuses:
                element = _with_stream(stream, columns.row_of(part, row))
                yield from self._refuse(element, error, tick, timed=chosen.time is not None)

        try:
            self._name(stream)
            needs_stream = self._keyed and stream is NO_STREAM
            timed = self._windowed or bool(self._every)
            chosen = self._fields.in_table(columns.column_names(table), needs_stream, timed)
            if chosen.time is None:
                self._check_stamped(tick)
            parts = [(part, Columns.of(part, chosen)) for part in columns.slices(table)]
        except BAD_INPUT as error:
            yield from self._refuse(_with_stream(stream, table), error, tick)
            return
        for part, updates in parts:
            if updates.times is None or windowed_batch.may_count(updates.times):
                yield from self._sift(stream, updates, count, partial(refuse, part))

    def _sift(
        self,
        stream: Any,
        updates: Columns,
        count: Callable[..., Iterator[Any]],
        refuse: Callable[[int, Exception], Iterator[Any]],
    ) -> Iterator[Any]:
        """Count the good rows and refuse the bad ones."""
        try:
            streams = self._check(stream, updates)
        except BAD_INPUT:
            good = np.ones(len(updates.keys), bool)
            for row, error in self._bad_rows(stream, updates, 0):
                good[row] = False
                yield from refuse(row, error)
            streams = self._check(stream, updates.take(good.nonzero()[0]))
        for checked in streams:
            yield from count(*checked)

    def _bad_rows(self, stream: Any, run: Columns, first: int) -> Iterator[tuple[int, Exception]]:
        """Halves a run that has bad rows, so that a few of them cost little."""
        size = len(run.keys)
        if size > SIFTED_SINGLY:
            for start, stop in (0, size // 2), (size // 2, size):
                half = run.take(slice(start, stop))
                try:
                    self._check(stream, half)
                except BAD_INPUT:
                    yield from self._bad_rows(stream, half, first + start)
            return
        for row in range(size):
            try:
                self._name(stream if run.streams is None else value_at(run.streams, row))
                self.job.plan.check_update(value_at(run.keys, row), value_at(run.deltas, row))
                if run.times is not None:
                    columns.check_time(run.times[row])
            except BAD_INPUT as error:
                yield first + row, error

    def _check(self, stream: Any, updates: Columns) -> list[_Checked]:
        """The updates by stream. One bad row raises, and nothing has been netted by then."""
        if not len(updates.keys):
            return []
        groups: list[tuple[Any, Rows]] = [(stream, slice(None))]
        if updates.streams is not None:
            groups = columns.split_by_stream(updates.streams)
        named = [(self._name(value), rows) for value, rows in groups]
        times = None if updates.times is None else columns.event_times(updates.times)
        batch = self.job.plan.make_batch(updates.keys, updates.deltas, self.secret.keyring)
        return [
            (name, batch.take(rows), None if times is None else times[rows]) for name, rows in named
        ]

    def _name(self, stream: Any) -> bytes:
        return b"" if stream is NO_STREAM else encode_stream(stream)

    def _check_stamped(self, tick: Tick) -> None:
        span, end = tick
        if _is_pane(tick):
            check_stamped(end - self.job.schedule.period, end + (self.job.schedule.size or 0))
        elif self._windowed:
            check_stamped(*span)
        elif self._every:
            check_stamped(end - self._every, end)

    def _tick_of(self, windowed: WindowedValue) -> Tick:
        if self._shared and keeps_its_pane(windowed.timestamp_micros):
            return _whole_pane(self.job.schedule.pane_of(windowed.timestamp_micros))
        span = self.job.schedule.span_of(windowed.windows[0])
        return self._tick_in(span, windowed.timestamp_micros)

    def _pieces(self, stream: bytes, batch: Batch, ticks: list[Tick]) -> Iterator[WindowedValue]:
        schedule, copies = self.job.schedule, [(0, batch)]
        if lag := schedule.lag(self.job.plan):
            copies.append((lag, batch.with_deltas(-batch.deltas)))
        for (start, stop), end in ticks:
            windows = schedule.count_at(end - 1) if _is_pane(((start, stop), end)) else 1
            metrics.updates.inc(len(batch) * windows)
            for later, updates in copies:
                span, tick = (start + later, stop + later), end + later
                piece = TickBatch(Scope(stream, span).to_bytes(), tick, updates, self.secret.seal)
                yield _stamp(piece, (span, tick))

    def _tick_in(self, span: Span, time: int) -> Tick:
        return span, self.job.schedule.tick_after(span, min(max(time, span[0]), span[1] - 1))

    def _refuse(self, element: Any, error: Exception, tick: Tick, timed: bool = False) -> Any:
        """A bad element goes to the side output for each of its windows, unless it has a time."""
        if not self.job.dead_letters:
            raise error from None
        spans = self.job.schedule.spans_at(tick[1] - 1) if _is_pane(tick) else [tick[0]]
        letters = [
            Rejected.of(element, str(error), span) for span in ([GLOBAL] if timed else spans)
        ]
        metrics.refused.inc(len(letters))
        return [TaggedOutput(REFUSED, _stamp(letter, tick)) for letter in letters]


class BatchSlidingUpdates(BatchUpdates):
    """Asking for the window makes Beam call `process` once for each window of an element.

    Where the element is sure to come in them all, the latest counts it for its pane.
    """

    def default_label(self) -> str:
        return "GatherSliding"

    def process(
        self,
        element: Any,
        windowed: Any = beam.DoFn.WindowedValueParam,
        drawn: Any = (),
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterable[Any] | None:
        if self._shared and keeps_its_pane(time := windowed.timestamp_micros):
            schedule = self.job.schedule
            if windowed.windows[0].end.micros + schedule.period - time <= (schedule.size or 0):
                return ()
        return super().process(element, windowed, drawn)


def _whole_pane(pane: int) -> Tick:
    return Scope.of_pane(b"", pane).span, pane + 1


def _is_pane(tick: Tick) -> bool:
    return Scope(b"", tick[0]).pane is not None


def _with_stream(stream: Any, update: Any) -> Any:
    return update if stream is NO_STREAM else (stream, update)


def _stamp(value: Any, tick: Tick) -> WindowedValue:
    span, end = tick
    if span == GLOBAL:
        window = GlobalWindow()
    else:
        window = IntervalWindow(Timestamp(micros=span[0]), Timestamp(micros=span[1]))
    return WindowedValue(value, last_instant(end), (window,))
