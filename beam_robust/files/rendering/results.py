"""A report with its stream and window, and what every format does with those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from beam_robust.robust.report import Report
from beam_robust.updates.keys import Key


@dataclass(frozen=True, slots=True)
class Result:
    """The stream is None without ``--by``, and the window's ends in the global window."""

    report: Report
    stream: Key | None = None
    window_start: float | None = None
    window_end: float | None = None

    @property
    def time(self) -> float:
        return self.report.time or 0

    def order(self) -> tuple[Any, ...]:
        """By time, then by stream, with numbers before text."""
        number = isinstance(self.stream, int | float)
        stream = (0, self.stream) if number else (1, str(self.stream))
        return self.time, self.window_start or 0, stream


class Writer(Protocol):
    """An output format. It takes reports in time order, all at once or as they come."""

    def write(self, results: Sequence[Result]) -> None: ...

    def close(self) -> None:
        """Write what follows the last report. The file stays open."""
