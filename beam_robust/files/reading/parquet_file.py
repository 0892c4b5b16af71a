"""A Parquet file: its columns and its splits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from beam_robust.files.reading.cells import Cells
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
        with source.open_stored() as stored:
            self._metadata = pq.read_metadata(stored)
        names = list(_names(self._metadata.schema.to_arrow_schema()))
        if wanted.layout.op is not None and (envelope := envelope_of(names)) is not None:
            names.append(envelope + BEFORE)
        columns = wanted.find(names, nested=True)
        self._names = {role: names[at] for role, at in columns.positions.items()}
        self._converter = Converter(
            wanted.layout, columns, lambda: self._cells(Split(source)), note
        )

    def splits(self) -> Iterator[Split]:
        start, first_row, rows = 0, 1, 0
        for group in range(self._metadata.num_row_groups):
            size = self._metadata.row_group(group).num_rows
            if rows and rows + size > SPLIT_ROWS:
                yield Split(self._source, start, group, first_row)
                start, first_row, rows = group, first_row + rows, 0
            rows += size
        yield Split(self._source, start, None, first_row)

    def read(self, split: Split) -> Iterator[Portion]:
        for cells in self._cells(split):
            batches, wrong = self._converter.convert(cells)
            problems = {int(cells.lines[index]): error for index, error in wrong.items()}
            share = self._source.size * len(cells.lines) // self._metadata.num_rows
            yield Portion(batches, problems, share)

    def _cells(self, split: Split) -> Iterator[Cells]:
        groups = range(self._metadata.num_row_groups)[split.start : split.stop]
        if not groups:
            return
        first = self._metadata.row_group(groups[0])
        rows_that_fit = _BATCH_BYTES * first.num_rows // max(first.total_byte_size, 1)
        row = split.line
        with self._source.open_stored() as stored:
            file = pq.ParquetFile(
                stored,
                metadata=self._metadata,
                read_dictionary=self._repetitive(groups),
                buffer_size=_BUFFER_BYTES,
                pre_buffer=False,
            )
            size = min(_BATCH_ROWS, max(rows_that_fit, 1024))
            for batch in self._batches(file, groups, size):
                fields = dict(_fields(batch.column_names, batch.columns))
                columns = {role: fields[name] for role, name in self._names.items()}
                step = max(_BATCH_BYTES // max(map(_longest_entry, columns.values())), 1)
                for start in range(0, len(batch), step):
                    part = {role: column.slice(start, step) for role, column in columns.items()}
                    yield Cells(part, range(row, row + len(batch))[start : start + step])
                row += len(batch)

    def _batches(self, file: pq.ParquetFile, groups: range, size: int) -> Iterator[pa.RecordBatch]:
        names = sorted({name for role, name in self._names.items() if role != BEFORE})
        # Arrow cannot join the dictionaries of two row groups inside a struct.
        nested = not set(names) <= set(file.schema_arrow.names)
        for run in ([group] for group in groups) if nested else [groups]:
            yield from file.iter_batches(size, row_groups=run, columns=names, use_threads=False)

    def _repetitive(self, groups: range) -> list[str]:
        """The strings stored as little more than indices, which may be huge once spelled out."""
        schema = self._metadata.schema
        positions = [
            position
            for position, column in enumerate(schema)
            if column.path in self._names.values()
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


def _fields(names: list[str], columns: list[pa.Array]) -> Iterator[tuple[str, pa.Array]]:
    """The columns, and the fields inside them at any depth."""
    for name, column in zip(names, columns, strict=True):
        yield name, column
        if pa.types.is_struct(column.type):
            yield from _fields([f"{name}.{field.name}" for field in column.type], column.flatten())


def _names(fields: Iterable[pa.Field], above: str = "") -> Iterator[str]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from _names(field.type, f"{above}{field.name}.")
        else:
            yield above + field.name
