"""Access logs of Apache and nginx, in the common and the combined format.

    client ident user [time] "request" status bytes "referrer" "agent"

The client chooses the user, the request, the referrer and the agent. So a row ends only at a line
feed, fields are found by the quotes that the server leaves unescaped, and no value is refused.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from beam_robust.files.reading.cells import Cells, Problems, shared_error
from beam_robust.files.reading.chunks import Chunk
from beam_robust.files.reading.columns import Wanted

NAMES = ["client", "user", "time", "method", "path", "status", "bytes", "referrer", "agent"]
# As spaces number the fields of a line. The time is the fourth and the fifth.
_NUMBERED = {
    "1": "client",
    "2": "ident",
    "3": "user",
    "4": "time",
    "6": "request",
    "7": "status",
    "8": "bytes",
    "9": "referrer",
    "10": "agent",
}
_TIME = rb' \[[^][]{8,24}\d:\d\d[^][]{0,16}\] "'
_START = re.compile(
    rb'\0*+(?:[^ :]++:\d++ )?[\w.:%-]++(?:, \S++)*+ (?:- (?:\\.|""|[^"\\])*?|\S++ \S++)' + _TIME
)
_REQUEST = re.compile(_TIME + rb'[^"]*+" \d{3} ')


class AccessLog:
    """Parses chunks of one request a line."""

    def __init__(self, wanted: Wanted, note: Callable[[str], None]) -> None:
        names = [*NAMES, *_NUMBERED] if _names_numbers(wanted) else NAMES
        found = wanted.find(names)
        self._fields = {
            role: _NUMBERED.get(names[at], names[at]) for role, at in found.positions.items()
        }
        self.columns = replace(found, names=found.names | self._fields)
        if names is not NAMES:
            note(f"this is an access log; its columns also go by the names {', '.join(NAMES)}")

    def whole_rows(self, lines: bytes) -> int:
        return lines.rfind(b"\n") + 1

    def parse_quickly(self, chunk: Chunk) -> Cells | None:
        """The cells, or None if some row is bad."""
        [cells], problems = self.parse_slowly(chunk)
        return None if problems else cells

    def parse_slowly(self, chunk: Chunk) -> tuple[list[Cells], Problems]:
        """The cells of the sound rows, and what is wrong with the others."""
        from beam_robust.files.reading import log_scanner as scanner  # Numba is slow to import.

        data = np.frombuffer(chunk.data, np.uint8)
        spans, states = scanner.scan(data)
        needs_agent = {"referrer", "agent"} & set(self._fields.values())
        sound = (states == scanner.COMBINED) | ((states == scanner.COMMON) & (not needs_agent))
        problems: Problems = {
            chunk.line + int(row): shared_error(scanner.FAULTS[states[row]])
            for row in np.flatnonzero(~sound & (states != scanner.NO_ROW))
        }
        rows = np.flatnonzero(sound)
        columns = {
            role: _as_text(scanner.column(data, spans, rows, name))
            for role, name in self._fields.items()
        }
        return [Cells(columns, chunk.line + rows)], problems


def is_access_log(lines: list[bytes], wanted: Wanted) -> bool:
    """Whether to read these first lines as a log. Options may ask for plain fields instead."""
    layout = wanted.layout
    if layout.delimiter not in (None, " ") or layout.header_line:
        return False
    matches = [bool(_START.match(line)) for line in lines if _is_row(line)]
    if not matches or 2 * sum(matches) < len(matches):
        return False
    has_columns = wanted.count_in([*NAMES, *_NUMBERED]) is not None
    if layout.delimiter:
        return has_columns and (layout.quotes or not _names_numbers(wanted))
    return has_columns or matches[0]


def resembles_access_log(lines: list[bytes]) -> bool:
    """Whether the first line, which a table would give to its header, holds a request."""
    return _REQUEST.search(next(filter(_is_row, lines), b"")) is not None


def _is_row(line: bytes) -> bool:
    return bool(line.strip()) and not line.startswith(b"==> ")


def _names_numbers(wanted: Wanted) -> bool:
    return wanted.count_in(NAMES) is None and wanted.count_in([*NAMES, *_NUMBERED]) is not None


def _as_text(column: pa.Array) -> pa.Array:
    """Bytes that are no UTF-8 are written as the servers write those that they escape."""
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        values = column.dictionary_encode()
        texts = [value.decode(errors="backslashreplace") for value in values.dictionary.to_pylist()]
        return pa.array(texts, pa.string()).take(values.indices)
