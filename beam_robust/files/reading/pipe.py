"""Reading a pipe that is still open: each line is read as soon as it is whole."""

from __future__ import annotations

import math
import os
import select
import time
from collections.abc import Iterator

import pyarrow as pa

from beam_robust.files.reading.access_log import is_access_log
from beam_robust.files.reading.chunks import MAX_LINE_BYTES, Chunk, Cutter, Decoder, first_lines
from beam_robust.files.reading.columns import Wanted
from beam_robust.files.reading.layout import LINES_SEARCHED, Layout
from beam_robust.files.reading.receipts import Account, Receipt
from beam_robust.files.reading.sources import SIGNATURE_BYTES, compression_of, is_parquet
from beam_robust.files.reading.text_format import TextFormat

PATIENCE = 3.0  # Seconds for which lines are held back before a note says why.


class PipeReader:
    """Turns the bytes of a pipe, however they are cut, into batches and receipts.

    A pipe cannot be read twice, so a doubt, such as the order of day and month, is settled by the
    rows that have come so far.

    >>> reader = PipeReader(Layout(key="item"))
    >>> receipt, batch = reader.feed(b"item,shop\\ntea,east\\nja")
    >>> batch.to_pydict(), receipt.rows
    ({'key': ['tea']}, 1)
    """

    def __init__(self, layout: Layout, name: str = "standard input") -> None:
        self.waiting: str | None = None  # Why whole lines are held back.
        self._wanted = Wanted(layout)
        self._name = name
        self._account = Account(name, layout.skip_bad_rows)
        self._start = b""  # As it came, to tell what is no text.
        self._top = b""  # Until it tells the format.
        self._decode = Decoder(layout.encoding)
        self._format: TextFormat | None = None
        self._cutter = Cutter(1, len)
        self._chunk = Chunk(b"", 1, last=False)

    def feed(self, block: bytes) -> Iterator[pa.RecordBatch | Receipt]:
        """What the rows hold that `block` completes. An empty block ends the input."""
        with self._account.naming_errors():
            if self._format is None:
                self._start += block[: SIGNATURE_BYTES - len(self._start)]
                if is_parquet(self._start):
                    raise ValueError("Parquet can be read only when complete; leave --live out")
                if compression := compression_of(self._start):
                    raise ValueError(f"this is compressed with {compression}; unpack it first")
            chunk = self._cutter.cut(self._decode(block), last=not block)
            if self._format is None and (chunk or not block):
                self._top += chunk.data if chunk else b""
                chunk = self._begin(last=not block)
            if self._format and chunk:
                self._chunk = chunk
                self._format.converter.reopen_doubts()
                yield from self._account.results(self._format.read(chunk, len(chunk.data)), "line")
            if self._format:
                opened = f"line {self._cutter.line:,} opens a quote that is not closed yet"
                self.waiting = f"{self._name}: {opened}" if b"\n" in self._cutter.rest else None
        yield from self._account.new_notes()

    def _begin(self, last: bool) -> Chunk | None:
        """Look for the header in all lines so far. Returns the rows below it, once it is found."""
        lines = first_lines(self._top, LINES_SEARCHED)
        searched = len(lines) == LINES_SEARCHED or len(self._top) > MAX_LINE_BYTES
        # Under a header such as "#Fields:", only the first row shows the delimiter.
        comments_only = all(line.startswith(b"#") or line.isspace() for line in lines)
        if (last and not self._top.strip()) or (comments_only and not (last or searched)):
            return None
        try:
            self._format = TextFormat(
                lines, self._name, self._wanted, self._account.note, lambda: iter([self._chunk])
            )
        except ValueError as error:
            if (
                last
                or searched
                or self._wanted.layout.pattern
                or is_access_log(lines, self._wanted)
            ):
                raise
            self._account.notes.clear()  # They were about a header that was not taken.
            self.waiting = f"{self._name}: no row is read yet: {error}"
            return None
        rows, self._top = self._top + self._cutter.rest, b""
        self._cutter = self._format.cutter(1)
        return self._cutter.cut(rows, last)


def read_pipe(
    descriptor: int, layout: Layout, name: str = "standard input"
) -> Iterator[pa.RecordBatch | Receipt]:
    """Batches and receipts as the lines arrive, up to the end of the input."""
    reader = PipeReader(layout, name)
    held_since: float | None = None
    while True:
        if reader.waiting is None:
            held_since = None
        elif held_since != math.inf:
            held_since = held_since or time.monotonic()
            left = held_since + PATIENCE - time.monotonic()
            if left <= 0 or not select.select([descriptor], [], [], left)[0]:
                held_since = math.inf
                yield Receipt(notes=[reader.waiting])
        yield from reader.feed(block := os.read(descriptor, MAX_LINE_BYTES))
        if not block:
            return
