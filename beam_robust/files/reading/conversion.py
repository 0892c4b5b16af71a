"""From a file's cells to batches of updates."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from beam_robust.files.reading.amounts import find_decimal_mark, to_amounts
from beam_robust.files.reading.cells import Cells, Doubt, Problems
from beam_robust.files.reading.changes import Changes, Side
from beam_robust.files.reading.columns import OLD, Columns
from beam_robust.files.reading.keys import Keys
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.times import Times
from beam_robust.files.text import quote

_TIME = pa.timestamp("us", "UTC")


class Converter:
    """Converts the cells of one file.

    A doubt, such as whether 1,234 has decimals, is settled by the first evidence in `all_cells`.
    That starts at the top of the file, so every worker settles it the same way.
    """

    def __init__(
        self,
        layout: Layout,
        columns: Columns,
        all_cells: Callable[[], Iterator[Cells]],
        note: Callable[[str], None],
        *,
        empty_is_missing: bool = False,
        shorten_keys: bool = False,
    ) -> None:
        self._layout = layout
        self._columns = columns
        self._all_cells = all_cells
        self._note = note
        self._changes = Changes(columns, note) if layout.op is not None else None
        self._keys = Keys(note, empty_is_missing=empty_is_missing, shorten=shorten_keys)
        self._times = Times(layout, lambda: self._evidence("time"), note)
        self._decimal_mark = Doubt(
            lambda: layout.decimal or find_decimal_mark(self._evidence("delta"))
        )

    def convert(self, cells: Cells) -> tuple[list[pa.RecordBatch], Problems]:
        """The updates of the sound rows, and the problems of the others by their index."""
        columns = self._complete(cells)
        if self._changes:
            sides, problems = self._changes.sides(columns)
        else:
            own = {role: columns[role] for role in self._columns.names}
            sides, problems = [Side(own, np.arange(len(own["key"])), None)], {}
        batches, places = [], []
        for side in sides:
            batch, rows, wrong = self._convert(side)
            problems = wrong | problems
            if len(rows):
                batches.append(batch)
                places.append(rows)
        if len(batches) == 2 and batches[0].schema == batches[1].schema:
            order = np.argsort(np.concatenate(places), kind="stable")
            batches = pa.Table.from_batches(batches).take(order).to_batches()
        return batches, problems

    def reopen_doubts(self) -> None:
        """Look again for the evidence that was not there, because more rows have come."""
        self._decimal_mark.reopen()
        self._times.date_order.reopen()

    def _convert(self, side: Side) -> tuple[pa.RecordBatch, np.ndarray, Problems]:
        """The updates of one side, the rows that they come from, and the problems of the others."""
        problems: Problems = {}
        for role in side.columns:
            if side.columns[role].null_count:
                missing = side.columns[role].is_null().to_numpy(zero_copy_only=False)
                error = ValueError(f"column {quote(self._columns.names[role])} has no value")
                problems |= dict.fromkeys(side.rows[missing].tolist(), error)
                side = side.where(~missing)
        if not len(side.rows):
            return pa.record_batch(side.columns), side.rows, problems
        updates, wrong = {}, Problems()
        for role in ("key", "delta", "time", "stream"):
            if role in side.columns:
                updates[role], found = self._convert_column(role, side)
                wrong = found | wrong
            elif role == "delta" and side.signs is not None:
                updates[role] = pa.array(side.signs)
        batch, rows = pa.record_batch(updates), side.rows
        if wrong:
            sound = np.delete(np.arange(len(rows)), list(wrong))
            problems |= {int(rows[index]): error for index, error in wrong.items()}
            batch, rows = batch.take(sound), rows[sound]
        return batch, rows, problems

    def _convert_column(self, role: str, side: Side) -> tuple[pa.Array, Problems]:
        if role == "delta":
            amounts, problems = to_amounts(
                side.columns[role], self._layout.scale, self._decimal_mark
            )
            if self._changes and side.signs is not None:
                amounts = self._changes.signed(amounts, side.signs)
            return pa.array(amounts), problems
        if role == "time":
            micros, problems = self._times.convert(side.columns[role])
            return pa.array(micros, _TIME), problems
        parts = [part for part in side.columns if part.split()[0] == role]
        return self._keys.convert([(self._columns.names[p], side.columns[p]) for p in parts])

    def _complete(self, cells: Cells) -> dict[str, pa.Array]:
        """The file's columns with those of its partition."""
        columns = {role: _plain(column) for role, column in cells.columns.items()}
        rows = len(next(iter(columns.values())))
        for role, value in self._columns.constants.items():
            columns[role] = pa.repeat(pa.scalar(value, pa.string()), rows)
        return columns

    def _evidence(self, role: str) -> Iterator[pa.Array]:
        for columns in map(self._complete, self._all_cells()):
            yield from (columns[name].drop_null() for name in (role, OLD + role) if name in columns)


def _plain(column: pa.Array) -> pa.Array:
    """A column without the special storage that some writers of Parquet ask for."""
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    return column.cast(pa.string()) if column.type == pa.string_view() else column
