"""A file of text: its encoding, its first lines and its splits."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterator
from dataclasses import replace

from beam_robust.files.reading.chunks import Chunk, Cutter, Decoder, first_lines
from beam_robust.files.reading.columns import Wanted
from beam_robust.files.reading.layout import LINES_SEARCHED
from beam_robust.files.reading.sources import Source
from beam_robust.files.reading.splits import Portion, Split
from beam_robust.files.reading.text_format import TextFormat

SPLIT_BYTES = 32 * 2**20  # About a second of work, next to which opening a file costs little.


class TextFile:
    """Opening it reads the first lines, and fails if the wanted columns are not there."""

    place = "line"

    def __init__(self, source: Source, wanted: Wanted, note: Callable[[str], None]) -> None:
        self._source = source
        self._encoding = wanted.layout.encoding
        self._format: TextFormat | None = None
        decoder = Decoder(self._encoding)
        with source.open() as (stream, _):
            chunks = Cutter(1, len).chunks(stream, decoder)
            top = next(chunks, Chunk(b"", 1, last=True)).data
            if not (top.strip() or any(chunk.data.strip() for chunk in chunks)):
                note("the file is empty")
                return
        self._is_utf8 = decoder.saw_utf8
        lines = first_lines(top, LINES_SEARCHED)
        self._format = TextFormat(lines, source.name, wanted, note, self._all_chunks)

    def splits(self) -> Iterator[Split]:
        """Only a pass through the file can tell a row's end from a line break inside quotes."""
        source, split = self._source, Split(self._source)
        if (
            self._format
            and self._is_utf8
            and source.size > SPLIT_BYTES
            and not source.compression()
        ):
            cutter = self._format.cutter(1)
            with source.open() as (stream, _):
                mark = stream.read(3)
            start = 3 if mark == codecs.BOM_UTF8 else 0
            with source.open(start) as (stream, _):
                for _ in cutter.chunks(stream, bytes):
                    end = start + cutter.taken - len(cutter.rest)
                    # Within an open quote, `rest` may have lost zeros that the file has.
                    if split.start + SPLIT_BYTES <= end < source.size and b"\n" not in cutter.rest:
                        yield replace(split, stop=end)
                        split = Split(source, start=end, line=cutter.line)
        yield split

    def read(self, split: Split) -> Iterator[Portion]:
        done = split.start
        for chunk, position in self._chunks(split):
            assert self._format
            yield self._format.read(chunk, position - done)
            done = position

    def _all_chunks(self) -> Iterator[Chunk]:
        return (chunk for chunk, _ in self._chunks(Split(self._source)))

    def _chunks(self, split: Split) -> Iterator[tuple[Chunk, int]]:
        """The rows of a split, and how far the stored file has been read."""
        if self._format is None:
            return
        decode = bytes if split.start else Decoder(self._encoding)  # Only UTF-8 is split.
        with self._source.open(split.start, split.stop) as (stream, stored):
            for chunk in self._format.cutter(split.line).chunks(stream, decode):
                yield replace(chunk, last=chunk.last and split.stop is None), stored.tell()
