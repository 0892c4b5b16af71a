"""Rows of JSON Lines: by Arrow where a chunk is regular, by the json module where it is not."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from beam_robust.files.reading.cells import (
    UNDECODED,
    Cells,
    Misread,
    Path,
    Problems,
    dotted,
    nested_column,
    shared_error,
)
from beam_robust.files.reading.changes import TOMBSTONE, is_bookkeeping
from beam_robust.files.reading.chunks import MAX_LINE_BYTES, Chunk
from beam_robust.files.reading.columns import ANY, BEFORE, NEEDS_OP, OLD, Wanted, envelope_of
from beam_robust.files.text import quote

MAX_DEPTH = 200  # Logs nest a few levels; the json module's recursion ends near 1,000.
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')


class JsonLines:
    """Parses chunks of one object a line. ``a.b`` names a field in ``a``, ``a.0`` an item."""

    def __init__(self, lines: list[bytes], wanted: Wanted, note: Callable[[str], None]) -> None:
        """Find the wanted fields among those of the file's first `lines`."""
        self._layout = wanted.layout
        self._lacks_op = False
        paths = _all_paths(lines, wanted.places)
        if envelope_of(names := list(map(dotted, paths))) is None:
            _refuse_documents(names, wanted)
        elif self._layout.op is not None:
            paths = _on_both_sides(paths)
        else:
            self._lacks_op = True
            note(f"{NEEDS_OP} to count the rows of the table instead of the events")
        self.columns = wanted.find(list(map(dotted, paths)), nested=True)
        marks = {path[-1] for path in paths}
        self._drops_deletions = self._layout.op == "__op" and "__deleted" not in marks
        if self._layout.op == "__deleted" and "__op" in marks:
            raise ValueError("'__deleted' would count an update as an insertion; pass --op __op")
        self._paths = {role: paths[at] for role, at in self.columns.positions.items()}
        # A null has the type that was last seen.
        self._types = dict.fromkeys(self._paths, pa.string())
        for line in lines:
            with suppress(ValueError):
                self._pick(line)

    def whole_rows(self, lines: bytes) -> int:
        return len(lines)

    def parse_quickly(self, chunk: Chunk) -> Cells | None:
        """The cells without their lines, or None if some row needs a closer look."""
        data = self._without_tombstones(chunk.data).strip()
        if _most_brackets_in_a_line(data) > MAX_DEPTH:
            return None
        try:
            if not (first := self._pick(re.split(rb"[\r\n]", data, maxsplit=1)[0])):
                return None
            typed = zip(self._paths.items(), first[1], strict=True)
            table = pyarrow.json.read_json(
                pa.BufferReader(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(
                    pa.schema(_nest({path: kind for (r, path), kind in typed if r != BEFORE})),
                    unexpected_field_behavior="ignore",
                ),
            )
            table.validate(full=True)  # Arrow's parser lets broken UTF-8 through.
            columns = {role: nested_column(table, path) for role, path in self._paths.items()}
        except (ValueError, pa.ArrowException):
            return None
        if len(table) != _filled_lines(data) or any(map(_may_be_rounded, columns.values())):
            return None
        return Cells.unplaced(columns)

    def parse_slowly(self, chunk: Chunk) -> tuple[list[Cells], Problems]:
        """The sound rows, grouped by the types of their values, and the faults of the others."""
        groups: dict[tuple[pa.DataType, ...], dict[int, list[Any]]] = defaultdict(dict)
        problems: Problems = {}
        for number, line in enumerate(
            self._without_tombstones(chunk.data).splitlines(), chunk.line
        ):
            if line.strip():
                try:
                    if picked := self._pick(line):
                        groups[picked[1]][number] = picked[0]
                except ValueError as error:
                    kind: Any = type(error)
                    problems[number] = shared_error(str(error), kind)
                    if not self._layout.skip_bad_rows:
                        break
        cells = []
        for types, rows in groups.items():
            arrays = map(pa.array, zip(*rows.values(), strict=True), types)
            cells.append(Cells(dict(zip(self._paths, arrays, strict=True)), np.array(list(rows))))
        return cells, problems

    def _pick(self, line: bytes) -> tuple[list[Any], tuple[pa.DataType, ...]] | None:
        """The wanted values and their types, or None for a record that changes no row."""
        record = _load(line)
        if self.columns.enveloped and is_bookkeeping(record):
            return None
        values, types = [], {}
        for role, path in self._paths.items():
            value: Any = record
            for name in path:
                if isinstance(value, list) and isinstance(name, int):
                    value = value[name] if name < len(value) else None
                else:
                    value = value.get(name) if isinstance(value, dict) else None
            if role in (BEFORE, ANY):
                value = "" if role == ANY or isinstance(value, dict) else None
            if value is None and self._lacks_op:
                raise Misread(f"field {quote(dotted(path))} is null; {NEEDS_OP}")
            if value is not None:
                types[role] = self._types[role.removeprefix(OLD)] = _type(value, path)
            values.append(value)
        return values, tuple(
            types.get(role) or self._types[role.removeprefix(OLD)] for role in self._paths
        )

    def _without_tombstones(self, data: bytes) -> bytes:
        """With empty lines in place of the records that tell Kafka to forget a deleted row."""
        if self._layout.op is None:
            return data
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        data, count = TOMBSTONE.subn(b"\n", b"\n" + data)
        if count and self._drops_deletions and not re.search(rb'"__op": ?"d"', data):
            raise ValueError(
                "tombstones stand for deletions that these flattened records lack; "
                "set Debezium's delete handling to rewrite"
            )
        return data[1:]


def _all_paths(lines: list[bytes], places: list[int]) -> list[Path]:
    paths: dict[Path, None] = {}
    errors, room = [], MAX_LINE_BYTES
    for number, line in enumerate(lines, start=1):
        try:
            record = _load(line)
        except ValueError as error:
            errors += [f"line {number}: {error}"] if line.strip() else []
            continue
        for path in _paths(record, places):
            room -= 0 if path in paths else len(dotted(path)) + 1
            paths[path] = None
            if room < 0:
                raise ValueError(
                    f"line {number}: the fields' full names together are longer than the "
                    f"limit of {MAX_LINE_BYTES:,} characters; export fewer"
                )
    if errors and not paths:
        hint = ", as jq -c . does" if b"".join(lines).lstrip().startswith(b"{") else ""
        raise ValueError(errors[0] + hint)
    return list(paths)


def _on_both_sides(paths: list[Path]) -> list[Path]:
    """A snapshot shows its columns only under ``after``, but later events have them twice."""
    both = dict.fromkeys(paths)
    for path in paths:
        depth = int(path[0] == "payload")
        if path[depth : depth + 1] in (("before",), ("after",)):
            for side in ("before", "after"):
                both[*path[:depth], side, *path[depth + 1 :]] = None
            both[*path[:depth], BEFORE] = None
    return list(both)


def _refuse_documents(names: list[str], wanted: Wanted) -> None:
    """MongoDB's events hold each document as text, which would pass for flat records."""
    inner = {name.removeprefix("payload.") for name in names}
    if wanted.layout.op is not None and {"op", "after", "source.collection"} <= inner:
        raise ValueError(
            "these events of MongoDB hold their documents as text; unpack them with "
            "jq -c '.payload // . | (.before, .after) |= (. // \"null\" | fromjson)'"
        )


def _load(line: bytes) -> dict[str, Any]:
    if line.count(b"[") + line.count(b"{") > MAX_DEPTH:
        brackets = re.findall(rb"[][{}]", _STRING.sub(b"", line))
        depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
        if any(depth > MAX_DEPTH for depth in depths):
            raise ValueError(f"the row is nested deeper than the limit of {MAX_DEPTH} levels")
    try:
        record = json.loads(line.decode("utf-8", "surrogateescape").lstrip("\ufeff"))
    except json.JSONDecodeError as error:
        cause = f"not valid JSON ({error.msg.removesuffix(' at')} at character {error.colno})"
    except ValueError:
        cause = "a number has thousands of digits"
    else:
        if isinstance(record, dict):
            return record
        cause = "not a JSON object"
    if line.lstrip().startswith(b"["):
        raise ValueError("this is an array, not a JSON object; convert it with jq -c '.[]'")
    raise ValueError(f"{cause}; write one object a line")


def _paths(value: object, places: list[int], path: Path = ()) -> Iterator[Path]:
    """To the plain values inside `value`. An empty list has a first place too."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _paths(inner, places, (*path, name))
    elif isinstance(value, list):
        for place in places:
            inner = value[place] if place < len(value) else None
            yield from _paths(inner, places, (*path, place))
    else:
        yield path


def _type(value: object, path: Path) -> pa.DataType:
    if isinstance(value, str):
        if value.isascii() or not re.search("[\ud800-\udfff]", value):
            return pa.string()
        raise Misread(f"field {quote(dotted(path))} {quote(value)} {UNDECODED}")
    if isinstance(value, bool):
        return pa.bool_()
    if isinstance(value, float):
        return pa.float64()
    if isinstance(value, int):
        if -(2**63) <= value < 2**64:
            return pa.int64() if value < 2**63 else pa.uint64()
        fault = "has more than 64 bits; write it as text"
    else:
        fault = "is neither text nor a number"
    raise ValueError(f"field {quote(dotted(path))} {fault}")


def _nest(types: dict[Path, pa.DataType]) -> pa.DataType:
    """The type of a value that has these types at these paths."""
    if () in types:
        return types[()]
    inner: dict[str | int, dict[Path, pa.DataType]] = defaultdict(dict)
    for path, kind in types.items():
        inner[path[0] if isinstance(path[0], str) else 0][path[1:]] = kind
    if 0 in inner:
        return pa.list_(_nest(inner[0]))
    return pa.struct({name: _nest(below) for name, below in inner.items()})


def _may_be_rounded(column: pa.Array) -> bool:
    """Whether integers may have lost digits by sharing a column with floats."""
    return column.type == pa.float64() and (pc.max(pc.abs(column)).as_py() or 0) >= 2**53


def _filled_lines(data: bytes) -> int:
    """The number of lines that are not empty, in text that ends with such a line."""
    codes = np.frombuffer(data, np.uint8)
    ends = (codes == ord("\n")) | (codes == ord("\r"))
    return int(np.count_nonzero(ends[1:] > ends[:-1])) + 1


def _most_brackets_in_a_line(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    brackets = np.flatnonzero((codes == ord("[")) | (codes == ord("{")))
    before_each_end = np.searchsorted(brackets, np.flatnonzero(codes == ord("\n")))
    return int(np.diff(before_each_end, prepend=0, append=len(brackets)).max())
