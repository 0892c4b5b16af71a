"""Finding the header of a CSV file, and its delimiter, under whatever stands above it."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, takewhile
from typing import Any

from beam_robust.files.reading.chunks import MAX_LINE_BYTES
from beam_robust.files.reading.columns import Wanted, fold
from beam_robust.files.reading.layout import Layout
from beam_robust.files.text import quote

FIELDS = re.compile(r"# ?fields[:\s]\s*", re.IGNORECASE)  # As Zeek, IIS and CloudFront write it.
_DELIMITERS = ",;\t|"
_READ_AS_SPACED = "the columns were read as separated by spaces; --delimiter names another mark"


@dataclass(frozen=True)
class Header:
    """The columns' names, and how many lines come before the first row."""

    names: list[str]
    delimiter: str
    lines: int
    declared: str = ""  # The line, if it is one like "#Fields: a b". Other "#" lines are comments.
    quotes: bool = True

    @cached_property
    def width(self) -> int:
        """The number of fields up to the last that is filled."""
        return max((n for n, name in enumerate(self.names, 1) if name.strip()), default=0)


Tables = dict[str, list[Header]]  # The first rows as each delimiter splits them.


def split_rows(lines: Iterable[str], delimiter: str, quotes: bool, strict: bool = True) -> Any:
    """A `csv.reader` in our dialect."""
    # The limit is global, so it is only ever raised. A chunk is at most a few reads long.
    csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE_BYTES))
    return csv.reader(
        lines,
        delimiter=delimiter,
        quotechar='"' if quotes else None,
        skipinitialspace=True,
        strict=strict,
    )


def find_header(lines: list[str], wanted: Wanted, note: Callable[[str], None]) -> Header:
    """The row that has the wanted columns, or else the one that looks most like a header.

    The names that the user gave tell the delimiter more surely than any statistic could.
    """
    layout = wanted.layout
    if declared := _declared(lines, layout):
        return declared
    skipped = (layout.header_line or 1) - 1
    if skipped >= len(lines):
        raise ValueError(f"the file ends before line {layout.header_line}; check --header-line")
    tables = {
        delimiter: _rows(lines, skipped, delimiter, layout)
        for delimiter in layout.delimiter or _DELIMITERS
    }
    spaced = [] if layout.delimiter else _spaced(_rows(lines, skipped, " ", layout), tables)
    if not layout.header:
        return _without_header(tables, spaced, wanted, note, quoted=' "' in "".join(lines))
    named = [row for rows in tables.values() for row in rows if _has(row, wanted)]
    named.sort(key=lambda row: row.lines)
    if spaced and not named and (_has(spaced[0], wanted) or spaced[0].width > 2):
        if _has(spaced[0], wanted):
            note(_READ_AS_SPACED)
        tables = {" ": spaced}
        named = [row for row in spaced[:1] if _has(row, wanted)]
    if layout.header_line:
        firsts = [rows[0] for rows in tables.values()]
        return max(firsts, key=lambda row: (_has(row, wanted), row.width))
    # One name alone might be a value in the data, so its row must also begin a table.
    if headers := [
        row for row in named if (wanted.count_in(row.names) or 0) > 1 or _begins_table(row, tables)
    ]:
        most = max(wanted.count_in(row.names) or 0 for row in headers) if wanted.partitions else 0
        return _choose([r for r in headers if (wanted.count_in(r.names) or 0) >= most], tables)
    if named and _follows_a_title(named[0], tables, lines):
        note(f"line {named[0].lines} was read as the header, and what is above it as a title")
        return named[0]
    return _likeliest(tables, wanted, named, lines[skipped])


def _declared(lines: list[str], layout: Layout) -> Header | None:
    comments = list(takewhile(lambda line: line.startswith("#") or line.isspace(), lines))
    for number, line in enumerate(comments, 1):
        if start := FIELDS.match(line):
            names = re.split(r"[\s,;|]+", line[start.end() :].strip())
            names = names if layout.header else [str(n + 1) for n in range(len(names))]
            tabs = "\t" in "".join(lines[len(comments) :][:1])  # CloudFront's names have none.
            marks = (mark for mark in _DELIMITERS if mark in line)
            delimiter = layout.delimiter or ("\t" if tabs else next(marks, " "))
            # Zeek, CloudFront and IIS quote nothing, whatever a client sends.
            quotes = delimiter != "\t" and "Microsoft" not in "".join(comments)
            return Header(names, delimiter, number, line.strip(), quotes)
    return None


def _rows(lines: list[str], skipped: int, delimiter: str, layout: Layout) -> list[Header]:
    reader = split_rows(lines[skipped:], delimiter, layout.quotes, strict=False)
    return [Header(names, delimiter, skipped + reader.line_num) for names in reader]


def _spaced(rows: list[Header], tables: Tables) -> list[Header]:
    """The `rows`, which spaces split, if they split evenly and no usual delimiter splits them."""
    rows = [row for row in rows if row.width]
    widths = Counter(row.width for row in rows)
    width, count = widths.most_common(1)[0] if rows else (0, 0)
    others = max(_usual_width(_with_paired_quotes(table))[1] for table in tables.values())
    if width < 2 or count < 0.9 * (len(rows) - 1) or others >= count:
        return []
    return list(dropwhile(lambda row: row.width != width, rows))


def _without_header(
    tables: Tables, spaced: list[Header], wanted: Wanted, note: Callable[[str], None], quoted: bool
) -> Header:
    paired = {delimiter: _with_paired_quotes(rows) for delimiter, rows in tables.items()}
    splits = any(_usual_width(rows)[1] for rows in paired.values())
    header = _numbered(paired if splits or spaced else tables)
    if not spaced or header.width > 1:
        return header
    if _has(header, wanted) and not quoted:
        raise ValueError(
            "a line may be one column or several; pass --delimiter space if spaces separate "
            "columns, or else --delimiter tab"
        )
    note(_READ_AS_SPACED)
    return Header([str(number + 1) for number in range(spaced[0].width)], " ", 0)


def _with_paired_quotes(rows: list[Header]) -> list[Header]:
    """A delimiter inside quotes leaves half of a pair in some field."""
    return [row for row in rows if not any(name.count('"') % 2 for name in row.names)]


def _has(row: Header, wanted: Wanted) -> bool:
    return wanted.count_in(row.names) is not None


def _above(row: Header, tables: Tables) -> list[Header]:
    return [other for other in tables[row.delimiter] if other.lines < row.lines]


def _begins_table(row: Header, tables: Tables) -> bool:
    """Whether it is wider than all rows since the last empty one."""
    widest = 0
    for other in _above(row, tables):
        widest = max(widest, other.width) if other.width else 0
    return row.width > widest


def _follows_a_title(row: Header, tables: Tables, lines: list[str]) -> bool:
    """Whether one line stands above it, which reads like words and not like a header."""
    above = [lines[other.lines - 1] for other in _above(row, tables) if other.width]
    words_only = all(any(map(str.isalpha, name)) for name in row.names if name.strip())
    return words_only and len(above) == 1 and (row.width == 1 or row.delimiter + " " in above[0])


def _choose(candidates: list[Header], tables: Tables) -> Header:
    """The first, unless a later one explains the rows below it better: values can hold any name."""
    header, *others = candidates
    for other in others:
        gain = _fitting(other, tables, other.lines) - _fitting(header, tables, other.lines)
        if gain > 0:
            header = other
        elif gain == 0 and _is_second_table(other, header, tables):
            raise ValueError(
                f"line {header.lines} and line {other.lines} could each be the header; "
                "say which with --header-line"
            )
    return header


def _fitting(header: Header, tables: Tables, below: int) -> int:
    """How many rows below a line have the header's shape."""
    split: set[int] = set()
    if header.width == 1:  # Any line is one field under some delimiter, so all must agree.
        split = {row.lines for rows in tables.values() for row in rows if row.width > 1}
    return sum(
        row.lines > below and 0 < row.width <= header.width <= len(row.names)
        for row in tables[header.delimiter]
        if row.lines not in split
    )


def _is_second_table(row: Header, header: Header, tables: Tables) -> bool:
    return (
        row.delimiter == header.delimiter
        and list(map(fold, row.names)) != list(map(fold, header.names))
        and not _above(row, tables)[-1].width
    )


def _likeliest(tables: Tables, wanted: Wanted, named: list[Header], first: str) -> Header:
    """A header that lacks some wanted column, so that the error can list those it has."""
    rows = max(tables.values(), key=lambda rows: _usual_width(rows)[1])
    width, _ = _usual_width(rows)
    usual = (row for row in rows if len(row.names) == width)
    header = max(usual, key=lambda row: sum(map(bool, map(str.strip, row.names))), default=rows[0])
    try:
        wanted.find(header.names)
    except ValueError as error:
        if named:
            hint = f"if line {named[0].lines} is the header, pass --header-line {named[0].lines}"
        elif mark := _other_delimiter(first, wanted):
            hint = f"if {quote(mark)} separates the columns, pass --delimiter {quote(mark)}"
        elif _is_data(header):
            hint = "if the file has no header, pass --no-header and name columns by number"
        else:
            return header
        raise ValueError(f"{error}; {hint}") from None
    return header


def _other_delimiter(line: str, wanted: Wanted) -> str | None:
    """A character that splits the wanted names out of a line which seems to be one name."""
    given = wanted.layout.delimiter
    if any(mark in line for mark in given or _DELIMITERS):
        return None
    marks = (mark for mark in _DELIMITERS + " :^~#" if mark in line)
    return next((mark for mark in marks if wanted.count_in(line.split(mark))), None)


def _is_data(row: Header) -> bool:
    return any(name.strip()[:1].isdigit() for name in row.names)


def _numbered(tables: Tables) -> Header:
    """With no names to go by, the delimiter is the one that splits the rows evenly."""
    shapes = {delimiter: _usual_width(rows) for delimiter, rows in tables.items()}
    most = max(count for _, count in shapes.values())
    even = [delimiter for delimiter, (_, count) in shapes.items() if count >= 0.9 * most]
    if most and len(even) > 1 and "\t" not in even:  # Values hardly ever hold a tab.
        raise ValueError(
            f"the rows split evenly at {' and at '.join(map(quote, even))}; "
            "say which with --delimiter"
        )
    delimiter = "\t" if most and "\t" in even else even[0]
    return Header([str(number + 1) for number in range(shapes[delimiter][0])], delimiter, 0)


def _usual_width(rows: list[Header]) -> tuple[int, int]:
    """The commonest number of fields above one, and how many rows have it."""
    widths = Counter(len(row.names) for row in rows if len(row.names) > 1)
    return widths.most_common(1)[0] if widths else (1, 0)
