"""A file of text: its encoding, its first lines and its splits."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import BinaryIO

from beam_robust.files.reading.charsets import Decoder
from beam_robust.files.reading.chunks import Chunk, cut, read_blocks
from beam_robust.files.reading.columns import Wanted
from beam_robust.files.reading.layout import LINES_SEARCHED
from beam_robust.files.reading.sources import Source
from beam_robust.files.reading.splits import Portion, Split
from beam_robust.files.reading.text_format import TextFormat, first_lines

SPLIT_BYTES = 32 * 2**20  # About a second of work, next to which opening a file costs little.


class TextFile:
    """Opening it reads the first lines, and fails if the wanted columns are not there."""

    place = "line"

    def __init__(self, source: Source, wanted: Wanted, note: Callable[[str], None]) -> None:
        self._source = source
        with source.open() as (stream, _):
            start = stream.read(8)
        self._decoder = Decoder(start, wanted.layout.encoding, self._undecoded, note)
        with source.open() as (stream, _):
            chunk = next(cut(self._blocks(stream), 1, len), None)
        lines = first_lines(chunk.data if chunk else b"")
        self._format: TextFormat | None = None
        self._skipped_bytes = 0
        if lines and lines[0].startswith(codecs.BOM_UTF8):
            lines[0] = lines[0].removeprefix(codecs.BOM_UTF8)
            self._skipped_bytes = len(codecs.BOM_UTF8)
        if any(map(bytes.strip, lines)):
            self._format = TextFormat(
                lines, source.name, wanted, note, self._decoder.decode, self._all_chunks
            )
            self._skipped_bytes += sum(map(len, lines[: self._format.header_lines]))
        else:
            self._refuse_if_more_follows()
            note("the file is empty")

    def splits(self) -> Iterator[Split]:
        """Only a pass through the file can tell a row's end from a line break inside quotes."""
        split = Split(self._source)
        if self._source.size > SPLIT_BYTES and not (
            self._decoder.before_cutting or self._source.compression()
        ):
            end = self._skipped_bytes
            for chunk, _ in self._chunks(split):
                if end - split.start >= SPLIT_BYTES:
                    yield replace(split, stop=end)
                    split = Split(self._source, start=end, line=chunk.line)
                end += len(chunk.data)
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
        with self._source.open() as (stream, stored):
            if split.start:
                stream.seek(split.start)
            blocks = self._blocks(stream, split.stop and split.stop - split.start)
            line = split.line
            if not split.start:
                blocks = _without_first(self._skipped_bytes, blocks)
                line += self._format.header_lines
            for chunk in cut(blocks, line, self._format.whole_rows):
                yield replace(chunk, last=chunk.last and split.stop is None), stored.tell()

    def _blocks(self, stream: BinaryIO, size: int | None = None) -> Iterator[bytes]:
        transcode = self._decoder.transcoder()
        for block in read_blocks(stream, size):
            yield transcode(block)
        transcode(b"")

    def _undecoded(self) -> Iterator[bytes]:
        with self._source.open() as (stream, _):
            yield from (chunk.data for chunk in cut(read_blocks(stream), 1, len))

    def _refuse_if_more_follows(self) -> None:
        with self._source.open() as (stream, _):
            blocks = _without_first(self._skipped_bytes, self._blocks(stream))
            if any(block.strip() for block in blocks):
                raise ValueError(f"the first {LINES_SEARCHED} lines are empty; remove them")


def _without_first(size: int, blocks: Iterator[bytes]) -> Iterator[bytes]:
    for block in blocks:
        if len(block) > size:
            return chain([block[size:]], blocks)
        size -= len(block)
    return blocks
