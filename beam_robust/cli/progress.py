"""A progress bar on long runs. Workers may be other processes, so they report through a file."""

from __future__ import annotations

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_PATIENCE = 1.5  # Seconds before a run counts as long.
_REFRESH = 0.2


@contextmanager
def progress_bar(total_bytes: int) -> Iterator[str | None]:
    """Gives the file to `record` in, or None where nobody watches."""
    if not sys.stderr.isatty():
        yield None
        return
    finished = threading.Event()
    with tempfile.NamedTemporaryFile("r", prefix="beam-robust-") as log:
        painter = threading.Thread(target=_paint, args=(log, total_bytes, finished))
        painter.start()
        try:
            yield log.name
        finally:
            finished.set()
            painter.join()


def record(stored_bytes: int, rows: int, log: str) -> None:
    if os.path.exists(log):  # Not on another machine.
        with open(log, "a") as file:
            file.write(f"{stored_bytes} {rows}\n")


def _paint(log: TextIO, total_bytes: int, finished: threading.Event) -> None:
    if finished.wait(_PATIENCE):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)
        done = rows = 0
        while not finished.wait(_REFRESH):
            for entry in log.readlines():
                stored_bytes, more_rows = map(int, entry.split())
                done, rows = done + stored_bytes, rows + more_rows
            if rows:
                # Shares of a Parquet file are rounded down, and the clock stops at 100%.
                verb = "Summarising" if done > 0.999 * total_bytes else "Reading:"
                completed = min(done, 0.99 * total_bytes)
                text = f"{verb} {rows:,} rows"
                bar.update(task, description=text, completed=completed, total=total_bytes)
