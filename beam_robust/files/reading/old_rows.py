"""Telling the old values of a deleted row from fillers.

By default PostgreSQL logs only the primary key of a deleted row. Debezium fills each other column
with null, zero or the column's default, which can look like any value.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import repeat

from beam_robust.files.reading.cells import Cells
from beam_robust.files.reading.columns import FIRST, OLD

_REMEMBERED = 100_000  # Inserted values, while it is not known whether their column is logged.


class OldRows:
    """Follows events in their order. `logged` has the tables and roles with true old values."""

    def __init__(self) -> None:
        self.logged: set[tuple[str, str]] = set()
        self._filler: dict[tuple[str, str], str] = {}
        self._inserted: set[tuple[tuple[str, str], str, str]] = set()

    def doubts(self, events: Cells, role: str) -> Iterator[tuple[int, tuple[str, str]]]:
        """The line, the table and the role of each deletion that may hold a filler.

        The signs of `events` are 1 for an insertion, -1 for a deletion, and above 1 for an update.
        """
        assert events.signs is not None
        tables = events.columns["table"].unique().to_pylist() if "table" in events.columns else []
        if tables and {(repr(table), role) for table in tables} <= self.logged:
            return
        names = ("table", OLD + FIRST, OLD + role, FIRST, role)
        texts = (
            map(repr, events.columns[name].to_pylist()) if name in events.columns else repeat("")
            for name in names
        )
        rows = zip(events.lines.tolist(), events.signs.tolist(), *texts, strict=False)
        for line, sign, table, old_id, old, new_id, new in rows:
            if (column := (table, role)) in self.logged:
                continue
            # Only a logged column has an old value in an update, or differs between deletions.
            if (sign > 1 and old != "None") or (
                sign < 0 and self._filler.setdefault(column, old) != old
            ):
                self.logged.add(column)
            elif sign < 0 and (column, old_id, old) not in self._inserted:
                yield line, column
            elif sign > 0 and len(self._inserted) < _REMEMBERED:
                self._inserted.add((column, new_id, new))
