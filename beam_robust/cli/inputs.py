"""The flags that say what to read, for every command that reads files of updates."""

from __future__ import annotations

import argparse
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any, BinaryIO

from beam_robust.cli.messages import print_note, say
from beam_robust.files.reading.layout import Layout, LiveLayout
from beam_robust.files.reading.listing import is_marker
from beam_robust.files.text import printable

if TYPE_CHECKING:
    import pyarrow as pa

    from beam_robust.files.reading.receipts import Receipt
    from beam_robust.files.reading.sources import Source


class _Column(argparse.Action):
    """The last of several uses of a flag wins, as everywhere, but not silently."""

    def __call__(
        self, _: Any, args: argparse.Namespace, name: Any, flag: str | None = None
    ) -> None:
        if (earlier := getattr(args, self.dest)) not in (None, name):
            both = shlex.quote(f"{earlier},{name}")
            hint = f"; {flag} {both} takes both together" if self.dest in ("key", "by") else ""
            print_note(f"{flag} is given twice, so only {name} is read{hint}")
        setattr(args, self.dest, name)


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV, TSV, JSON Lines, Parquet or an access log, also gzip or zstd; a folder; a glob; "
        "- for standard input",
    )
    add(
        "--key",
        action=_Column,
        required=True,
        metavar="COL",
        help="the column of things to count; a,b counts pairs",
    )
    add(
        "--delta",
        action=_Column,
        metavar="COL",
        help="the column of amounts, negative to delete (default: 1 a row)",
    )
    add(
        "--op",
        action=_Column,
        metavar="COL",
        help="the column that says insert or delete; op for Debezium's events",
    )
    add("--time", action=_Column, metavar="COL", help="the column of times; date,time joins two")
    add("--by", action=_Column, metavar="COL", help="answer apart for each value of this column")
    add(
        "--where",
        action="append",
        metavar="TEST",
        help="count only rows like 'status>=400', with = != < <= > >= or ~; repeat it for 'and'",
    )
    add("--pattern", metavar="REGEX", help="for other logs: each (?P<name>...) is a column")
    add("--scale", type=int, default=1, metavar="N", help="multiply amounts: 100 counts cents")
    add("--skip-bad-rows", action="store_true", help="count unreadable rows instead of stopping")

    add = parser.add_argument_group("spelling (found out from the file unless given)").add_argument
    add("--encoding", metavar="NAME", help="such as cp1252 (default: UTF-8, or as marked)")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="such as ';', tab or space")
    add("--no-header", dest="header", action="store_false", help="the columns are called 1, 2, 3")
    add("--header-line", type=int, metavar="N", help="the line that names the columns")
    add("--no-quotes", dest="quotes", action="store_false", help='" is an ordinary character')
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=["dmy", "mdy"], help="for dates like 03/04/2024")
    add("--time-format", metavar="FORMAT", help="s, ms, us, ns, days, excel, or as in strptime")
    add("--timezone", default="UTC", metavar="ZONE", help="of times that name none (default: UTC)")
    add("--clock-change", choices=["first", "second"], help="for a local time that comes twice")
    add("--text-keys", action="store_true", help='count the number 7 and the text "7" as one key')
    add("--whole-rows", action="store_true", help="the tables have REPLICA IDENTITY FULL")


def layout_of(args: argparse.Namespace) -> Layout:
    kind = LiveLayout if getattr(args, "live", False) else Layout
    names = {field.name for field in fields(Layout)}
    return kind(**{name: value for name, value in vars(args).items() if name in names})


def is_pipe(path: str) -> bool:
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return special or path == "-"


@contextmanager
def open_sources(patterns: list[str]) -> Iterator[list[Source]]:
    """The named files. Pipes are copied to disk first, since a file is read more than once."""
    from beam_robust.files.reading.sources import Source, find_sources

    with tempfile.TemporaryDirectory(prefix="beam-robust-") as folder:
        sources: list[Source] = []

        def spool(pipe: BinaryIO, name: str) -> None:
            with open(os.path.join(folder, str(len(sources))), "wb") as copy:
                shutil.copyfileobj(pipe, copy)
                sources.append(Source(copy.name, name, copy.tell()))

        patterns = [pattern for pattern in patterns if not is_marker(pattern)] or patterns
        # Files are listed together, so that one with several names is read once.
        sources += find_sources([name for name in patterns if not is_pipe(name)], print_note)
        for name in filter(is_pipe, patterns):
            if name != "-":
                with open(name, "rb") as pipe:
                    spool(pipe, name)
            elif sys.stdin is None:
                raise ValueError("standard input is closed; name a file instead of -")
            else:
                spool(sys.stdin.buffer, "standard input")
        if not any(source.size for source in sources):
            raise ValueError(f"{sources[0].name}: the file is empty")
        yield sources


def read_batches(args: argparse.Namespace) -> Iterator[pa.RecordBatch]:
    """All updates in the order of the files, without a pipeline."""
    from beam_robust.files.reading import reader

    receipts: list[Receipt] = []
    layout = layout_of(args)
    with open_sources(args.files) as sources:
        yield from reader.read_batches(sources, layout, receipts.append)
    print_receipts(receipts)


def print_receipts(receipts: list[Receipt]) -> None:
    """Tell the user what was assumed and what was left out. Fails if every row was bad."""
    from beam_robust.files.reading.receipts import Receipt

    total = sum(receipts, Receipt())
    for note in total.notes:
        print_note(note)
    total.check()
    if total.unmatched:
        print_note(f"lines that do not match --pattern were left out: {total.unmatched:,}")
    if total.skipped:
        for row in [
            *total.first_skipped,
            f"{total.skipped:,} of {total.skipped + total.rows:,} rows",
        ]:
            say(f"skipped {printable(row)}")
    elif not total.rows:
        print_note("no row meets --where" if total.excluded else "the input has no rows")


def _delimiter(text: str) -> str:
    return {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)
