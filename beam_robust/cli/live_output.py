"""Where the reports of `--live` go while the input is open."""

from __future__ import annotations

import argparse
import math
import os
import sys
import time
from collections import deque
from contextlib import ExitStack, closing

from beam_robust.cli.engines import Engines
from beam_robust.cli.metrics import Metrics
from beam_robust.cli.outputs import (
    exit_code,
    growing_file,
    keep_whole_lines,
    make_writer,
    output_format,
    save_page,
)
from beam_robust.cli.state import StateFile
from beam_robust.files.rendering.results import Result, Writer
from beam_robust.files.rendering.screen import Screen
from beam_robust.files.rendering.table import can_redraw
from beam_robust.files.rendering.words import Question, clock
from beam_robust.robust.timeline.schedule import BEGINNING_OF_TIME, MICROS

PAGE_REPORTS = 5000  # The page shows the latest so many.
_REDRAW = 0.25
_PAGE_EVERY = 5.0


class LiveOutput:
    """The chosen format as reports come, or one table in place on a terminal; page and metrics."""

    def __init__(
        self, args: argparse.Namespace, question: Question, state: StateFile | None
    ) -> None:
        self.exit_code = 0
        self._args, self._question, self._state = args, question, state
        self._screen: Screen | None = None
        self._writer: Writer | None = None
        self._metrics: Metrics | None = None
        self._recent: deque[Result] = deque(maxlen=PAGE_REPORTS if args.html else 0)
        self._unsaved = False
        self._drawn = self._saved = -math.inf
        with ExitStack() as self._opened:
            if args.metrics:
                self._metrics = self._opened.enter_context(closing(Metrics(*args.metrics)))
            if not os.path.isfile(args.output or ""):  # Old results stay until there are new ones.
                self.open()
            self._opened = self._opened.pop_all()

    def open(self) -> Writer:
        if self._writer is None:
            args, path = self._args, self._args.output or "-"
            append = bool(self._state and self._state.resumed) and keep_whole_lines(path)
            out = self._out = self._opened.enter_context(growing_file(path, append))
            typed = "-" in args.files and sys.stdin is not None and sys.stdin.isatty()
            if output_format(args) == "table" and can_redraw(out) and not typed:
                self._screen = Screen(self._question, out)
            self._writer = self._screen or make_writer(args, self._question, out, header=not append)
            self._opened.callback(self._writer.close)
            out.flush()
        return self._writer

    def write(self, results: list[Result]) -> None:
        if results:
            self.exit_code = self.exit_code or exit_code(results)
            self._recent += results
            self._unsaved = True
            if self._metrics:
                self._metrics.write(results)
            self.open().write(results)
            self._out.flush()

    def refresh(self, engines: Engines, rows: int, bad: int, late: int) -> None:
        ended = (engines.now - engines.schedule.step) / MICROS
        if self._metrics:
            self._metrics.rows = {"read": rows, "bad": bad, "late": late}
            self._metrics.stored_at = self._state.stored_at if self._state else None
            self._metrics.refresh(ended)
        if self._screen and time.monotonic() > self._drawn + _REDRAW:
            self._screen.forget(ended)
            known = engines.now != BEGINNING_OF_TIME
            when = f"{clock([1])(engines.now // MICROS)} UTC, " if known else ""
            missed = f", {late:,} too late" if late else ""
            self._screen.draw(f"{when}rows read: {rows:,}{missed}. Ctrl-C stops.")
            self._drawn = time.monotonic()
        if self._unsaved and time.monotonic() > self._saved + _PAGE_EVERY:
            self._save()

    def close(self) -> None:
        with self._opened:
            if self._unsaved:
                self._save()

    def _save(self) -> None:
        save_page(self._args, self._recent, self._question)
        self._unsaved, self._saved = False, time.monotonic()
