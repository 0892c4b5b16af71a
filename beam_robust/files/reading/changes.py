"""Rows that say whether they insert or delete, and the change events of Debezium."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.cells import Misread, Problems, Unskippable, is_text, parse_each
from beam_robust.files.reading.columns import BEFORE, CONNECTOR, OLD, Columns, fold
from beam_robust.files.text import quote

_INSERT, _DELETE, _UPDATE, _NOTHING = 1, -1, 2, 0
_SPELLINGS = {
    _INSERT: "insert inserted insertion ins i create created c add added read r snapshot load "
    "+ +1 1 +i +u update_after update_postimage",
    _DELETE: "delete deleted deletion del d remove removed retract "
    "- -1 -d -u update_before update_preimage",
    _UPDATE: "update updated upd u upsert modify modified replace",
}
_WORDS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
_DELETED_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1"), _DELETE),
    **dict.fromkeys(("false", "f", "no", "n", "0"), _INSERT),
}
# What Kafka's console consumer and kcat print for a record without a value.
TOMBSTONE = re.compile(rb'\n(?:null|NULL|\{"schema": ?null, ?"payload": ?null\}) *(?![^\n])')
_UNAVAILABLE = "__debezium_unavailable_value"
_FULL_ROWS = "have the database log whole rows (in PostgreSQL: REPLICA IDENTITY FULL)"


@dataclass(frozen=True)
class Side:
    """Values that each make one update, the index of their row, and their sign if it is given."""

    columns: dict[str, pa.Array]
    rows: np.ndarray
    signs: np.ndarray | None

    def where(self, kept: np.ndarray) -> Side:
        if kept.all():
            return self
        columns = {role: column.filter(kept) for role, column in self.columns.items()}
        return Side(columns, self.rows[kept], None if self.signs is None else self.signs[kept])


class Changes:
    """Reads the operations of one file."""

    def __init__(self, columns: Columns, note: Callable[[str], None]) -> None:
        self._columns = columns
        self._note = note
        self._roles = [role for role in columns.names if role != "op" and not role.startswith(OLD)]
        self._is_flag = "deleted" in fold(columns.names["op"])

    def sides(self, columns: dict[str, pa.Array]) -> tuple[list[Side], Problems]:
        """The updates that the rows stand for. An event's deletion comes before its insertion."""
        words = columns["op"]
        if pa.types.is_nested(words.type):
            raise Unskippable(f"values of type {words.type} are not operations; check --op")
        meanings, problems = parse_each(words.cast(pa.string()).fill_null(""), self._meaning)
        rows = np.arange(len(meanings))
        new = {role: columns[role] for role in self._roles}
        if not self._columns.enveloped:
            return [Side(new, rows, meanings).where(meanings != _NOTHING)], problems
        deletes = (meanings == _DELETE) | (meanings == _UPDATE)
        inserts = meanings > 0
        # Half of an event would leave a wrong count behind.
        for lacking, cause in self._gaps(columns, meanings):
            lacking &= deletes
            error = Misread(f"{cause}; {_FULL_ROWS}")
            problems = dict.fromkeys(rows[lacking].tolist(), error) | problems
            deletes, inserts = deletes & ~lacking, inserts & ~lacking
        old = {role: columns.get(OLD + role, column) for role, column in new.items()}
        ones = np.ones(len(rows), np.int64)
        return [
            Side(old, rows, -ones).where(deletes),
            Side(new, rows, ones).where(inserts),
        ], problems

    def signed(self, amounts: np.ndarray, signs: np.ndarray) -> np.ndarray:
        if not self._columns.enveloped and ((amounts < 0) & (signs < 0)).any():
            self._note(
                "deleting a negative amount adds to a count; "
                "if the amounts have their signs already, leave --op out"
            )
        return amounts * signs

    def _meaning(self, text: str) -> int:
        word = re.sub(r"(?<=\w)[ -]", "_", fold(text).replace("\u2212", "-"))
        if self._is_flag and word in _DELETED_FLAGS:
            self._note(
                f"every row that {quote(self._columns.names['op'])} does not mark counts as an "
                "insertion, so a row that is updated counts again"
            )
            return _DELETED_FLAGS[word]
        if word in ("t", "truncate"):
            raise Unskippable(
                f"operation {quote(text)} empties the table without saying which rows it had; "
                "read only the rows that follow it"
            )
        if word == "m" and self._columns.enveloped:  # A message in PostgreSQL's log.
            return _NOTHING
        if word not in _WORDS:
            raise ValueError(
                f"operation {quote(text)} is unknown; write insert or delete"
                if word
                else f"column {quote(self._columns.names['op'])} has no value"
            )
        if _WORDS[word] == _UPDATE and not self._columns.enveloped:
            raise Misread(
                f"operation {quote(text)} does not say which values it replaces; write it as a "
                "delete and an insert, or keep Debezium's envelope with 'before' and 'after'"
            )
        return _WORDS[word]

    def _gaps(
        self, columns: dict[str, pa.Array], meanings: np.ndarray
    ) -> Iterator[tuple[np.ndarray | np.bool_, str]]:
        """The events that lack values which they change, and what they lack."""
        if BEFORE not in columns:
            return
        yield _mask(columns[BEFORE].is_null()), "the event has no 'before' to say what it removes"
        # PostgreSQL logs only the primary key by default. Debezium fills in the other columns.
        deletions = meanings == _DELETE
        filled = deletions & _equals(columns.get(CONNECTOR), "postgresql")
        for role in self._roles:
            if (old := columns.get(OLD + role)) is None:
                continue
            name = quote(self._columns.names[role])
            lacking = (deletions & _mask(old.is_null())) | (filled & _equals(old, ""))
            yield lacking, f"the deletion has no value for {name} in 'before'"
            unavailable = _equals(old, _UNAVAILABLE) | _equals(columns[role], _UNAVAILABLE)
            yield unavailable, f"the event has only a placeholder for {name}"
            if (filled & _equals(old, 0)).any():
                self._note(f"some deletions have 0 for {name}; if that is a filler, {_FULL_ROWS}")


def is_bookkeeping(record: dict[str, Any]) -> bool:
    """Whether this is a heartbeat, a change of a schema or the edge of a transaction."""
    event = record.get("payload", record)
    if not isinstance(event, dict) or event.keys() & {"op", "before", "after"}:
        return event is None
    return event.keys() == {"ts_ms"} or "ddl" in event or event.get("status") in ("BEGIN", "END")


def _equals(column: pa.Array | None, value: str | int) -> np.ndarray | np.bool_:
    comparable = is_text if isinstance(value, str) else _is_number
    return _mask(pc.equal(column, value)) if column and comparable(column) else np.False_


def _is_number(column: pa.Array) -> bool:
    return pa.types.is_signed_integer(column.type) or pa.types.is_floating(column.type)


def _mask(column: pa.Array) -> np.ndarray:
    return column.fill_null(False).to_numpy(zero_copy_only=False)
