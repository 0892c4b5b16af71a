"""From a file's cells to batches of updates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.addresses import not_addresses
from beam_robust.files.reading.amounts import find_decimal_mark, to_amounts
from beam_robust.files.reading.cells import Cells, Doubt, Problems, mask, trim
from beam_robust.files.reading.changes import Changes
from beam_robust.files.reading.columns import OLD, Columns
from beam_robust.files.reading.conditions import Condition
from beam_robust.files.reading.keys import Keys
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.splits import Portion
from beam_robust.files.reading.times import Times, in_the_future
from beam_robust.files.text import quote
from beam_robust.updates.keys import MAX_KEY_BYTES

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
        self._all_cells = lambda: map(self._complete, all_cells())
        self._changes = None
        if layout.op is not None:
            self._changes = Changes(columns, layout.whole_rows, self._all_cells, note)
        self._keys = Keys(
            note, empty_is_missing=empty_is_missing, shorten=shorten_keys, as_text=layout.text_keys
        )
        self.times = Times(layout, partial(self._evidence, "time"), note)
        self.decimal_mark = Doubt(
            lambda: layout.decimal or find_decimal_mark(self._evidence("delta"))
        )
        roles = _parts(columns.names, "where")
        self._conditions = {
            role: Condition(sign, value, layout, partial(self._evidence, role))
            for role, (_, sign, value) in zip(roles, layout.conditions, strict=True)
        }

    def convert(self, groups: list[Cells], problems: Problems, stored_bytes: int) -> Portion:
        """The updates of the sound rows. The faults of the others join the parser's `problems`."""
        portion = Portion(problems, stored_bytes, kinds=self._keys.kinds)
        # A condition on a changed row may hold before the change and not after it.
        of_sides = [role for role in self._conditions if OLD + role in self._columns.positions]
        of_rows = [role for role in self._conditions if role not in of_sides]
        for cells in groups:
            portion.unmatched += cells.unmatched
            sides = [self._meeting(of_rows, self._complete(cells), portion)]
            if self._changes:
                sides, wrong = self._changes.sides(sides[0])
                problems |= wrong
            sides = [
                self._filled(self._meeting(of_sides, side, portion), problems) for side in sides
            ]
            parts = [self._convert(side, problems) for side in sides if len(side.lines)]
            if len(parts) == 2 and parts[0][0].schema == parts[1][0].schema:
                batches, places = zip(*parts, strict=True)
                order = np.argsort(lines := np.concatenate(places), kind="stable")
                table = pa.Table.from_batches(batches).take(order).combine_chunks()
                parts = [(batch, lines[order]) for batch in table.to_batches()]
            portion.batches += parts
        return portion

    def reopen_doubts(self) -> None:
        """Look again for the evidence that was not there, because more rows have come."""
        doubters: list[Converter | Condition] = [self, *self._conditions.values()]
        for each in doubters:
            each.decimal_mark.reopen()
            each.times.date_order.reopen()

    def _meeting(self, roles: list[str], cells: Cells, portion: Portion) -> Cells:
        """The rows that meet the conditions with these roles."""
        for role in roles:
            met, wrong = self._conditions[role].test(cells.columns[role])
            portion.problems |= cells.by_line(wrong)
            portion.excluded += int((~met).sum()) - len(wrong)
            cells = cells.where(met)
        return cells

    def _filled(self, cells: Cells, problems: Problems) -> Cells:
        for role, name in self._columns.names.items():
            if (
                role in cells.columns
                and role not in self._conditions
                and cells.columns[role].null_count
            ):
                missing = mask(cells.columns[role].is_null())
                problems |= cells.blame(missing, ValueError(f"column {quote(name)} has no value"))
                cells = cells.where(~missing)
        return cells

    def _convert(self, side: Cells, problems: Problems) -> tuple[pa.RecordBatch, np.ndarray]:
        """The updates of one side, and the lines that they come from."""
        updates, wrong = {}, Problems()
        for role in ("key", "item", "delta", "time", "stream"):
            if role in side.columns:
                updates[role], found = self._convert_column(role, side)
                wrong = found | wrong
            elif role == "delta" and side.signs is not None:
                updates[role] = pa.array(side.signs)
        if not wrong:
            return pa.record_batch(updates), side.lines
        problems |= side.by_line(wrong)
        sound = np.delete(np.arange(len(side.lines)), list(wrong))
        return pa.record_batch(updates).take(sound), side.lines[sound]

    def _convert_column(self, role: str, side: Cells) -> tuple[pa.Array, Problems]:
        column = side.columns[role]
        if role == "delta":
            amounts, problems = to_amounts(column, self._layout.scale, self.decimal_mark)
            return pa.array(amounts if side.signs is None else amounts * side.signs), problems
        if role == "time":
            micros, problems = self.times.convert(column)
            if self._layout.live:
                problems = in_the_future(column, micros) | problems
            return pa.array(micros, _TIME), problems
        names = self._columns.names
        parts = [(names[part], side.columns[part]) for part in _parts(names, role)]
        # A key and its item share the limit on a key's length.
        longest = MAX_KEY_BYTES // 2 - 8 if "item" in names else MAX_KEY_BYTES
        keys, problems = self._keys.convert(parts, longest)
        if role == "key" and self._layout.addresses:
            problems = not_addresses(keys) | problems
        return keys, problems

    def _complete(self, cells: Cells) -> Cells:
        """With the constant columns, and with the parts of the time joined."""
        columns = {role: _plain(column) for role, column in cells.columns.items()}
        for role, value in self._columns.constants.items():
            columns[role] = pa.repeat(pa.scalar(value, pa.string()), len(cells.lines))
        if "time 2" in columns:
            parts = (
                columns[role].cast(pa.string()) for role in _parts(self._columns.names, "time")
            )
            columns["time"] = pc.binary_join_element_wise(*map(trim, parts), " ")
        return replace(cells, columns=columns)

    def _evidence(self, role: str) -> Iterator[pa.Array]:
        for columns in (cells.columns for cells in self._all_cells()):
            yield from (columns[name].drop_null() for name in (role, OLD + role) if name in columns)


def _parts(roles: dict[str, str], role: str) -> list[str]:
    return [part for part in roles if part.split()[0] == role]


def _plain(column: pa.Array) -> pa.Array:
    """A column without the special storage that some writers of Parquet ask for."""
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    return column.cast(pa.string()) if column.type == pa.string_view() else column
