"""Windows and ticks as whole microseconds: where an update belongs, and when it is reported."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeAlias

from beam_robust.updates.keys import show

MICROS = 1_000_000
MILLISECOND = 1_000  # Runners keep no finer time.
# The ends of Beam's global window. The command uses this module without importing Beam.
BEGINNING_OF_TIME = -9_223_372_036_854_775_000
END_OF_TIME = 9_223_371_950_454_774_999

Span: TypeAlias = tuple[int, int]  # A window's start and end.
Tick: TypeAlias = tuple[Span, int]  # A window, and the end of one of its ticks.
GLOBAL: Span = (BEGINNING_OF_TIME, END_OF_TIME)


def tick_length(every: object, name: str = "every") -> int | None:
    """The option ``every``, or another duration, in microseconds."""
    from apache_beam.utils.timestamp import Duration

    if every is None:
        return None
    seconds = every.total_seconds() if isinstance(every, timedelta) else every
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real | Duration):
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
    """A collection's windows, cut into ticks. A tick is known by its end.

    Ticks count from the start of their window, or from the epoch in the global window. They go on
    through the allowed lateness, so that late updates still have a report to appear in.
    """

    size: int | None = None  # None stands for the global window.
    period: int = 0
    offset: int = 0
    every: int | None = None
    lateness: int = 0

    @classmethod
    def of(cls, windowing: Any, every: int | None, bounded: bool) -> TickSchedule:
        from apache_beam.transforms import window as windows

        shape = windowing.windowfn
        if isinstance(shape, windows.GlobalWindows):
            return cls(every=every)
        if not isinstance(shape, windows.FixedWindows | windows.SlidingWindows):
            cause = (
                "merges windows, and two windows have separate seeds and budgets"
                if shape.is_merging()
                else "is not supported"
            )
            raise ValueError(
                f"{type(shape).__name__} {cause}; use global, fixed or sliding windows"
            )
        period = getattr(shape, "period", shape.size)
        if period > shape.size:
            raise ValueError(
                "these sliding windows leave gaps, and Beam would drop a whole Arrow batch that is "
                "stamped in one; use fixed windows of that period, and filter the updates"
            )
        lateness = 0 if bounded else windowing.allowed_lateness.micros
        return cls(shape.size.micros, period.micros, shape.offset.micros, every, lateness)

    @property
    def ticks_per_window(self) -> int | None:
        """The most reports that a window can make, or None if there is no limit."""
        if self.every is None:
            return 2 if self.lateness else 1
        if self.size is None:
            return None
        return math.ceil(self.size / self.every) + math.ceil(self.lateness / self.every)

    @property
    def step(self) -> int:
        """The usual distance between two ticks."""
        return self.every or self.period or END_OF_TIME

    def span_of(self, window: Any) -> Span:
        return GLOBAL if self.size is None else self.span_from(window.end.micros - self.size)

    def span_from(self, start: int) -> Span:
        if self.size is None:
            return GLOBAL
        # Unstamped elements lie at the beginning of time, in a window that starts before it.
        return max(start, BEGINNING_OF_TIME), start + self.size

    def spans_at(self, time: int) -> list[Span]:
        """The windows that hold an instant, earliest last."""
        if self.size is None:
            return [GLOBAL]
        latest = time - (time - self.offset) % self.period
        starts = range(latest, time - self.size, -self.period)
        return list(map(self.span_from, starts))

    def next_opening(self, time: int) -> int:
        """When the first window after an instant starts."""
        if self.size is None:
            return END_OF_TIME
        return time - (time - self.offset) % self.period + self.period

    def expiry(self, span: Span) -> int:
        """When a window stops taking late updates."""
        return min(span[1] + self.lateness, END_OF_TIME)

    def tick_after(self, span: Span, time: int) -> int:
        """The window's first tick that ends after an instant, or else its last tick."""
        start, end = span
        first, last = (start, end) if time < end else (end, self.expiry(span))
        if self.every is None:
            return last
        origin = 0 if self.size is None else first
        return min(time - (time - origin) % self.every + self.every, last)

    def report_time(self, tick: int) -> float | None:
        return None if self.size is None and self.every is None else tick / MICROS
