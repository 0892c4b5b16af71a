"""`--live`: reports while the input is still open.

A thread reads, since a silent pipe blocks. The main thread moves the clock and writes, and takes
a signal only between two steps, so that the last report is whole.
"""

from __future__ import annotations

import argparse
import math
import queue
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any, TextIO

from beam_robust.cli.clocks import EventClock, WallClock
from beam_robust.cli.engines import Engines
from beam_robust.cli.inputs import is_pipe, layout_of, print_note, print_receipts
from beam_robust.cli.outputs import (
    check_outputs,
    growing_file,
    make_writer,
    output_format,
    save_page,
)
from beam_robust.files.reading.pipe import read_pipe
from beam_robust.files.reading.reader import Reader
from beam_robust.files.reading.receipts import BAD_ROWS_NAMED, Receipt
from beam_robust.files.reading.sources import Source, find_sources
from beam_robust.files.reading.splits import Split
from beam_robust.files.rendering.results import Result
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


def run_live(args: argparse.Namespace, engines: Engines, question: Question) -> None:
    inputs = _inputs(args)
    account = _Account()
    timer = WallClock(engines) if args.time is None else EventClock(engines)
    with (
        _deferred_signals() as signalled,
        growing_file(args.output or "-") as out,
        closing(_Output(args, question, out)) as output,
    ):
        try:
            for item in _polled(_read(args, inputs), signalled):
                if isinstance(item, Receipt):
                    account.add(item)
                elif item is not None:
                    punctual = not engines.late
                    timer.add(item)
                    if punctual and engines.late:
                        print_note("rows came after their window had closed; raise --lateness")
                output.write(engines.advance(timer.now(quiet=item is None)))
                output.refresh(engines, account.rows)
        except ValueError:  # What came before a bad row still gets its report.
            if account.rows:
                output.write(engines.finish())
            raise
        account.close()
        output.write(engines.finish(timer.now() if args.time is None else None))
        if engines.late:
            print_note(f"{engines.late:,} of {account.rows:,} rows were too late for a window")


def _inputs(args: argparse.Namespace) -> list[Source | str]:
    """The files, and the names of the pipes."""
    inputs: list[Source | str] = []
    for name in args.files:
        inputs += [name] if is_pipe(name) else find_sources(name, print_note)
    if any(map(is_pipe, args.files[:-1])):
        raise ValueError(
            "--live follows one pipe, after any files; join the pipes and name it last"
        )
    if "-" in args.files and sys.stdin is None:
        raise ValueError("standard input is closed; name a file instead of -")
    check_outputs(args, [source.path for source in inputs if isinstance(source, Source)])
    if not is_pipe(args.files[-1]):
        print_note("a file is read once; to follow it, use tail -n +1 -F FILE | beam-robust ... -")
    return inputs


def _read(args: argparse.Namespace, inputs: list[Source | str]) -> Iterator[Any]:
    layout = layout_of(args)
    for source in inputs:
        if isinstance(source, Source):
            yield from Reader(source, layout).read(Split(source))
        elif source == "-":
            yield from read_pipe(sys.stdin.fileno(), layout)
        else:
            with open(source, "rb", buffering=0) as pipe:
                yield from read_pipe(pipe.fileno(), layout, source)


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
            print(f"beam-robust: skipped {printable(row)}", file=sys.stderr)
        self._total += receipt

    def close(self) -> None:
        self._total.check()
        print_receipts([replace(self._total, notes=[], first_skipped=[])])


class _Output:
    """The chosen format as reports come, or one table in place on a terminal; and the page."""

    def __init__(self, args: argparse.Namespace, question: Question, out: TextIO) -> None:
        self._args = args
        self._question = question
        self._out = out
        typed = "-" in args.files and sys.stdin is not None and sys.stdin.isatty()
        redraws = output_format(args) == "table" and can_redraw(out) and not typed
        self._screen = Screen(question, out) if redraws else None
        self._writer = self._screen or make_writer(args, question, out)
        self._recent: deque[Result] = deque(maxlen=PAGE_REPORTS if args.html else 0)
        self._unsaved = False
        self._drawn = self._saved = -math.inf
        out.flush()

    def write(self, results: list[Result]) -> None:
        if results:
            self._recent += results
            self._unsaved = True
            self._writer.write(results)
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
        with closing(self._writer):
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


@contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """A first SIGINT or SIGTERM goes in the list and acts at the end. A second acts at once."""
    received: list[int] = []
    before: dict[int, Any] = {}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def defer(number: int, _: object) -> None:
        received.append(number)
        restore()

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) != signal.SIG_IGN:
                before[number] = signal.signal(number, defer)
    try:
        yield received
    finally:
        restore()
    if received:
        signal.raise_signal(received[0])
