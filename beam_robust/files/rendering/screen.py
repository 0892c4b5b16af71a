"""The latest reports as one table, redrawn in place on a terminal."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from beam_robust.files.rendering.latest import Latest
from beam_robust.files.rendering.results import Result
from beam_robust.files.rendering.table import Table
from beam_robust.files.rendering.words import Question


class Screen:
    """Shows each stream's latest report, largest first. Closing it prints them all, uncut."""

    def __init__(self, question: Question, out: TextIO) -> None:
        self._question = question
        self._out = out
        self._latest = Latest()
        self._lines: list[str] | None = None
        self._console = Console(file=out, force_interactive=True)
        self._size = self._console.size
        self._live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=sys.stderr.isatty(),  # Notes then appear above the table.
        )
        self._live.start()

    def write(self, results: Sequence[Result]) -> None:
        self._latest.add(results)
        self._lines = None

    def forget(self, until: float) -> None:
        """Stop showing the windows that had ended by then."""
        if self._latest.forget(until):
            self._lines = None

    def draw(self, status: str) -> None:
        if self._size != self._console.size:  # The terminal has wrapped the old lines anew.
            self._size, self._lines = self._console.size, None
            self._console.clear()
        height = self._size.height
        if self._lines is None:
            shown = self._latest.largest(height)
            self._lines = list(Table(self._question, self._out, narrow=True).lines(shown))
        lines = self._lines or [self._question.title, "", "Waiting for the next report.", ""]
        lines = lines if lines[-1] == "" else [*lines, ""]
        if len(lines) >= height:
            lines = [*lines[: max(height - 2, 0)], "... and more than this terminal can show"]
        # As a Text, a key is never taken for Rich's markup or for the name of an emoji.
        text = Text.from_ansi("\n".join([*lines, status]), no_wrap=True, overflow="ellipsis")
        self._live.update(text, refresh=True)

    def close(self) -> None:
        self._live.stop()
        table = Table(self._question, self._out)
        table.write(self._latest.largest())
        table.close()
