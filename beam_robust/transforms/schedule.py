"""Beam's windows as a schedule."""

from __future__ import annotations

from typing import Any

from apache_beam.transforms import window as windows

from beam_robust.robust.timeline.schedule import TickSchedule


def schedule_of(windowing: Any, every: int | None, bounded: bool) -> TickSchedule:
    """Bounded input is never late."""
    shape = windowing.windowfn
    if isinstance(shape, windows.GlobalWindows):
        return TickSchedule(every=every)
    if not isinstance(shape, windows.FixedWindows | windows.SlidingWindows):
        cause = (
            "merges windows, and two windows have separate seeds and budgets"
            if shape.is_merging()
            else "is not supported"
        )
        raise ValueError(f"{type(shape).__name__} {cause}; use global, fixed or sliding windows")
    period = getattr(shape, "period", shape.size)
    if period > shape.size:
        raise ValueError(
            "these sliding windows leave gaps, and Beam would drop a whole Arrow batch that is "
            "stamped in one; use fixed windows of that period, and filter the updates"
        )
    lateness = 0 if bounded else windowing.allowed_lateness.micros
    return TickSchedule(shape.size.micros, period.micros, shape.offset.micros, every, lateness)
