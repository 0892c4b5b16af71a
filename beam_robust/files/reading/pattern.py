"""Lines whose columns are the named groups of a regular expression.

Arrow matches them with RE2, whose time grows only linearly with the length of a line.
"""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.cells import Cells, Problems, mask
from beam_robust.files.reading.chunks import Chunk
from beam_robust.files.reading.columns import Wanted

MAX_PATTERN = 2000  # Characters.
# The opening of a group that captures, and the parts in which a bracket opens none.
_GROUP = re.compile(
    r"\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^]])*+\]"
    r"|(?P<opens>\((?:\?P?<(?P<name>\w+)>|(?!\?)))",
    re.DOTALL,
)


class Pattern:
    """Parses chunks of lines. A line that does not match is no row."""

    def __init__(self, pattern: str, wanted: Wanted) -> None:
        check_pattern(pattern, "--pattern")
        if not (names := [part["name"] for part in _GROUP.finditer(pattern) if part["name"]]):
            raise ValueError(r"--pattern names no column; write one like (?P<client>\S+)")
        self.columns = wanted.find(names)
        self._names = {role: names[at] for role, at in self.columns.positions.items()}
        self._pattern = _capturing(pattern, list(self._names.values()))

    def whole_rows(self, lines: bytes) -> int:
        return lines.rfind(b"\n") + 1

    def parse_quickly(self, chunk: Chunk) -> Cells:
        # As in an access log, only a line feed ends a line, and no bytes stop the run.
        data = chunk.data.decode(errors="backslashreplace").encode()
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
        offsets = np.r_[0, ends, len(data)].astype(np.int32)
        lines = pa.StringArray.from_buffers(len(ends) + 1, *map(pa.py_buffer, (offsets, data)))
        lines = pc.ascii_rtrim(lines, "\r\n")
        groups = pc.extract_regex(lines, self._pattern)
        filled, matched = mask(pc.not_equal(lines, "")), mask(groups.is_valid())
        rows = np.flatnonzero(filled & matched)
        columns = {role: groups.field(name).take(rows) for role, name in self._names.items()}
        return Cells(columns, chunk.line + rows, unmatched=int((filled & ~matched).sum()))

    def parse_slowly(self, chunk: Chunk) -> tuple[list[Cells], Problems]:
        return [self.parse_quickly(chunk)], {}


def check_pattern(pattern: str, flag: str) -> None:
    if len(pattern) > MAX_PATTERN:
        raise ValueError(f"{flag} is longer than the limit of {MAX_PATTERN:,} characters")
    try:
        pc.match_substring_regex(pa.array([""]), _capturing(pattern, []))
    except pa.ArrowInvalid as error:
        raise ValueError(f"{flag} is not in the syntax of RE2: {error}") from None


def _capturing(pattern: str, names: list[str]) -> str:
    """With no groups but `names`. Arrow refuses one without a name, and each costs time."""

    def rewrite(part: re.Match[str]) -> str:
        if not part["opens"]:
            return part[0]
        return f"(?P<{part['name']}>" if part["name"] in names else "(?:"

    return _GROUP.sub(rewrite, pattern)
