"""What passes from the parsers of files to the converters of values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# What is wrong with some rows, by their index in a column or by their line in a file.
Problems: TypeAlias = dict[int, ValueError]
Path: TypeAlias = tuple[str | int, ...]  # To a nested value: names of fields, and places in lists.
UNDECODED = "is not in the expected encoding; name the file's --encoding, such as cp1252"


class Misread(ValueError):
    """The problem of a row that is sound, given the right option. Skipping it is not advised."""


class Unskippable(Misread):
    """A problem of the whole file that shows in one row, so that skipping the row would hide it."""


class Doubt:
    """A question about a file that takes a search to answer, so the outcome is kept."""

    def __init__(self, search: Callable[[], str | None]) -> None:
        self._search = search
        self._searched = False
        self._answer: str | None = None

    def __call__(self) -> str | None:
        if not self._searched:
            self._answer, self._searched = self._search(), True
        return self._answer

    def reopen(self) -> None:
        """Search again when next asked, unless there is an answer."""
        self._searched = self._answer is not None


@dataclass(frozen=True)
class Cells:
    """The wanted columns of some rows as the file has them, their lines, and any signs."""

    columns: dict[str, pa.Array]
    lines: np.ndarray
    signs: np.ndarray | None = None
    unmatched: int = 0  # Lines among them that a pattern left out.

    @classmethod
    def unplaced(cls, columns: dict[str, pa.Array]) -> Cells:
        """For a quick parser, which knows only the order of its rows."""
        return cls(columns, np.arange(len(next(iter(columns.values())))))

    def where(self, kept: np.ndarray) -> Cells:
        if kept.all():
            return self
        columns = {role: column.filter(pa.array(kept)) for role, column in self.columns.items()}
        return Cells(columns, self.lines[kept], None if self.signs is None else self.signs[kept])

    def by_line(self, problems: Problems) -> Problems:
        return {int(self.lines[index]): error for index, error in problems.items()}

    def blame(self, wrong: np.ndarray, error: ValueError) -> Problems:
        return dict.fromkeys(self.lines[wrong].tolist(), error)


@lru_cache(maxsize=256)
def shared_error(message: str, kind: Callable[[str], ValueError] = ValueError) -> ValueError:
    """One object for a fault that may repeat in each of a million rows. It is never raised."""
    return kind(message)


def is_text(column: pa.Array) -> bool:
    return column.type in (pa.string(), pa.large_string())


def mask(column: pa.Array) -> np.ndarray:
    return column.fill_null(False).to_numpy(zero_copy_only=False)


def dotted(path: Path) -> str:
    return ".".join(map(str, path))


def nested_column(table: pa.Table | pa.RecordBatch, path: Path) -> pa.Array:
    """The values at `path`, with null where a list is too short."""
    column = table[path[0]]
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    for step in path[1:]:
        if isinstance(step, str):
            column = pc.struct_field(column, [step])
        else:
            short = ~mask(pc.greater(pc.list_value_length(column), step))
            column = column.take(pa.array(np.arange(len(column)), mask=short))
            column = pc.list_element(column, step)
    return column


def text_bytes(column: pa.Array) -> np.ndarray:
    """The bytes of all values of a column of text or binary, without a copy."""
    data, offsets = _buffers(column)
    return data[offsets[0] : offsets[-1]]


def first_bytes(column: pa.Array) -> np.ndarray:
    """The first byte of each text, and any byte for an empty one."""
    data, offsets = _buffers(column)
    return data.take(offsets[:-1], mode="clip") if len(data) else np.zeros(len(column), np.uint8)


def trim(column: pa.Array) -> pa.Array:
    """Text without the spaces around it. Most columns have none, and need no copy."""
    return pc.ascii_trim_whitespace(column) if text_bytes(column).min(initial=255) <= 32 else column


def _buffers(column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    if not len(column):
        return np.empty(0, np.uint8), np.zeros(1, np.int32)
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int64 if column.type == pa.large_string() else np.int32)
    return np.frombuffer(data or b"", np.uint8), ends[column.offset :][: len(column) + 1]


def flag(
    column: pa.Array,
    wrong: np.ndarray,
    explain: Callable[[object], str],
    kind: Callable[[str], ValueError] = ValueError,
) -> Problems:
    """A problem for each row where `wrong` is true."""
    rows = np.flatnonzero(wrong).tolist()
    return {row: shared_error(explain(column[row].as_py()), kind) for row in rows}


def parse_each(column: pa.Array, parse: Callable[[str], int]) -> tuple[np.ndarray, Problems]:
    """The slow way through a column of text: one Python call for each distinct value."""
    encoded = column.dictionary_encode()
    values = np.zeros(len(encoded.dictionary), np.int64)
    errors: Problems = {}
    for index, text in enumerate(encoded.dictionary.to_pylist()):
        try:
            values[index] = parse(text)
        except ValueError as error:
            errors[index] = error.with_traceback(None)
    indices = encoded.indices.to_numpy()
    wrong = np.flatnonzero(np.isin(indices, list(errors)))
    return values[indices], {int(row): errors[indices[row]] for row in wrong}
