"""Reading a pipe that is still open: each line is read as soon as it is whole."""

from __future__ import annotations

import codecs
import math
import os
import select
import time
from collections.abc import Callable, Iterator

import pyarrow as pa

from beam_robust.files.reading.access_log import is_access_log
from beam_robust.files.reading.charsets import Decoder
from beam_robust.files.reading.chunks import MAX_LINE_BYTES, Chunk, Cutter
from beam_robust.files.reading.columns import Wanted
from beam_robust.files.reading.layout import LINES_SEARCHED, Layout
from beam_robust.files.reading.receipts import Account, Receipt
from beam_robust.files.reading.sources import compression_of, is_parquet
from beam_robust.files.reading.text_format import TextFormat, first_lines

PATIENCE = 3.0  # Seconds for which lines are held back before a note says why.
_MARK_BYTES = 10  # Enough to tell an encoding or a compression.


class PipeReader:
    """Turns the bytes of a pipe, however they are cut, into batches and receipts.

    A pipe cannot be read twice, so a doubt, such as the order of day and month, is settled by the
    rows that have come so far.

    >>> reader = PipeReader(Layout(key="item"))
    >>> batch, receipt = reader.feed(b"item,shop\\ntea,east\\nja")
    >>> batch.to_pydict(), receipt.rows
    ({'key': ['tea']}, 1)
    """

    def __init__(self, layout: Layout, name: str = "standard input") -> None:
        self.waiting: str | None = None  # Why whole lines are held back.
        self._wanted = Wanted(layout)
        self._name = name
        self._account = Account(name, layout.skip_bad_rows)
        self._start = b""  # Until it tells the encoding.
        self._top = b""  # Until it tells the format.
        self._decoder: Decoder | None = None
        self._transcode: Callable[[bytes], bytes] = bytes
        self._format: TextFormat | None = None
        self._cutter = Cutter(1, len)
        self._chunk = Chunk(b"", 1, last=False)

    def feed(self, data: bytes) -> list[pa.RecordBatch | Receipt]:
        """What the rows hold that `data` completes."""
        starts = range(0, len(data), MAX_LINE_BYTES)
        return [result for at in starts for result in self._take(data[at : at + MAX_LINE_BYTES])]

    def close(self) -> list[pa.RecordBatch | Receipt]:
        """What is left at the end of the input."""
        return self._take(b"")

    def _take(self, block: bytes) -> list[pa.RecordBatch | Receipt]:
        results = []
        with self._account.naming_errors():
            chunk = self._cutter.cut(self._transcoded(block), last=not block)
            if self._format is None:
                chunk = self._begin(chunk, last=not block)
            if self._format and chunk:
                self._chunk = chunk
                self._format.converter.reopen_doubts()
                results = self._account.results(self._format.read(chunk, len(chunk.data)), "line")
            if self._format:
                opened = f"line {self._cutter.line:,} opens a quote that is not closed yet"
                self.waiting = f"{self._name}: {opened}" if self._cutter.holds_lines else None
        return [*results, *self._account.new_notes()]

    def _transcoded(self, block: bytes) -> bytes:
        if self._decoder is not None:
            return self._transcode(block)
        self._start += block
        if block and len(self._start) < _MARK_BYTES and not _holds_a_plain_line(self._start):
            return b""
        if is_parquet(self._start):
            raise ValueError("Parquet can be read only once it is complete; leave --live out")
        if compression := compression_of(self._start):
            raise ValueError(f"this is compressed with {compression}; unpack it first")
        self._decoder = Decoder(
            self._start, self._wanted.layout.encoding, self._undecoded, self._account.note
        )
        self._transcode = self._decoder.transcoder()
        return self._transcode(self._start)

    def _begin(self, chunk: Chunk | None, last: bool) -> Chunk | None:
        """Look for the header in all lines so far. Returns the rows below it, once it is found."""
        if chunk is None and not last:
            return None
        assert self._decoder
        self._top = (self._top + (chunk.data if chunk else b"")).removeprefix(codecs.BOM_UTF8)
        lines = first_lines(self._top)
        if not self._top.strip() and (last or len(lines) < LINES_SEARCHED):
            return None
        notes: list[str] = []
        try:
            if not any(map(bytes.strip, lines)):
                raise ValueError(f"the first {LINES_SEARCHED} lines are empty; remove them")
            self._format = TextFormat(
                lines,
                self._name,
                self._wanted,
                lambda note: self._account.note(note) if self._format else notes.append(note),
                self._decoder.decode,
                lambda: iter([self._chunk]),
            )
        except ValueError as error:
            searched = len(lines) == LINES_SEARCHED or len(self._top) > MAX_LINE_BYTES
            if last or searched or is_access_log(lines, self._wanted):
                raise
            self.waiting = f"{self._name}: no row is read yet: {error}"
            return None
        for note in notes:
            self._account.note(note)
        skipped = self._format.header_lines
        rows = self._top[sum(map(len, lines[:skipped])) :] + self._cutter.rest
        self._top, self._cutter = b"", Cutter(1 + skipped, self._format.whole_rows)
        return self._cutter.cut(rows, last)

    def _undecoded(self) -> Iterator[bytes]:
        return iter([self._top, self._chunk.data])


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
        if not (block := os.read(descriptor, MAX_LINE_BYTES)):
            yield from reader.close()
            return
        yield from reader.feed(block)


def _holds_a_plain_line(start: bytes) -> bool:
    return b"\n" in start and start.isascii() and b"\0" not in start
