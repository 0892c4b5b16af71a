"""`--live`: reports while the input is still open.

A thread reads, since a silent pipe blocks. The main thread moves the clock and writes, and takes
a signal only between two steps, so that the last report is whole.
"""

from __future__ import annotations

import argparse
import math
import os
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any

from beam_robust.cli.clocks import EventClock, WallClock
from beam_robust.cli.engines import Engines
from beam_robust.cli.inputs import is_pipe, layout_of, print_receipts
from beam_robust.cli.messages import print_note, say
from beam_robust.cli.outputs import (
    check_outputs,
    exit_code,
    growing_file,
    make_writer,
    output_format,
    save_page,
)
from beam_robust.cli.signals import deferred_signals
from beam_robust.files.reading.pipe import read_pipe
from beam_robust.files.reading.reader import Reader
from beam_robust.files.reading.receipts import BAD_ROWS_NAMED, Receipt
from beam_robust.files.reading.sources import Source, find_sources
from beam_robust.files.reading.splits import Split
from beam_robust.files.rendering.results import Result, Writer
from beam_robust.files.rendering.screen import Screen
from beam_robust.files.rendering.table import can_redraw
from beam_robust.files.rendering.words import Question, clock
from beam_robust.files.text import printable
from beam_robust.robust.timeline.schedule import BEGINNING_OF_TIME, MICROS

PAGE_REPORTS = 5000  # The page shows the latest so many.
_POLL = 0.05  # Seconds between two looks at the clock.
_REDRAW = 0.25
_PAGE_EVERY = 5.0
_DRAIN = 0.5  # After a signal, what is already in the pipe has this long to arrive.
_PIPE_BEGINS = object()


def run_live(args: argparse.Namespace, engines: Engines, question: Question) -> int:
    """Report until the input ends or a signal comes. Returns the exit code."""
    sources, pipe = _inputs(args)
    account = _Account()
    timer = WallClock(engines) if args.time is None else EventClock(engines)
    clock_runs = args.time is None  # The rows of files may come in any order, so it waits for them.
    with deferred_signals() as signalled, closing(_Output(args, question)) as output:
        try:
            for item in _polled(_read(args, sources, pipe), signalled):
                if item is _PIPE_BEGINS:
                    clock_runs = True
                elif isinstance(item, Receipt):
                    account.add(item)
                elif item is not None:
                    punctual = not engines.late
                    timer.add(item)
                    if punctual and engines.late:
                        print_note("rows came after their window had closed; raise --lateness")
                if clock_runs:
                    output.write(engines.advance(timer.now(quiet=item is None)))
                output.refresh(engines, account.rows)
        except ValueError:  # What came before a bad row still gets its report.
            if account.rows:
                output.write(engines.finish())
            raise
        account.close()
        if not signalled:
            output.open()  # An input without rows has a result too.
        output.write(engines.finish(timer.now() if args.time is None else None))
        if engines.late:
            print_note(f"{engines.late:,} of {account.rows:,} rows were too late for a window")
    return output.exit_code


def _inputs(args: argparse.Namespace) -> tuple[list[Source], str | None]:
    """The files, and the name of the pipe."""
    if any(map(is_pipe, args.files[:-1])):
        raise ValueError(
            "--live follows one pipe, after any files; join the pipes and name it last"
        )
    if "-" in args.files and sys.stdin is None:
        raise ValueError("standard input is closed; name a file instead of -")
    pipe = args.files[-1] if is_pipe(args.files[-1]) else None
    sources = find_sources(args.files[:-1] if pipe else args.files, print_note)
    check_outputs(args, [source.path for source in sources])
    if pipe is None:
        print_note("a file is read once; to follow it, use tail -n +1 -F FILE | beam-robust ... -")
    return sources, pipe


def _read(args: argparse.Namespace, sources: list[Source], pipe: str | None) -> Iterator[Any]:
    layout = layout_of(args)
    for source in sources:
        yield from Reader(source, layout).read(Split(source))
    if pipe is None:
        return
    yield _PIPE_BEGINS
    if pipe == "-":
        yield from read_pipe(sys.stdin.fileno(), layout)
    else:
        with open(pipe, "rb", buffering=0) as opened:
            yield from read_pipe(opened.fileno(), layout, pipe)


class _Account:
    """Tells of assumptions and of the first bad rows as they come, and sums up at the end."""

    def __init__(self) -> None:
        self._total = Receipt()

    @property
    def rows(self) -> int:
        return self._total.rows

    def add(self, receipt: Receipt) -> None:
        for note in receipt.notes:
            print_note(note)
        for row in receipt.first_skipped[: max(BAD_ROWS_NAMED - self._total.skipped, 0)]:
            say(f"skipped {printable(row)}")
        self._total += receipt

    def close(self) -> None:
        self._total.check()
        print_receipts([replace(self._total, notes=[], first_skipped=[])])


class _Output:
    """The chosen format as reports come, or one table in place on a terminal; and the page."""

    def __init__(self, args: argparse.Namespace, question: Question) -> None:
        self.exit_code = 0
        self._args = args
        self._question = question
        self._opened = ExitStack()
        self._screen: Screen | None = None
        self._writer: Writer | None = None
        self._recent: deque[Result] = deque(maxlen=PAGE_REPORTS if args.html else 0)
        self._unsaved = False
        self._drawn = self._saved = -math.inf
        if not os.path.isfile(args.output or ""):  # Old results stay until there are new ones.
            self.open()

    def open(self) -> Writer:
        if self._writer is None:
            args = self._args
            out = self._out = self._opened.enter_context(growing_file(args.output or "-"))
            typed = "-" in args.files and sys.stdin is not None and sys.stdin.isatty()
            if output_format(args) == "table" and can_redraw(out) and not typed:
                self._screen = Screen(self._question, out)
            self._writer = self._screen or make_writer(args, self._question, out)
            self._opened.callback(self._writer.close)
            out.flush()
        return self._writer

    def write(self, results: list[Result]) -> None:
        if results:
            self.exit_code = self.exit_code or exit_code(results)
            self._recent += results
            self._unsaved = True
            self.open().write(results)
            self._out.flush()

    def refresh(self, engines: Engines, rows: int) -> None:
        if self._screen and time.monotonic() > self._drawn + _REDRAW:
            self._screen.forget((engines.now - engines.schedule.step) / MICROS)
            known = engines.now != BEGINNING_OF_TIME
            when = f"{clock([1])(engines.now // MICROS)} UTC, " if known else ""
            late = f", {engines.late:,} too late" if engines.late else ""
            self._screen.draw(f"{when}rows read: {rows:,}{late}. Ctrl-C stops.")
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


def _polled(items: Iterator[Any], signalled: list[int]) -> Iterator[Any]:
    """The items, with a None whenever none comes for a moment. A signal ends them."""
    inbox: queue.Queue[Any] = queue.Queue(maxsize=4)

    def read() -> None:
        try:
            for item in items:
                inbox.put(item)
            inbox.put(StopIteration())
        except BaseException as error:
            inbox.put(error)

    threading.Thread(target=read, daemon=True).start()
    deadline = math.inf
    while time.monotonic() < deadline:
        if signalled:
            deadline = min(deadline, time.monotonic() + _DRAIN)
        item = None
        with suppress(queue.Empty):
            item = inbox.get(timeout=_POLL)
        if isinstance(item, StopIteration):
            return
        if isinstance(item, BaseException):
            raise item
        yield item
