"""The only stage that sees single updates. It turns them into batches as cheaply as it can."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindow, IntervalWindow
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_robust.transforms import metrics
from beam_robust.transforms.input import columns
from beam_robust.transforms.input.windowed_batch import WindowedBatch
from beam_robust.transforms.job import Stage
from beam_robust.transforms.messages import (
    CHUNK_BYTES,
    REFUSED,
    Rejected,
    Scope,
    TickBatch,
    encode_stream,
)
from beam_robust.transforms.schedule import GLOBAL, Span, Tick
from beam_robust.updates.batch import Batch
from beam_robust.updates.encoding import check_update, make_batch
from beam_robust.updates.keys import MAX_KEY_BYTES, show

BUFFERED_UPDATES = 2**16  # Enough to hide the cost of a batch, few enough to stay in the cache.
ARROW_ROWS = 2**20  # Bounds the working memory that one huge table needs.
SPLIT_ABOVE = 1024  # A smaller batch costs less to ship whole than in parts.

BAD_INPUT = (TypeError, ValueError, OverflowError)
_ARROW = (pa.RecordBatch, pa.Table)
_PAIR = (tuple, list)


class BatchUpdates(Stage):
    """Updates in; `TickBatch` elements out, stamped with their tick."""

    def start_bundle(self) -> None:
        self._buffers: defaultdict[tuple[Any, int, int], list[Any]] = defaultdict(list)
        self._room = BUFFERED_UPDATES
        self._keyed = self.job.keyed
        self._every = self.job.schedule.every
        self._windowed = self.job.schedule.size is not None
        # The sketches are linear, so any shard may take any update.
        self._spare_shard = random.randrange(self.job.shards)

    def process(
        self, element: Any, windowed: Any = beam.DoFn.WindowedValueParam
    ) -> Iterable[Any] | None:
        # This runs once per update, so it is no generator and checks only the element's shape.
        # Beam takes twice as long to pass a window and a timestamp as to pass the windowed value.
        stream, update = None, element
        if self._keyed:
            if not isinstance(element, _PAIR) or len(element) != 2:
                return self._other(element, windowed)
            stream, update = element
        if not isinstance(update, _PAIR) or len(update) != 2:
            return self._other(element, windowed)
        # A window's start stands for it, since hashing a window would double the cost.
        start = time = windowed.windows[0].start.micros if self._windowed else 0
        if self._every:
            time = windowed.timestamp_micros
            time -= (time - start) % self._every
        try:
            self._buffers[stream, start, time].append(update)
        except TypeError:
            return self._other(element, windowed)
        self._room -= 1
        return None if self._room else self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        buffers, self._buffers, self._room = self._buffers, defaultdict(list), BUFFERED_UPDATES
        for (stream, start, time), updates in buffers.items():
            tick = self._tick_in(self.job.schedule.span_from(start), time)
            yield from self._pairs(stream, updates, tick)

    def _pairs(self, stream: Any, updates: list[Any], tick: Tick) -> Iterator[Any]:
        if swapped := set(filter(_has_delta_first, set(map(type, updates)))):
            updates = [pair[::-1] if type(pair) in swapped else pair for pair in updates]
        try:
            name = self._name(stream)
            batch = self._batch([pair[0] for pair in updates], [pair[1] for pair in updates])
        except BAD_INPUT:
            good = []
            for update in updates:
                try:
                    self._name(stream)
                    check_update(*update)
                    good.append(update)
                except BAD_INPUT as error:
                    yield self._refuse((stream, update) if self._keyed else update, error, tick)
            if len(good) == len(updates):
                raise
            if good:
                yield from self._pairs(stream, good, tick)
        else:
            rows = len(batch) if batch.nbytes <= CHUNK_BYTES else CHUNK_BYTES // MAX_KEY_BYTES
            for start in range(0, len(batch), rows):
                yield from self._pieces(name, batch.take(slice(start, start + rows)), [tick])

    def _other(self, element: Any, windowed: WindowedValue) -> Iterator[Any]:
        """An Arrow batch, or else a mistake."""
        (window,), time = windowed.windows, windowed.timestamp_micros
        tick = self._tick_in(self.job.schedule.span_of(window), time)
        try:
            stream, table = self._open(element)
        except BAD_INPUT as error:
            yield self._refuse(element, error, tick)
            return
        windowed_batch = WindowedBatch(tick[0], time, self.job.schedule.spans_at(time))
        for start in range(0, len(table), ARROW_ROWS):
            part = table.slice(start, ARROW_ROWS)
            if "time" not in part.column_names or windowed_batch.may_count(part["time"]):
                yield from self._table(stream, part, tick, windowed_batch)

    def _open(self, element: Any) -> tuple[Any, pa.Table]:
        """The table, and its stream if that is not in a column."""
        stream, table = None, element
        if self._keyed and isinstance(element, _PAIR) and len(element) == 2:
            stream, table = element
            encode_stream(stream)
        if not isinstance(table, _ARROW):
            shape = "(stream, (key, delta))" if self._keyed else "(key, delta)"
            raise TypeError(f"element {show(element)} is neither {shape} nor an Arrow batch")
        if isinstance(table, pa.RecordBatch):
            table = pa.Table.from_batches([table])
        columns.check_columns(table, needs_stream=self._keyed and stream is None)
        return stream, table

    def _table(
        self, stream: Any, table: pa.Table, tick: Tick, windowed_batch: WindowedBatch
    ) -> Iterator[Any]:
        names = table.column_names
        try:
            streams: list[tuple[Any, columns.Rows]] = [(stream, slice(None))]
            if self._keyed and stream is None:
                streams = columns.split_by_stream(table["stream"])
            groups = [(self._name(value), rows) for value, rows in streams]
            times = columns.event_times(table["time"]) if "time" in names else None
            batch = self._batch(table["key"], table["delta"] if "delta" in names else None)
        except BAD_INPUT:
            good = yield from self._sift(stream, table, tick, windowed_batch)
            if all(good):
                raise
            if any(good):
                yield from self._table(
                    stream, columns.rows_where(table, good), tick, windowed_batch
                )
            return
        for name, rows in groups:
            part = batch.take(rows)
            if times is None:
                yield from self._pieces(name, part, [tick])
            else:
                for ticks, run in columns.split_by_time(times[rows], self.job.schedule):
                    if ticks := [(span, end) for span, end in ticks if windowed_batch.covers(span)]:
                        yield from self._pieces(name, part.take(run), ticks)

    def _sift(
        self, stream: Any, table: pa.Table, tick: Tick, windowed_batch: WindowedBatch
    ) -> Generator[Any, None, list[bool]]:
        """Refuse the bad rows one by one, and return which rows are good."""
        timed = "time" in table.column_names
        good = [True] * len(table)
        for index in range(len(table)):
            row = columns.row_of(table, index)
            try:
                self._name(row.get("stream") if stream is None else stream)
                check_update(row["key"], row.get("delta", 1))
                if timed:
                    columns.check_time(table["time"][index])
            except BAD_INPUT as error:
                good[index] = False
                if not timed or windowed_batch.refuses:
                    yield self._refuse(row if stream is None else (stream, row), error, tick, timed)
        return good

    def _name(self, stream: Any) -> bytes:
        return encode_stream(stream) if self._keyed else b""

    def _batch(self, keys: Any, deltas: Any) -> Batch:
        return make_batch(keys, deltas, self.keyring, self.job.plan.key_bytes)

    def _pieces(self, stream: bytes, batch: Batch, ticks: list[Tick]) -> Iterator[WindowedValue]:
        metrics.updates.inc(len(batch) * len(ticks))
        parts = {self._spare_shard: batch}
        if self.job.shards > 1 and len(batch) > SPLIT_ABOVE:
            shards = batch.shards(self.job.shards, self.keyring)
            taken = np.bincount(shards).nonzero()[0].tolist()
            parts = {shard: batch.take(shards == shard) for shard in taken}
        for span, end in ticks:
            scope = Scope(stream, span).to_bytes()
            for shard, part in parts.items():
                yield _stamp(TickBatch(scope, end, shard, part), (span, end))

    def _tick_in(self, span: Span, time: int) -> Tick:
        return span, self.job.schedule.tick_after(span, min(max(time, span[0]), span[1] - 1))

    def _refuse(self, element: Any, error: Exception, tick: Tick, timed: bool = False) -> Any:
        if not self.job.dead_letters:
            raise error from None
        metrics.refused.inc()
        letter = Rejected.of(element, str(error), GLOBAL if timed else tick[0])
        return TaggedOutput(REFUSED, _stamp(letter, tick))


class BatchSlidingUpdates(BatchUpdates):
    """Asking for the window makes Beam call `process` once for each window of an element."""

    def process(
        self,
        element: Any,
        windowed: Any = beam.DoFn.WindowedValueParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterable[Any] | None:
        return super().process(element, windowed)


def _has_delta_first(kind: type) -> bool:
    """Beam turns a `Row` into a named tuple, with its fields in the order of their writing."""
    return getattr(kind, "_fields", None) == ("delta", "key")


def _stamp(value: Any, tick: Tick) -> WindowedValue:
    span, end = tick
    if span == GLOBAL:
        window = GlobalWindow()
    else:
        window = IntervalWindow(Timestamp(micros=span[0]), Timestamp(micros=span[1]))
    return WindowedValue(value, Timestamp(micros=end - 1), (window,))
