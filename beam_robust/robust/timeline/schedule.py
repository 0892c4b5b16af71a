"""Windows and ticks as whole microseconds: where an update belongs, and when it is reported."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.settings import DEFAULT_BUDGET
from beam_robust.updates.keys import show

MICROS = 1_000_000
MILLISECOND = 1_000  # Runners keep no finer time.
# The ends of Beam's global window.
BEGINNING_OF_TIME = -9_223_372_036_854_775_000
END_OF_TIME = 9_223_371_950_454_774_999
MOST_OVERLAP = 2000  # Windows that hold one instant, in one process. A day by the minute is 1,440.

Span: TypeAlias = tuple[int, int]  # A window's start and end.
Tick: TypeAlias = tuple[Span, int]  # A window, and the end of one of its ticks.
Rows: TypeAlias = slice | np.ndarray
GLOBAL: Span = (BEGINNING_OF_TIME, END_OF_TIME)


def tick_length(every: object, name: str = "every") -> int | None:
    """The option ``every``, or another duration, in microseconds."""
    if every is None:
        return None
    seconds = every.total_seconds() if isinstance(every, timedelta) else every
    if hasattr(seconds, "micros"):  # Beam's `Duration`.
        seconds = seconds.micros / MICROS
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real):
        raise TypeError(f"{name}={show(every)} is not a duration; give seconds, such as {name}=60")
    micros = float(seconds) * MICROS
    if not MILLISECOND <= micros <= END_OF_TIME or round(micros) % MILLISECOND:
        raise ValueError(
            f"{name}={show(every)} must be a positive whole number of milliseconds, "
            f"since runners keep no finer time; give seconds, such as {name}=60 or {name}=0.25"
        )
    return round(micros)


@dataclass(frozen=True)
class TickSchedule:
    """Windows, cut into ticks. A tick is known by its end.

    Ticks count from the start of their window, or from the epoch in the global window. They go on
    through the allowed lateness, so that late updates still have a report to appear in.
    """

    size: int | None = None  # None stands for the global window.
    period: int = 0
    offset: int = 0
    every: int | None = None
    lateness: int = 0

    @property
    def ticks_per_window(self) -> int | None:
        """The most reports that a window can make, or None if there is no limit."""
        if self.every is None:
            return 2 if self.lateness else 1
        if self.size is None:
            return None
        return math.ceil(self.size / self.every) + math.ceil(self.lateness / self.every)

    @property
    def overlap(self) -> int:
        """The most windows that hold one instant."""
        return 1 if self.size is None else -(-self.size // self.period)

    @property
    def budget(self) -> int:
        """The default budget. A window needs no more reads than it has reports."""
        return min(self.ticks_per_window or DEFAULT_BUDGET, DEFAULT_BUDGET)

    @property
    def step(self) -> int:
        """The usual distance between two ticks."""
        return self.every or self.period or END_OF_TIME

    def plan(
        self, make_plan: Callable[..., Plan], options: dict[str, Any], forgets: bool = False
    ) -> Plan:
        """The plan for each window. `forgets` says that idle streams start again from zero.

        Counts that start from zero in mid-stream see deletions without their insertions, however
        well those are matched in the whole stream. So they are planned for any deletions.
        """
        options = {"budget": self.budget, **options}
        if options.get("deletions") != "matched" or not (self.size or forgets):
            return make_plan(**options)
        if options.get("universe") is None:
            return make_plan(**options | {"deletions": "any"})
        # This sketch has no twin for any deletions. It keeps its label until it sees one.
        return replace(make_plan(**options), deletions="any")

    def lag(self, plan: Plan) -> int:
        """How much later an update counts again, negated, or 0 if the plan is not for changes."""
        if not plan.changes:
            return 0
        if self.size is None or self.size % self.period:
            raise ValueError(
                "a change is a window minus the one that ended when it began; give fixed windows, "
                "or sliding ones whose length is a whole number of slides"
            )
        return self.size

    def span_of(self, window: Any) -> Span:
        """The span of one of Beam's windows."""
        return GLOBAL if self.size is None else self.span_from(window.end.micros - self.size)

    def span_from(self, start: int) -> Span:
        if self.size is None:
            return GLOBAL
        # Unstamped elements lie at the beginning of time, in a window that starts before it.
        return max(start, BEGINNING_OF_TIME), start + self.size

    def spans_at(
        self, time: int, after: int = BEGINNING_OF_TIME, until: int | None = None
    ) -> list[Span]:
        """The windows that hold an instant, earliest last: all, or those that end in a range."""
        if self.size is None:
            return [GLOBAL]
        limit = time if until is None else min(time, until - self.size)
        latest = limit - (limit - self.offset) % self.period
        starts = range(latest, max(time, after) - self.size, -self.period)
        return list(map(self.span_from, starts))

    def count_at(self, time: int) -> int:
        """How many windows hold an instant."""
        if self.size is None:
            return 1
        return (self.next_opening(time) - self.next_opening(time - self.size)) // self.period

    def next_opening(self, time: int) -> int:
        """When the first window after an instant starts."""
        if self.size is None:
            return END_OF_TIME
        return time - (time - self.offset) % self.period + self.period

    def expiry(self, span: Span) -> int:
        """When a window stops taking late updates."""
        return min(span[1] + self.lateness, END_OF_TIME)

    def deadlines(self, spans: Iterable[Span]) -> list[int]:
        """When these windows end, and when they close."""
        ends = ((span[1], self.expiry(span)) for span in spans if span != GLOBAL)
        return sorted(set[int]().union(*ends))

    def tick_after(self, span: Span, time: int) -> int:
        """The window's first tick that ends after an instant, or else its last tick."""
        start, end = span
        first, last = (start, end) if time < end else (end, self.expiry(span))
        if self.every is None:
            return last
        origin = 0 if self.size is None else first
        return min(time - (time - origin) % self.every + self.every, last)

    def tick_for(self, span: Span, tick: int, now: int) -> int | None:
        """The rule for lateness: the tick in which an update counts if it arrives at `now`.

        That is its own `tick`, or the next one if that has been reported already. None means that
        the window has closed.
        """
        if self.expiry(span) <= now:
            return None
        return tick if tick > now else self.tick_after(span, now)

    def tick_start(self, span: Span, tick: int) -> int:
        """Where one of a window's ticks begins. Those after the window hold no time of it."""
        start, end = span
        if tick > end:
            return tick
        origin = start if self.size else 0
        return start if self.every is None else tick - 1 - (tick - 1 - origin) % self.every

    def ticks_at(
        self, time: int, after: int = BEGINNING_OF_TIME, until: int = END_OF_TIME
    ) -> list[Tick]:
        """The tick of an instant in each of its windows: all, or those that end in a range."""
        spans = self.spans_at(time, after, None if self.every else until)
        ticks = ((span, self.tick_after(span, time)) for span in spans)
        return [(span, tick) for span, tick in ticks if after < tick <= until]

    def pane_of(self, time: int) -> int:
        """The last instant of the pane that holds this one.

        A pane is a run of instants that have the same tick in the same windows.
        """
        step = min(self.every or self.period, self.period)
        if self.size is None or (self.every or 0) % step or self.period % step:
            ends = [tick for _, tick in self.ticks_at(time)]
        else:  # All windows have their ticks on one grid, apart from their ends.
            on_grid = time - (time - self.offset) % step + step
            ends = [on_grid, self.next_opening(time - self.size) + self.size]
        return min([self.next_opening(time), *ends]) - 1

    def split(self, times: np.ndarray) -> Iterator[tuple[list[Tick], Rows]]:
        """The rows of each pane, with its tick in every window that it belongs to."""
        return ((self.ticks_at(pane), rows) for pane, rows in self.panes(times))

    def panes(self, times: np.ndarray | int) -> Iterator[tuple[int, Rows]]:
        """The rows of each pane, earliest first. The rows have one time, or each its own."""
        if not isinstance(times, np.ndarray):
            yield self.pane_of(times), slice(None)
            return
        pane = self.pane_of(int(times.min()))
        if times.max() <= pane:
            yield pane, slice(None)
            return
        order = np.argsort(times) if (times[1:] < times[:-1]).any() else None
        times = times if order is None else times[order]
        start = 0
        while start < len(times):
            pane = self.pane_of(int(times[start]))
            stop = int(times.searchsorted(pane, "right"))
            yield pane, slice(start, stop) if order is None else order[start:stop]
            start = stop

    def report_time(self, tick: int) -> float | None:
        return None if self.size is None and self.every is None else tick / MICROS
