"""Sliding windows deliver a table several times, but a row with a time must count once."""

from __future__ import annotations

from typing import NamedTuple

import pyarrow as pa

from beam_robust.robust.timeline.schedule import MILLISECOND, Span
from beam_robust.transforms.input.columns import event_times


class WindowedBatch(NamedTuple):
    """A batch in one of the windows of its timestamp.

    Each counts for its own window, and the latest also for those that have none. A batch
    that was made within one window, as by `BatchElements`, is stamped at that window's end. So it
    is never the latest, and counts there alone.
    """

    window: Span
    timestamp: int
    windows: list[Span]

    @property
    def is_latest(self) -> bool:
        return all(span <= self.window for span in self.windows)

    @property
    def refuses(self) -> bool:
        """Whether bad rows are this one's to report: it is the latest, or may be alone."""
        return self.is_latest or self.timestamp >= self.window[1] - MILLISECOND

    def covers(self, span: Span) -> bool:
        return span == self.window or (span not in self.windows and self.is_latest)

    def may_count(self, column: pa.Array) -> bool:
        """False only if no row with these times needs to be checked."""
        if self.is_latest:
            return True
        try:
            times = event_times(column)
        except ValueError:
            return True
        return bool(((times >= self.window[0]) & (times < self.window[1])).any())
