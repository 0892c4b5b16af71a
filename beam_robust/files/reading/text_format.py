"""From lines of text to updates, for files and for pipes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from beam_robust.files.reading.access_log import AccessLog, is_access_log, resembles_access_log
from beam_robust.files.reading.cells import UNDECODED, Cells
from beam_robust.files.reading.chunks import Chunk, Cutter
from beam_robust.files.reading.columns import Wanted
from beam_robust.files.reading.conversion import Converter
from beam_robust.files.reading.delimited import Delimited
from beam_robust.files.reading.header import find_header
from beam_robust.files.reading.json_lines import JsonLines
from beam_robust.files.reading.layout import LINES_SEARCHED
from beam_robust.files.reading.pattern import Pattern
from beam_robust.files.reading.splits import Portion

_OTHER_LOG = (
    "this looks like an access log, but in neither the common nor the combined format; "
    r"describe its lines, as in --pattern '(^|[ ,:])(?P<client>[\d.]{7,15}|[\da-f:]{3,})(:\d+)?"
    r" - \S+ \[(?P<time>[^]]+)\]'"
)


class TextFormat:
    """Tells the format from the first lines, and fails if the wanted columns are not there.

    Args:
        lines: The first lines, in UTF-8.
        name: The name of the file, whose ending may tell the format.
        wanted: What to read.
        note: Takes what was assumed.
        evidence: Gives the chunks that settle a doubt, such as the order of day and month.
    """

    def __init__(
        self,
        lines: list[bytes],
        name: str,
        wanted: Wanted,
        note: Callable[[str], None],
        evidence: Callable[[], Iterator[Chunk]],
    ) -> None:
        self._header_lines = 0
        self._evidence = evidence
        self._parser: AccessLog | Delimited | JsonLines | Pattern
        layout, top = wanted.layout, b"".join(lines)
        if b"\0" in top[:2]:
            raise ValueError(
                "this is not text in UTF-8; for UTF-16 without a byte-order mark pass "
                "--encoding utf-16-le, and save UTF-32 as UTF-8"
            )
        if layout.pattern is not None:
            self._parser = Pattern(layout.pattern, wanted)
        elif not top.strip():
            raise ValueError(f"the first {LINES_SEARCHED} lines are empty; remove them")
        elif is_access_log(top.split(b"\n"), wanted):
            self._parser = AccessLog(wanted)
            if (layout.time_format or "").startswith("["):  # It would leave out the log's zone.
                layout = replace(layout, time_format=None)
        else:
            try:
                is_json = _is_json(top.lstrip(), name)
                self._parser = (JsonLines if is_json else self._delimited)(lines, wanted, note)
            except ValueError as error:
                if layout.delimiter is None and resembles_access_log(lines):
                    raise ValueError(_OTHER_LOG) from None
                bad = (
                    n
                    for n, line in enumerate(lines, 1)
                    if "\ufffd" in line.decode(errors="replace")
                )
                hint = next((f"; line {number} {UNDECODED}" for number in bad), "")
                raise ValueError(f"{error}{hint}") from None
        self.converter = Converter(
            layout,
            self._parser.columns,
            self._all_cells,
            note,
            empty_is_missing=isinstance(self._parser, Delimited),
            shorten_keys=isinstance(self._parser, AccessLog | Pattern),
        )

    def cutter(self, line: int) -> Cutter:
        """For the rows from `line` on. From the first line on, it drops the header."""
        return Cutter(line, self._parser.whole_rows, self._header_lines if line == 1 else 0)

    def read(self, chunk: Chunk, stored_bytes: int) -> Portion:
        if cells := self._parser.parse_quickly(chunk):
            portion = self.converter.convert([cells], {}, stored_bytes)
            if not portion.problems:
                return portion
        return self.converter.convert(*self._parser.parse_slowly(chunk), stored_bytes)

    def _delimited(
        self, lines: list[bytes], wanted: Wanted, note: Callable[[str], None]
    ) -> Delimited:
        header = find_header([line.decode(errors="replace") for line in lines], wanted, note)
        if any("\0" in name for name in header.names):
            raise ValueError("this is not CSV, TSV, JSON Lines or Parquet; export it as one")
        self._header_lines = header.lines
        return Delimited(header, wanted)

    def _all_cells(self) -> Iterator[Cells]:
        for chunk in self._evidence():
            cells = self._parser.parse_quickly(chunk)
            yield from [cells] if cells else self._parser.parse_slowly(chunk)[0]


def _is_json(top: bytes, name: str) -> bool:
    if named := re.search(r"\.(csv|tsv|json|jsonl|ndjson)(\.\w+)?$", name.lower()):
        return "json" in named[1]
    return re.match(rb"(null\s+)*+(\[\s*)?\{", top) is not None
