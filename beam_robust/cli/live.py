"""`--live`: reports while the input is still open.

A thread reads, since a silent pipe blocks. The main thread moves the clock and writes, and takes
a signal only between two steps, so that the last report is whole.
"""

from __future__ import annotations

import argparse
import math
import queue
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any

from pyarrow import RecordBatch

from beam_robust.cli.clocks import EventClock, WallClock
from beam_robust.cli.engines import Engines
from beam_robust.cli.inputs import is_pipe, layout_of, print_receipts
from beam_robust.cli.live_output import LiveOutput
from beam_robust.cli.local import make_engines
from beam_robust.cli.messages import print_note, say
from beam_robust.cli.outputs import (
    check_outputs,
)
from beam_robust.cli.signals import deferred_signals
from beam_robust.cli.state import StateFile, has_counts, open_state
from beam_robust.files.reading.pipe import read_pipe
from beam_robust.files.reading.reader import Reader
from beam_robust.files.reading.receipts import BAD_ROWS_NAMED, Receipt
from beam_robust.files.reading.sources import Source, find_sources
from beam_robust.files.reading.splits import Split
from beam_robust.files.rendering.words import Question
from beam_robust.files.text import printable
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.timeline.schedule import TickSchedule

_POLL = 0.05  # Seconds between two looks at the clock.
_DRAIN = 0.5  # After a signal, what is already in the pipe has this long to arrive.
_FILES_END = object()


def run_live(
    args: argparse.Namespace, plan: Plan, schedule: TickSchedule, question: Question
) -> int:
    """Report until the input ends or a signal comes. Returns the exit code."""
    sources, pipe = _inputs(args)
    with deferred_signals() as signalled, ExitStack() as opened:
        state = opened.enter_context(open_state(args, plan, schedule)) if args.state else None
        engines = state.engines if state else make_engines(args, plan, schedule)
        output = opened.enter_context(closing(LiveOutput(args, question, state)))
        run = _Run(engines, output, state, timed=args.time is not None)
        try:
            for item in _polled(_read(args, sources, pipe), signalled):
                run.step(item)
        except (ValueError, OSError):  # What came before a bad row is still stored and reported.
            if run.account.rows:
                run.finish()
            raise
        run.account.close()
        if not signalled:
            output.open()  # An input without rows has a result too.
        run.finish()
        if run.late:
            print_note(f"{run.late:,} of {run.account.rows:,} rows were too late for a window")
    return output.exit_code


class _Run:
    """Rows go into the engines, and reports to the output, by way of the state if there is one."""

    def __init__(
        self, engines: Engines, output: LiveOutput, state: StateFile | None, timed: bool
    ) -> None:
        self.account = _Account()
        self._engines, self._output, self._state, self._timed = engines, output, state, timed
        self._clock = EventClock(engines) if timed else WallClock(engines)
        self._late_before = engines.late
        # The rows of files may come in any order, so their clock waits for all. So does the first
        # store, since a restart could not tell where in the files to go on.
        self._files_read = False
        if state and state.resumed and not timed:  # Show the counts even if no row comes.
            state.hold(engines.advance(self._clock.now()))
            engines.expect_all(engines.now)

    @property
    def late(self) -> int:
        return self._engines.late - self._late_before

    def step(self, item: Any) -> None:
        """Take what the reader gave, which is None if it was silent."""
        if item is _FILES_END:
            self._files_read = True
        elif isinstance(item, Receipt):
            self.account.add(item)
        elif item is not None:
            punctual = not self.late
            self._clock.add(item)
            if punctual and self.late:
                print_note("rows came after their window had closed; raise --lateness")
        results = []
        if self._files_read or not self._timed:
            results = self._engines.advance(self._clock.now(quiet=item is None))
        if state := self._state:
            state.hold(results, changed=isinstance(item, RecordBatch))
            if self._files_read:
                state.store_if_due()
            results = state.release()
        self._output.write(results)
        self._output.refresh(self._engines, self.account.rows, self.account.skipped, self.late)

    def finish(self) -> None:
        engines, state, now = self._engines, self._state, self._clock.now()
        if state and self._files_read:
            state.hold(engines.advance(now))
            if not self._timed:
                engines.expect_all(now)
            state.hold(engines.pause())
            try:
                state.store()
            finally:
                self._output.write(state.release())
            return
        if state:
            print_note("the files were not read to their end, so --state has stored nothing")
            self._output.write(state.release(anyway=True))
        self._output.write(engines.finish(None if self._timed else now))


def _inputs(args: argparse.Namespace) -> tuple[list[Source], str | None]:
    """The files that are to be read, and the name of the pipe."""
    if any(map(is_pipe, args.files[:-1])):
        raise ValueError(
            "--live follows one pipe, after any files; join the pipes and name it last"
        )
    if "-" in args.files and sys.stdin is None:
        raise ValueError("standard input is closed; name a file instead of -")
    pipe = args.files[-1] if is_pipe(args.files[-1]) else None
    files = args.files[:-1] if pipe else args.files
    # Once logs have rotated, no name or checksum tells which of their rows came through the pipe.
    if files and args.state and has_counts(args.state):
        check_outputs(args, files)
        reason = f"--state {args.state} has counts, and files only start a new state"
        if pipe is None:
            raise ValueError(f"{reason}; to add rows that are new, pipe them in")
        print_note(f"{reason}, so only the pipe is read")
        return [], pipe
    sources = find_sources(files, print_note)
    check_outputs(args, [source.path for source in sources])
    if pipe is None:
        tail = f"tail -n {0 if args.state else '+1'} -F FILE"
        print_note(f"a file is read once; to follow it, use {tail} | beam-robust ... -")
    return sources, pipe


def _read(args: argparse.Namespace, sources: list[Source], pipe: str | None) -> Iterator[Any]:
    layout = layout_of(args)
    for source in sources:
        yield from Reader(source, layout).read(Split(source))
    yield _FILES_END
    if pipe == "-":
        yield from read_pipe(sys.stdin.fileno(), layout)
    elif pipe:
        with open(pipe, "rb", buffering=0) as opened:
            yield from read_pipe(opened.fileno(), layout, pipe)


class _Account:
    """Tells of assumptions and of the first bad rows as they come, and sums up at the end."""

    def __init__(self) -> None:
        self._total = Receipt()

    @property
    def rows(self) -> int:
        return self._total.rows

    @property
    def skipped(self) -> int:
        return self._total.skipped

    def add(self, receipt: Receipt) -> None:
        for note in receipt.notes:
            print_note(note)
        for row in receipt.first_skipped[: max(BAD_ROWS_NAMED - self._total.skipped, 0)]:
            say(f"skipped {printable(row)}")
        self._total += receipt

    def close(self) -> None:
        self._total.check()
        print_receipts([replace(self._total, notes=[], first_skipped=[])])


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
