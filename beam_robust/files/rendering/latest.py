"""Each stream's latest report, for the outputs that show the present and no history."""

from __future__ import annotations

import heapq
from collections.abc import Sequence

from beam_robust.files.rendering.results import Result
from beam_robust.updates.keys import Key


class Latest:
    def __init__(self) -> None:
        self._windows: dict[float | None, dict[Key | None, Result]] = {}  # By their end.

    def add(self, results: Sequence[Result]) -> None:
        for result in results:
            self._windows.setdefault(result.window_end, {})[result.stream] = result

    def forget(self, until: float) -> bool:
        """Drop the windows that had ended by then. Returns whether there were any."""
        ended = [end for end in self._windows if end is not None and end <= until]
        for end in ended:
            del self._windows[end]
        return bool(ended)

    def largest(self, most: int | None = None) -> list[Result]:
        """Of sliding windows that reported at the same time, the one that started first."""
        latest: dict[Key | None, Result] = {}
        for end in sorted(self._windows, key=lambda end: end or 0):
            for stream, result in self._windows[end].items():
                if stream not in latest or result.time > latest[stream].time:
                    latest[stream] = result
        return heapq.nlargest(most or len(latest), latest.values(), lambda each: each.report.value)
