"""A Parquet file: its columns and its splits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from beam_robust.files.reading.cells import Cells, Path, dotted, nested_column
from beam_robust.files.reading.chunks import MAX_LINE_BYTES
from beam_robust.files.reading.columns import BEFORE, Wanted, envelope_of
from beam_robust.files.reading.conversion import Converter
from beam_robust.files.reading.sources import Source
from beam_robust.files.reading.splits import Portion, Split

SPLIT_ROWS = 2**20  # Arrow's usual row group.
_BATCH_ROWS = 2**18
_BATCH_BYTES = 32 * 2**20  # Fewer rows make a batch where keys are long.
_BUFFER_BYTES = 2**20  # Without a buffer, Arrow reads a row group's whole column at once.
_STRINGS = (pa.string(), pa.binary(), pa.large_string(), pa.large_binary())
_DICTIONARY_ENCODINGS = {"PLAIN", "RLE", "BIT_PACKED", "PLAIN_DICTIONARY", "RLE_DICTIONARY"}


class ParquetFile:
    """Opening it reads the footer, and fails if the wanted columns are not there."""

    place = "row"

    def __init__(self, source: Source, wanted: Wanted, note: Callable[[str], None]) -> None:
        self._source = source
        if wanted.layout.pattern is not None:
            raise ValueError("Parquet has columns and no lines; leave --pattern out")
        with source.open_listed() as stored:
            self._metadata = pq.read_metadata(stored)
        fields, places = self._metadata.schema.to_arrow_schema(), wanted.places
        paths = [path for field in fields for path in _paths((field.name,), field.type, places)]
        if (
            wanted.layout.op is not None
            and (envelope := envelope_of([*map(dotted, paths)])) is not None
        ):
            paths.append(tuple((envelope + BEFORE).split(".")))
        columns = wanted.find(list(map(dotted, paths)), nested=True)
        self._paths = {role: paths[at] for role, at in columns.positions.items()}
        groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
        self._sizes = [group.num_rows for group in groups]  # Some writers leave the total at 0.
        self._converter = Converter(
            wanted.layout, columns, lambda: self._cells(Split(source)), note
        )

    def splits(self) -> Iterator[Split]:
        start, first_row, rows = 0, 1, 0
        for group, size in enumerate(self._sizes):
            if rows and rows + size > SPLIT_ROWS:
                yield Split(self._source, start, group, first_row)
                start, first_row, rows = group, first_row + rows, 0
            rows += size
        yield Split(self._source, start, None, first_row)

    def read(self, split: Split) -> Iterator[Portion]:
        for cells in self._cells(split):
            share = self._source.size * len(cells.lines) // sum(self._sizes)
            yield self._converter.convert([cells], {}, share)

    def _cells(self, split: Split) -> Iterator[Cells]:
        groups = range(self._metadata.num_row_groups)[split.start : split.stop]
        if not groups:
            return
        first = self._metadata.row_group(groups[0])
        rows_that_fit = _BATCH_BYTES * first.num_rows // max(first.total_byte_size, 1)
        row = split.line
        with self._source.open_listed() as stored:
            file = pq.ParquetFile(
                stored,
                metadata=self._metadata,
                read_dictionary=self._repetitive(groups),
                buffer_size=_BUFFER_BYTES,
                pre_buffer=False,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit="us",  # Nanoseconds overflow in the year 2262.
            )
            size = min(_BATCH_ROWS, max(rows_that_fit, 1024))
            for batch in self._batches(file, groups, size):
                columns = {role: nested_column(batch, path) for role, path in self._paths.items()}
                lines = np.arange(row, row + len(batch))
                step = max(_BATCH_BYTES // max(map(_longest_entry, columns.values())), 1)
                for start in range(0, len(batch), step):
                    part = {role: column.slice(start, step) for role, column in columns.items()}
                    yield Cells(part, lines[start : start + step])
                row += len(batch)

    def _batches(self, file: pq.ParquetFile, groups: range, size: int) -> Iterator[pa.RecordBatch]:
        paths = (path for role, path in self._paths.items() if role != BEFORE)
        # Arrow reads a list whole.
        names = sorted({dotted(tuple(takewhile(lambda s: isinstance(s, str), p))) for p in paths})
        # Arrow cannot join the dictionaries of two row groups inside a struct.
        nested = any(path[1:] for path in self._paths.values())
        for run in ([group] for group in groups) if nested else [groups]:
            yield from file.iter_batches(size, row_groups=run, columns=names, use_threads=False)

    def _repetitive(self, groups: range) -> list[str]:
        """The strings stored as little more than indices, which may be huge once spelled out."""
        schema = self._metadata.schema
        positions = [
            position
            for position, column in enumerate(schema)
            if column.path in map(dotted, self._paths.values())
            and column.physical_type == "BYTE_ARRAY"
            and column.logical_type.type in ("STRING", "NONE")
        ]
        stored = (self._metadata.row_group(group).column(n) for group in groups for n in positions)
        return sorted(
            {
                column.path_in_schema
                for column in stored
                if column.has_dictionary_page
                and set(column.encodings) <= _DICTIONARY_ENCODINGS
                and column.total_uncompressed_size < 4 * column.num_values + MAX_LINE_BYTES
            }
        )


def _longest_entry(column: pa.Array) -> int:
    """Of a dictionary of strings. Other columns are spelled out already."""
    if pa.types.is_dictionary(column.type) and column.type.value_type in _STRINGS:
        return int(pc.max(pc.binary_length(column.dictionary)).as_py() or 1)
    return 1


def _paths(path: Path, kind: pa.DataType, places: list[int]) -> Iterator[Path]:
    """To the plain values inside a column."""
    if pa.types.is_struct(kind):
        for field in kind:
            yield from _paths((*path, field.name), field.type, places)
    elif pa.types.is_list(kind) or pa.types.is_large_list(kind):
        for place in places:
            yield from _paths((*path, place), kind.value_type, places)
    else:
        yield path
