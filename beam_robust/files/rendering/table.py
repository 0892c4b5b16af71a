"""Reports as text for a terminal."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from beam_robust.files.rendering.results import Result
from beam_robust.files.rendering.words import Question, bounds, clock, number, share
from beam_robust.files.text import label
from beam_robust.robust.report import Hitter, Report

_STYLES = {"bold": 1, "dim": 2, "exact": 32, "proven": 34, "calibrated": 36, "exhausted": 31}
_WORDS = ("From", "Until (UTC)", "Guarantee", "Key", "Undecided key", "Stream")  # Aligned left.
_WIDTH = 80

Columns = dict[str, list[str]]


class Table:
    """Keys and streams come last in their rows, where no width or direction can move a number.

    A `narrow` table of values leaves out dates and totals, so that its streams fit on a screen.
    """

    def __init__(self, question: Question, out: TextIO, narrow: bool = False) -> None:
        self._narrow = narrow
        self._question = question
        self._out = out
        self._colour = can_redraw(out) and not os.environ.get("NO_COLOR")
        self._met: set[str] = set()
        self._widths: dict[str, int] = {}  # Of the columns of values that are written so far.

    def write(self, results: Sequence[Result]) -> None:
        self._out.writelines(line + "\n" for line in self.lines(results))

    def close(self) -> None:
        self._out.writelines(line + "\n" for line in self._footer())

    def lines(self, results: Sequence[Result]) -> Iterator[str]:
        """The lines for these reports, which continue those for earlier ones."""
        if not results:
            return
        if not self._met:
            yield from (self._paint(self._question.title, "bold"), "")
        for result in results:
            self._met |= self._question.terms(result.report)
        times = (time for result in results for time in (result.report.time, result.window_start))
        self._clock = clock([self._question.step, *times])
        if self._question.lists_keys:
            for result in results:
                yield from self._hitters(result)
        else:
            yield from self._values(results)

    def _footer(self) -> Iterator[str]:
        if self._widths:
            yield ""
        if self._met:
            yield from textwrap.wrap(" ".join(self._question.remarks(self._met)), _WIDTH)
        for term, meaning in self._question.meanings(self._met).items():
            text = textwrap.fill(f"{term}: {meaning}.", _WIDTH, break_on_hyphens=False)
            yield self._paint(term, term) + text.removeprefix(term)

    def _values(self, results: Sequence[Result]) -> Iterator[str]:
        reports = [result.report for result in results]
        columns = {}
        if results[0].window_start is not None:
            columns["From"] = [self._clock(result.window_start or 0) for result in results]
        if reports[0].time is not None:
            columns["Until (UTC)"] = [self._clock(report.time or 0) for report in reports]
        if self._narrow:
            columns = {
                name: [time.split()[-1] for time in times] for name, times in columns.items()
            }
        columns[self._question.value_heading] = [number(report.value) for report in reports]
        if self._met != {"exact"}:
            columns["Bounds"] = [bounds(report) for report in reports]
        if "budget" in self._met and not self._narrow:
            columns["Budget left"] = [number(report.budget_left) for report in reports]
        if not self._narrow:
            columns[self._question.total] = [number(report.total) for report in reports]
        columns["Guarantee"] = [report.guarantee for report in reports]
        if results[0].stream is not None:
            columns["Stream"] = [label(result.stream) for result in results]
        before = self._widths
        self._widths = {n: max(w, before.get(n, 0)) for n, w in _widths(columns).items()}
        heading, *rows = self._align(columns, self._widths)
        yield from rows if self._widths == before else (heading, *rows)

    def _hitters(self, result: Result) -> Iterator[str]:
        report = result.report
        if heading := self._heading(result):
            yield self._paint(heading, "bold")
        yield self._summary(report)
        yield from self._keys("Key", report.hitters, report)
        yield from self._keys("Undecided key", report.undecided, report)
        if unlisted := self._question.about_unlisted(report):
            yield f"  {unlisted}"
        yield ""

    def _keys(self, name: str, hitters: Sequence[Hitter] | None, report: Report) -> Iterable[str]:
        if not hitters:
            return ()
        columns = {"Count": [number(hitter.count) for hitter in hitters]}
        if report.guarantee != "exact":
            columns["Bounds"] = [bounds(hitter) for hitter in hitters]
        columns["Share"] = [share(hitter, report) for hitter in hitters]
        columns[name] = [label(hitter.key) for hitter in hitters]
        return self._align(columns, _widths(columns))

    def _heading(self, result: Result) -> str:
        parts = []
        if (time := result.report.time) is not None:
            start = result.window_start
            since = "Until" if start is None else f"{self._clock(start)} to"
            parts.append(f"{since} {self._clock(time)} UTC")
        if result.stream is not None:
            parts.append(f"{'stream' if parts else 'Stream'} {label(result.stream)}")
        return ", ".join(parts)

    def _summary(self, report: Report) -> str:
        parts = [f"{self._question.value_heading} {number(report.value)}"]
        if report.low != report.high:
            parts[0] += f" ({bounds(report)})"
        if report.total != report.value:
            parts.append(f"{self._question.total.lower()} {number(report.total)}")
        parts.append(self._paint(report.guarantee, report.guarantee))
        if "budget" in self._question.terms(report):
            parts.append(f"budget left {report.budget_left:,}")
        return ", ".join(parts)

    def _align(self, columns: Columns, widths: dict[str, int]) -> Iterator[str]:
        painted = []
        for name, cells in columns.items():
            pad, width = str.ljust if name in _WORDS else str.rjust, widths[name]
            padded = [pad(cell, width) for cell in cells]
            if name == "Guarantee":
                padded = list(map(self._paint, padded, cells))
            painted.append([self._paint(pad(name, width), "dim"), *padded])
        return ("  " + "  ".join(row) for row in zip(*painted, strict=True))

    def _paint(self, text: str, style: str) -> str:
        return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if self._colour and style in _STYLES else text


def can_redraw(out: TextIO) -> bool:
    return out.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")


def _widths(columns: Columns) -> dict[str, int]:
    """A last column of words is not padded."""
    widths = {name: max(map(len, [name, *cells])) for name, cells in columns.items()}
    last = next(reversed(columns))
    return widths | {last: 0} if last in _WORDS else widths
