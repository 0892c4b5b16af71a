"""From lines of text to updates, for files and for pipes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from beam_robust.files.reading.access_log import AccessLog, is_access_log, resembles_access_log
from beam_robust.files.reading.cells import Cells
from beam_robust.files.reading.chunks import Chunk
from beam_robust.files.reading.columns import Wanted
from beam_robust.files.reading.conversion import Converter
from beam_robust.files.reading.delimited import Delimited
from beam_robust.files.reading.header import find_header
from beam_robust.files.reading.json_lines import JsonLines
from beam_robust.files.reading.layout import LINES_SEARCHED
from beam_robust.files.reading.splits import Portion

_FIRST_LINES = re.compile(rb"(?:[^\r\n]*+(?:\r\n?|\n|\Z)){0,%d}" % LINES_SEARCHED)
_OTHER_LOG = (
    "this looks like an access log, but in neither the common nor the combined format; "
    "cut off what stands before the client's address"
)


class TextFormat:
    """Tells the format from the first lines, and fails if the wanted columns are not there.

    Args:
        lines: The first lines, not all of them empty.
        name: The name of the file, whose ending may tell the format.
        wanted: What to read.
        note: Takes what was assumed.
        decode: Turns lines into UTF-8.
        evidence: Gives the chunks that settle a doubt, such as the order of day and month.
    """

    def __init__(
        self,
        lines: list[bytes],
        name: str,
        wanted: Wanted,
        note: Callable[[str], None],
        decode: Callable[[bytes], bytes],
        evidence: Callable[[], Iterator[Chunk]],
    ) -> None:
        self.header_lines = 0
        self._decode = decode
        self._evidence = evidence
        self._parser: AccessLog | Delimited | JsonLines
        layout = wanted.layout
        if is_access_log(b"".join(lines).split(b"\n"), wanted):
            self._parser = AccessLog(wanted, note)
            if layout.encoding is None:
                self._decode = bytes  # A guess could be steered by one client.
            if (layout.time_format or "").startswith("["):  # It would leave out the log's zone.
                layout = replace(layout, time_format=None)
        elif _is_json(b"".join(lines).lstrip(), name):
            self._parser = JsonLines(list(map(decode, lines)), wanted, note)
        else:
            self._parser = self._delimited(lines, wanted, note)
        self.whole_rows = self._parser.whole_rows
        self.converter = Converter(
            layout,
            self._parser.columns,
            self._all_cells,
            note,
            empty_is_missing=isinstance(self._parser, Delimited),
            shorten_keys=isinstance(self._parser, AccessLog),
        )

    def read(self, chunk: Chunk, stored_bytes: int) -> Portion:
        chunk = replace(chunk, data=self._decode(chunk.data))
        if cells := self._parser.parse_quickly(chunk):
            batches, wrong = self.converter.convert(cells)
            if not wrong:
                return Portion(batches, {}, stored_bytes)
        groups, problems = self._parser.parse_slowly(chunk)
        batches = []
        for cells in groups:
            converted, wrong = self.converter.convert(cells)
            batches += converted
            problems |= {int(cells.lines[index]): error for index, error in wrong.items()}
        return Portion(batches, problems, stored_bytes)

    def _delimited(
        self, lines: list[bytes], wanted: Wanted, note: Callable[[str], None]
    ) -> Delimited:
        try:
            text = [self._decode(line).decode("utf-8", "replace") for line in lines]
            header = find_header(text, wanted, note)
            if any("\0" in name for name in header.names):
                raise ValueError("this is not CSV, TSV, JSON Lines or Parquet; export it as one")
            self.header_lines = header.lines
            return Delimited(header, wanted, note)
        except ValueError:
            if wanted.layout.delimiter is None and resembles_access_log(lines):
                raise ValueError(_OTHER_LOG) from None
            raise

    def _all_cells(self) -> Iterator[Cells]:
        for chunk in self._evidence():
            chunk = replace(chunk, data=self._decode(chunk.data))
            cells = self._parser.parse_quickly(chunk)
            yield from [cells] if cells else self._parser.parse_slowly(chunk)[0]


def first_lines(data: bytes) -> list[bytes]:
    """The lines in which a header is sought."""
    top = _FIRST_LINES.match(data)
    return top[0].splitlines(keepends=True) if top else []


def _is_json(top: bytes, name: str) -> bool:
    if named := re.search(r"\.(csv|tsv|json|jsonl|ndjson)(\.\w+)?$", name.lower()):
        return "json" in named[1]
    return re.match(rb"(null\s+)*+(\[\s*)?\{", top) is not None
