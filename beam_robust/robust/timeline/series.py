"""The one loop over ticks: apply each to a scope's engine, report, and end the scope in time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.schedule import END_OF_TIME, Span, TickSchedule


@dataclass(frozen=True)
class Ending:
    """How a series ends, beyond the closing of its window."""

    final: bool = False  # Whether it ends with a report that says so.
    expire_after: int | None = None  # It ends once it has been idle for this many microseconds.


class Step(NamedTuple):
    """One thing that happened to a series: it took a tick, refused one, or ended."""

    tick: int
    report: Report | None = None
    updates: Accumulator | None = None  # None if it ended without a tick.
    refusal: OverflowError | None = None  # The updates would pass the limit on counts.
    engine: Engine | None = None  # What has to be kept afterwards, if anything.
    reads: int = 0
    switches: int = 0


class Series:
    """The reports on one window of one stream. Where its ticks wait is the caller's business.

    `open_engine` gives the engine as of `last_tick`, or a new one. It is called only when needed,
    since it may have to read stored state.
    """

    def __init__(
        self,
        schedule: TickSchedule,
        ending: Ending,
        span: Span,
        open_engine: Callable[[], Engine],
        last_tick: int | None = None,
    ) -> None:
        self.last_tick = last_tick  # None before the first tick, and after the end.
        self.nbytes = 0  # Of the engine, after the latest tick.
        self._schedule, self._ending, self._expiry = schedule, ending, schedule.expiry(span)
        self._open_engine = open_engine
        self._engine: Engine | None = None

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            self._engine = self._open_engine()
        return self._engine

    @property
    def end(self) -> int | None:
        """When it ends if no further update comes, or None if it is not under way."""
        if self.last_tick is None:
            return None
        if self._ending.expire_after:
            return min(self.last_tick + self._ending.expire_after, END_OF_TIME)
        return self._expiry

    def run(self, ticks: Iterable[tuple[int, Accumulator]], now: int) -> Iterator[Step]:
        """Take the ticks up to `now`, in order. Each is fetched once the one before is done."""
        for tick, updates in ticks:
            if self.end is not None and self.end < tick:
                yield self._close()
            yield self._take(tick, updates)
        if self.end is not None and self.end <= now:
            yield self._close()

    def _take(self, tick: int, updates: Accumulator) -> Step:
        engine = self.engine
        reads, switches = engine.reads, engine.switches
        try:
            engine.fold(updates)
        except OverflowError as error:
            return Step(tick, updates=updates, refusal=error, engine=engine)
        report, self.last_tick = engine.report(self._schedule.report_time(tick)), tick
        self.nbytes = engine.nbytes
        if tick >= self._expiry:
            self.last_tick = self._engine = None
            report = replace(report, final=True) if self._ending.final else report
        costs = engine.reads - reads, engine.switches - switches
        return Step(tick, report, updates, None, self._engine, *costs)

    def _close(self) -> Step:
        """End with no update in the last tick."""
        end, last_tick, report, reads = self.end, self.last_tick, None, 0
        assert end is not None and last_tick is not None
        if self._ending.final:
            time = self._schedule.report_time(last_tick if end == END_OF_TIME else end)
            before = self.engine.reads
            report = replace(self.engine.report(time), final=True)
            reads = self.engine.reads - before
        # An idle stream may return. It then has the same hashes, so it must not get a new budget.
        if not (self._ending.expire_after and self.engine.forget_counts()):
            self._engine = None
        self.last_tick = None
        return Step(end, report, engine=self._engine, reads=reads)
