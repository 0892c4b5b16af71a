"""Access logs of Apache and nginx, in the common and the combined format.

    client ident user [time] "request" status bytes "referrer" "agent" "forwarded"

The client chooses the user, the request, the referrer and the agent. So a row ends only at a line
feed, fields are found by the quotes that the server leaves unescaped, and no value is refused.
"""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.cells import Cells, Misread, Problems, mask, shared_error, text_bytes
from beam_robust.files.reading.chunks import Chunk
from beam_robust.files.reading.columns import Wanted

NAMES = ["client", "user", "time", "method", "path", "status", "bytes", "referrer", "agent"]
NAMES += ["forwarded"]
# As spaces number the fields of a line. The time is the fourth and the fifth.
_FIELDS = ["client", "ident", "user", "time", "", "request", *NAMES[5:]]
_NUMBERED = {str(number): name for number, name in enumerate(_FIELDS, 1) if name}
_TIME = rb' \[[^][]{8,24}\d:\d\d[^][]{0,16}\] "'
_START = re.compile(
    rb"(?:[^ :]++:\d++ )?(?:[^, ]++, |[\d.]{7,15},)*+[][\w.:%-]++ "
    rb'(?:- (?:\\.|""|[^"\\])*?|[^ .:]++ \S++)' + _TIME
)
_REQUEST = re.compile(_TIME + rb'[^"]*+" \d{3} ')
# An address or a host's name, without its port. Before it may stand the host and port of Apache's
# vhost_combined, or a list, of which only the last item is not the client's own claim.
_ADDRESS = (
    r"(?s)^(?:[^ :]+:\d+ |.*, *)?(?:(?:\[([\w:.%]+)\]|(::ffff:[\d.]{7,}|[\w.-]+))(?::\d+)?"
    r"|([[:xdigit:]]*:[[:xdigit:]]*:[[:xdigit:]:.]*(?:%\w+)?|unix:))$"
)
_NO_ADDRESS = Misread("something stands before the client; describe the line with --pattern")


class AccessLog:
    """Parses chunks of one request a line."""

    def __init__(self, wanted: Wanted) -> None:
        names = [*NAMES, *_NUMBERED] if _names_numbers(wanted) else NAMES
        found = wanted.find(names)
        self._fields = {
            role: _NUMBERED.get(names[at], names[at]) for role, at in found.positions.items()
        }
        self.columns = replace(found, names=found.names | self._fields)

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
        least = max(scanner.NEEDED.get(name, scanner.COMMON) for name in self._fields.values())
        sound = states >= least
        problems: Problems = {
            chunk.line + int(row): shared_error(scanner.FAULTS[states[row]])
            for row in np.flatnonzero(~sound & (states != scanner.NO_ROW))
        }
        rows = np.flatnonzero(sound)
        columns = {
            role: _as_text(scanner.column(data, spans, rows, name))
            for role, name in self._fields.items()
        }
        cells, sound = Cells(columns, chunk.line + rows), np.ones(len(rows), bool)
        for role, name in self._fields.items():
            if name in ("client", "forwarded"):
                columns[role], are_addresses = _addresses(columns[role])
                sound &= are_addresses | (name == "forwarded")
        return [cells.where(sound)], problems | cells.blame(~sound, _NO_ADDRESS)


def is_access_log(lines: list[bytes], wanted: Wanted) -> bool:
    """Whether to read these first lines as a log. Options may ask for plain fields instead."""
    layout = wanted.layout
    if layout.delimiter not in (None, " ") or layout.header_line:
        return False
    rows = list(filter(_is_row, lines))
    others = [row for row in rows if not _START.match(row)]
    if len(others) == len(rows):
        return False
    # A table's header stands above all requests. With a slash, it is rather part of one.
    above = takewhile(lambda row: not _START.match(row), rows)
    names = (
        re.split(r'[\s,;|"]+', row.decode(errors="replace")) for row in above if b"/" not in row
    )
    if layout.header and any(map(wanted.count_in, names)):
        return False
    if wanted.count_in(NAMES) is not None:  # Other messages may be mixed in, as by Docker.
        return True
    if 2 * len(others) > len(rows):
        return False
    if layout.delimiter:
        return layout.quotes and _names_numbers(wanted)
    return _names_numbers(wanted) or rows[0] not in others


def resembles_access_log(lines: list[bytes]) -> bool:
    """Whether the first line, which a table would give to its header, holds a request."""
    return _REQUEST.search(next(filter(_is_row, lines), b"")) is not None


def _is_row(line: bytes) -> bool:
    return bool(line.strip()) and not line.startswith(b"==> ")


def _names_numbers(wanted: Wanted) -> bool:
    return wanted.count_in(NAMES) is None and wanted.count_in([*NAMES, *_NUMBERED]) is not None


def _addresses(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The address in each value, and whether it has one."""
    if (text_bytes(column) - np.uint8(ord(".")) <= ord("9") - ord(".")).all():  # Plain IPv4.
        return column, np.ones(len(column), bool)
    values = column.dictionary_encode()
    found = pc.match_substring_regex(values.dictionary, _ADDRESS)
    addresses = pc.replace_substring_regex(values.dictionary, _ADDRESS, r"\1\2\3")
    return addresses.take(values.indices), mask(found.take(values.indices))


def _as_text(column: pa.Array) -> pa.Array:
    """Bytes that are no UTF-8 are written as the servers write those that they escape."""
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        values = column.dictionary_encode()
        texts = [value.decode(errors="backslashreplace") for value in values.dictionary.to_pylist()]
        return pa.array(texts, pa.string()).take(values.indices)
