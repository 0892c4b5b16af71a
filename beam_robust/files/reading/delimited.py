"""Rows of CSV and TSV: by Arrow where a chunk is regular, by the csv module where it is not."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from beam_robust.files.reading.cells import (
    UNDECODED,
    Cells,
    Misread,
    Problems,
    Unskippable,
    first_bytes,
    nested_column,
    shared_error,
)
from beam_robust.files.reading.chunks import Chunk, count_lines
from beam_robust.files.reading.columns import Wanted, fold
from beam_robust.files.reading.header import FIELDS, Header, split_rows
from beam_robust.files.reading.totals import may_end_in_total, total_label
from beam_robust.files.text import quote

_AROUND_NAMES = '\ufeff" '
_UNDECODED = re.compile("[\udc80-\udcff]")


class Delimited:
    """Parses the chunks that follow one header."""

    def __init__(self, header: Header, wanted: Wanted) -> None:
        self._header = header
        self._names = list(map(_name, header.names))
        self._layout = wanted.layout if header.quotes else replace(wanted.layout, quotes=False)
        # Many writers of these take quotes for plain text, so there a pair may hide rows.
        self._doubts_quotes = header.delimiter not in ",;"
        self.columns = wanted.find(header.names)
        self._positions = self.columns.positions

    def whole_rows(self, lines: bytes) -> int:
        """The length of the rows in `lines` that are surely complete: quotes can span lines."""
        if (whole := self._scan_quotes(lines)[0]) >= 0:
            return whole
        split = lines.splitlines(keepends=True)
        rows = self._rows(line.decode("latin-1") for line in split)
        *_, (start, end, fields) = rows
        return sum(map(len, split[: start if fields is None else end]))

    def parse_quickly(self, chunk: Chunk) -> Cells | None:
        """The cells without their lines, or None if some row needs a closer look."""
        chunk = self._without_comments(chunk)
        whole, spans_lines = self._scan_quotes(chunk.data)
        if whole < len(chunk.data) or (spans_lines and self._doubts_quotes):
            return None
        if chunk.last and may_end_in_total(chunk.data):
            return None
        if chunk.data.startswith("\ufeff".encode()):  # Arrow would drop it from a key.
            return None
        wanted = sorted({str(position) for position in self._positions.values()})
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(chunk.data),
                pyarrow.csv.ReadOptions(
                    column_names=[str(index) for index in range(len(self._header.names))],
                    use_threads=False,
                    block_size=len(chunk.data) + 1,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self._header.delimiter,
                    quote_char='"' if self._layout.quotes else False,
                    newlines_in_values=spans_lines,
                ),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = {role: nested_column(table, (str(at),)) for role, at in self._positions.items()}
        return (
            None if self._may_repeat_header(columns) else Cells.unplaced(self._with_zeros(columns))
        )

    def parse_slowly(self, chunk: Chunk) -> tuple[list[Cells], Problems]:
        """The cells of the sound rows, and what is wrong with the others."""
        text = self._without_comments(chunk).data.decode("utf-8", "surrogateescape")
        lines = io.StringIO(text, newline="").readlines()
        broken_quote = cache(lambda: self._broken_quote(text, len(lines)))
        rows: dict[int, list[str]] = {}
        problems: Problems = {}
        for start, end, fields in self._rows(iter(lines)):
            line = chunk.line + start
            if end == start + 1 and (fields is None or len(fields) != len(self._names)):
                fields = self._with_backslashes(lines[start]) or fields
            if fields is None:
                # Past a stray quote that took in several lines, nobody can tell the rows apart.
                problems[line] = (ValueError if end == start + 1 else Unskippable)(broken_quote())
            elif names := self._repeats_header(fields):
                if names != self._names:
                    problems[line] = Unskippable(
                        "the header repeats with its columns in another order; "
                        "pass the joined files one by one"
                    )
            elif end > start + 1 and self._hides_rows(lines[start:end]):
                problems[line] = Unskippable(
                    f"quotes join {end - start:,} lines that look like rows; "
                    "if quotes are ordinary characters in this file, pass --no-quotes"
                )
            elif "".join(fields).strip():
                if fault := self._fault(fields):
                    problems[line] = fault
                else:
                    rows[line] = fields
            if problems and not self._layout.skip_bad_rows:
                break
        read_to_the_end = chunk.last and (self._layout.skip_bad_rows or not problems)
        amounts = self._positions.get("delta")
        if read_to_the_end and (label := total_label(list(rows.values()), amounts)):
            problems[rows.popitem()[0]] = ValueError(
                f"this last row, {quote(label)}, looks like a total of the rows above; remove it"
            )
        columns = {
            role: pa.array([fields[position] for fields in rows.values()], pa.string())
            for role, position in self._positions.items()
        }
        return [Cells(self._with_zeros(columns), np.array(list(rows), np.int64))], problems

    def _without_comments(self, chunk: Chunk) -> Chunk:
        """With empty lines in their place."""

        def blank(comment: re.Match[bytes]) -> bytes:
            text = comment[0].decode(errors="replace").strip()
            if FIELDS.match(text) and text != self._header.declared:
                line = chunk.line + count_lines(chunk.data[: comment.start()])
                raise ValueError(f"line {line:,}: the columns change; cut the file above it")
            return b"\n"

        if not self._header.declared:
            return chunk
        return replace(chunk, data=re.sub(rb"\n#[^\r\n]*", blank, b"\n" + chunk.data)[1:])

    def _with_zeros(self, columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
        """Logs with a line of "#Fields" write an amount of nothing as a dash."""
        if self._header.declared and "delta" in columns:
            columns["delta"] = pc.if_else(pc.equal(columns["delta"], "-"), "0", columns["delta"])
        return columns

    def _hides_rows(self, lines: list[str]) -> bool:
        full = (line.count(self._header.delimiter) >= self._header.width - 1 > 0 for line in lines)
        return self._doubts_quotes and sum(full) > 1

    def _rows(self, lines: Iterator[str]) -> Iterator[tuple[int, int, list[str] | None]]:
        """The range of lines of each row, and its fields unless its quotes are broken."""
        reader = split_rows(lines, self._header.delimiter, self._layout.quotes)
        while True:
            start = reader.line_num
            try:
                fields = next(reader)
            except StopIteration:
                return
            except csv.Error:
                fields = None
            yield start, reader.line_num, fields

    def _with_backslashes(self, line: str) -> list[str] | None:
        """The fields of a line that is sound if a backslash escapes a quote, as in many logs."""
        if '\\"' not in line or not self._layout.quotes:
            return None
        doubled = re.sub(r'\\["\\]', lambda pair: pair[0].replace('\\"', '""'), line)
        _, _, fields = next(self._rows(iter([doubled])))
        return fields if fields and len(fields) == len(self._names) else None

    def _broken_quote(self, text: str, lines: int) -> str:
        """`--no-quotes` is no way out where other rows need their quotes."""
        mark = re.escape(self._header.delimiter)
        quoted = re.findall(rf'(?<![^{mark}\r\n])"(?:[^"\r\n]|"")*+"(?![^{mark}\r\n])', text)
        # In a TSV, a few values that begin and end with a quote prove nothing.
        if len(quoted) > (lines // 2 if self._header.delimiter == "\t" else 0):
            hint = 'complete the row, and write a quote inside a field as ""'
        else:
            hint = "if quotes are ordinary characters in this file, pass --no-quotes"
        return f"a quoted field does not end with its quote; {hint}"

    def _scan_quotes(self, data: bytes) -> tuple[int, bool]:
        if not self._layout.quotes or b'"' not in data:
            return len(data), False
        from beam_robust.files.reading.quoting import scan_quotes  # Numba is slow to import.

        return scan_quotes(np.frombuffer(data, np.uint8), ord(self._header.delimiter))

    def _fault(self, fields: list[str]) -> ValueError | None:
        width = len(self._header.names)
        if len(fields) < self._header.width or "".join(fields[width:]).strip():
            if self._layout.quotes or not any(field.startswith('"') for field in fields):
                hint = f"complete it, or quote values that contain {quote(self._header.delimiter)}"
            else:
                hint = "if its quotes enclose fields, leave --no-quotes out"
            found = "1 field" if len(fields) == 1 else f"{len(fields):,} fields"
            return shared_error(f"the row has {found} where {width:,} are expected; {hint}")
        for position in self._positions.values():
            if _UNDECODED.search(fields[position]):
                stored = fields[position].encode("utf-8", "surrogateescape")
                return Misread(
                    f"{quote(stored)} in {quote(self._header.names[position])} {UNDECODED}"
                )
        return None

    def _repeats_header(self, fields: list[str]) -> list[str] | None:
        """The names in a row that repeats the header in any order, as after a `cat` of files."""
        if not self._layout.header or not 1 < len(fields) == len(self._names):
            return None
        if fields[0] and _name(fields[0]) not in self._names:
            return None
        names = list(map(_name, fields))
        return names if sorted(names) == sorted(self._names) else None

    def _may_repeat_header(self, columns: dict[str, pa.Array]) -> bool:
        if "delta" in columns or "time" in columns or not self._layout.header:
            return False  # Their names are no amounts or times, so conversion will stumble.
        names = [name.strip(_AROUND_NAMES).lower() for name in self._header.names]
        keys = next(iter(columns.values()))
        if all(names):
            initials = np.arange(256) >= 128
            starts = _AROUND_NAMES + "".join(name[0] + name[0].upper() for name in names)
            initials[list(starts.encode())] = True
            keys = keys.filter(pa.array(initials[first_bytes(keys)]))
        bare = pc.utf8_lower(pc.utf8_trim(keys, _AROUND_NAMES))
        return pc.any(pc.is_in(bare, pa.array(names))).as_py() is True


def _name(field: str) -> str:
    return fold(field.strip(_AROUND_NAMES))
