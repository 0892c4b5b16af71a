"""A query in this process: one engine for each stream and window, fed with Arrow batches.

Ticks, scopes and late updates follow the rules of the Beam transforms, through the same
`TickSchedule`. Files and `--live` differ only in when they move the clock.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import pyarrow as pa

from beam_robust.cli.questions import options_as_flags, with_integer_keys
from beam_robust.files.rendering.results import Result
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning.plan import Plan
from beam_robust.transforms.input import columns
from beam_robust.transforms.messages import Scope, decode_stream, encode_stream
from beam_robust.transforms.schedule import (
    BEGINNING_OF_TIME,
    END_OF_TIME,
    GLOBAL,
    MICROS,
    Span,
    Tick,
    TickSchedule,
)
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Keyring


class Engines:
    """Updates wait in accumulators until the clock passes the end of their tick.

    Attributes:
        now: The clock, in microseconds since 1970.
        next_tick: When the first report is due, or `END_OF_TIME`.
        late: Rows that were left out of a window because it had closed.
    """

    def __init__(self, plan: Plan, keyring: Keyring, schedule: TickSchedule, keyed: bool) -> None:
        self.schedule = schedule
        self.now = BEGINNING_OF_TIME
        self.next_tick = END_OF_TIME
        self.late = 0
        self._plan = plan
        self._keyring = keyring
        self._keyed = keyed
        self._waiting: defaultdict[Scope, dict[int, Accumulator]] = defaultdict(dict)
        self._open: defaultdict[Span, dict[bytes, Engine]] = defaultdict(dict)

    def add(self, rows: pa.RecordBatch, time: int = 0) -> None:
        """Take a batch from a reader. Rows without a time of their own happen at `time`."""
        names = rows.schema.names
        if self._plan.universe and not self._plan.universe.addresses:
            rows = with_integer_keys(rows)
        deltas = rows["delta"] if "delta" in names else None
        with options_as_flags():
            batch = self._plan.make_batch(rows["key"], deltas, self._keyring)
        times = columns.event_times(rows["time"]) if "time" in names else None
        ticks = self._ticks_at(time)
        for stream, chosen in self._streams(rows):
            part = batch.take(chosen)
            if times is None:
                self._wait(stream, part, ticks)
            else:
                for ticks, run in columns.split_by_time(times[chosen], self.schedule):
                    self._wait(stream, part.take(run), ticks)

    def advance(self, now: int) -> list[Result]:
        """Move the clock. Gives the reports that fall due, in order, and forgets closed windows."""
        self.now = max(now, self.now)
        results: list[Result] = []
        if self.now >= self.next_tick:
            for scope in list(self._waiting):
                results += self._report(scope)
            self.next_tick = min(map(min, self._waiting.values()), default=END_OF_TIME)
        for span in [span for span in self._open if self._is_closed(span)]:
            del self._open[span]
        return sorted(results, key=Result.order)

    def finish(self, time: int | None = None) -> list[Result]:
        """The remaining reports. With a `time`, every open window reports, changed or not."""
        if time is not None:
            for span, engines in self._open.items():
                for stream in engines:
                    self._accumulator(Scope(stream, span), self.schedule.tick_after(span, time))
        if not self._keyed and self.schedule == TickSchedule():
            # Like Beam's global combiners, answer even when there is no input.
            self._accumulator(Scope(b"", GLOBAL), END_OF_TIME)
        return self.advance(END_OF_TIME)

    def _streams(self, rows: pa.RecordBatch) -> Iterator[tuple[bytes, columns.Rows]]:
        if not self._keyed:
            yield b"", slice(None)
            return
        for stream, chosen in columns.split_by_stream(rows["stream"]):
            yield encode_stream(stream), chosen

    def _ticks_at(self, time: int) -> list[Tick]:
        spans = self.schedule.spans_at(time)
        return [(span, self.schedule.tick_after(span, time)) for span in spans]

    def _wait(self, stream: bytes, batch: Batch, ticks: list[Tick]) -> None:
        missed = False
        for span, tick in ticks:
            if self._is_closed(span):
                missed = True
                continue
            if tick <= self.now:  # Its own tick was reported, so it counts in the next one.
                tick = self.schedule.tick_after(span, self.now)
            self._accumulator(Scope(stream, span), tick).add(batch, self._plan, self._keyring)
        self.late += missed * len(batch)

    def _accumulator(self, scope: Scope, tick: int) -> Accumulator:
        waiting = self._waiting[scope]
        if tick not in waiting:
            waiting[tick] = Accumulator(scope.to_bytes())
            self.next_tick = min(self.next_tick, tick)
        return waiting[tick]

    def _report(self, scope: Scope) -> Iterator[Result]:
        """All due ticks of one scope, so that a file needs only one engine at a time."""
        waiting = self._waiting[scope]
        if not (due := sorted(tick for tick in waiting if tick <= self.now)):
            return
        (start, end), engines = scope.span, self._open[scope.span]
        engine = engines.pop(scope.stream, None)
        engine = engine or Engine(self._plan, self._keyring, scope.to_bytes())
        stream = decode_stream(scope.stream) if self._keyed else None
        window = (None, None) if scope.span == GLOBAL else (start / MICROS, end / MICROS)
        for tick in due:
            engine.fold(waiting.pop(tick))
            yield Result(engine.report(self.schedule.report_time(min(tick, end))), stream, *window)
        if not waiting:
            del self._waiting[scope]
        if not self._is_closed(scope.span):
            engines[scope.stream] = engine

    def _is_closed(self, span: Span) -> bool:
        return self.schedule.expiry(span) <= self.now
