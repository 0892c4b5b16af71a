"""Rows that say whether they insert or delete, and the change events of Debezium."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.cells import (
    Cells,
    Misread,
    Problems,
    Unskippable,
    is_text,
    mask,
    parse_each,
)
from beam_robust.files.reading.columns import BEFORE, OLD, Columns, fold
from beam_robust.files.reading.old_rows import OldRows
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
_SQL_SERVER = {"1": _DELETE, "2": _INSERT, "3": _DELETE, "4": _INSERT}
# What Kafka's console consumer and kcat print for a record without a value.
TOMBSTONE = re.compile(rb'\n(?:null|NULL|\{"schema": ?null, ?"payload": ?null\}) *(?![^\n])')
_UNAVAILABLE = "__debezium_unavailable_value"
_FULL_ROWS = "have the database log whole rows (in PostgreSQL: REPLICA IDENTITY FULL)"


class Changes:
    """Reads the operations of one file. `all_cells` goes through it from the start."""

    def __init__(
        self,
        columns: Columns,
        whole_rows: bool,
        all_cells: Callable[[], Iterator[Cells]],
        note: Callable[[str], None],
    ) -> None:
        self._columns = columns
        self._all_cells = all_cells
        self._note = note
        self._roles = [role for role in columns.names if role != "op"]
        self._of_the_row = [role for role in self._roles if OLD + role in columns.positions]
        self._old_rows = None if whole_rows else OldRows()
        self._words: set[str] = set()  # Those seen so far.
        self._signed_by_op = False  # Whether amounts were seen that do not have their row's sign.

    def sides(self, cells: Cells) -> tuple[list[Cells], Problems]:
        """The updates that the rows stand for. An event's deletion comes before its insertion."""
        cells, problems = self._with_meanings(cells)
        columns, meanings = cells.columns, cells.signs
        assert meanings is not None
        if not self._columns.enveloped:
            self._check_flat(cells)
            return [cells.where(meanings != _NOTHING)], problems
        sound = np.ones(len(meanings), bool)
        for wrong, error in self._faults(cells, meanings):
            problems |= cells.blame(wrong & sound, error)
            sound &= ~wrong  # Half of an event would leave a wrong count behind.
        old = {role: columns.get(OLD + role, columns[role]) for role in self._roles}
        new = {role: columns[role] for role in self._roles}
        ones = np.ones(len(meanings), np.int64)
        return [
            Cells(old, cells.lines, -ones).where(sound & np.isin(meanings, (_DELETE, _UPDATE))),
            Cells(new, cells.lines, ones).where(sound & (meanings > 0)),
        ], problems

    def _with_meanings(self, cells: Cells) -> tuple[Cells, Problems]:
        words = cells.columns["op"]
        if pa.types.is_nested(words.type):
            raise Unskippable(f"values of type {words.type} are not operations; check --op")
        meanings, wrong = parse_each(words.cast(pa.string()).fill_null(""), self._meaning)
        return replace(cells, signs=meanings), cells.by_line(wrong)

    def _meaning(self, text: str) -> int:
        word = re.sub(r"(?<=\w)[ -]", "_", fold(text).replace("\u2212", "-"))
        name = self._columns.names["op"]
        if fold(name) == "__$operation" and word in _SQL_SERVER:
            self._words.add(word)
            return _SQL_SERVER[word]
        if "deleted" in fold(name) and word in _DELETED_FLAGS:
            self._note(f"every row that {quote(name)} does not mark counts as an insertion")
            return _DELETED_FLAGS[word]
        if word in ("t", "truncate"):
            raise Unskippable(
                f"operation {quote(text)} empties the table without saying which rows it had; "
                "read only the rows that follow it"
            )
        if word == "m" and self._columns.enveloped:  # A message in PostgreSQL's log.
            return _NOTHING
        if not word:
            raise ValueError(f"column {quote(name)} has no value")
        if word not in _WORDS:  # Among other numbers, 1 need not mean an insertion either.
            kind = Unskippable if word.isdigit() else Misread
            raise kind(f"operation {quote(text)} is unknown; write insert or delete")
        if _WORDS[word] == _UPDATE and not self._columns.enveloped:
            raise Misread(
                f"operation {quote(text)} does not say which values it replaces; write it as a "
                "delete and an insert, or keep Debezium's envelope with 'before' and 'after'"
            )
        return _WORDS[word]

    def _check_flat(self, cells: Cells) -> None:
        """Refuse rows that make sense only with others, unless the file has those."""
        if self._deletes_negatives(cells) and not self._signed_by_op:
            everything = (self._with_meanings(each)[0] for each in self._all_cells())
            if not any(self._signed_by_op for _ in map(self._deletes_negatives, everything)):
                raise Unskippable(
                    "only the deletions have negative amounts, and deleting those would add them; "
                    "the amounts have their signs already, so leave --op out"
                )
        seen = ("3" in self._words for _ in map(self._with_meanings, self._all_cells()))
        if self._words & {"3", "4"} == {"4"} and not any(seen):
            raise Unskippable("the updates lack old values; ask SQL Server for 'all update old'")

    def _deletes_negatives(self, cells: Cells) -> bool:
        if "delta" not in cells.columns or self._signed_by_op:
            return False
        texts = cells.columns["delta"].cast(pa.string())
        filled = mask(pc.match_substring_regex(texts, "[1-9]"))
        minus = mask(pc.match_substring_regex(texts, r"^\D*[-(\x{2212}]|-\s*$"))
        deletes = cells.signs == _DELETE
        self._signed_by_op = bool((filled & (minus != deletes)).any())
        return bool((filled & minus & deletes).any())

    def _faults(
        self, cells: Cells, meanings: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ValueError]]:
        """The events that cannot be counted, and why."""
        columns, removes = cells.columns, np.isin(meanings, (_DELETE, _UPDATE))
        cause = "an incremental snapshot repeats rows; read an initial snapshot and what follows it"
        yield (meanings > 0) & _equals(columns.get("snapshot"), "incremental"), Unskippable(cause)
        if BEFORE not in columns:
            return
        cause = f"the event has no 'before' to say what it removes; {_FULL_ROWS}"
        yield removes & mask(columns[BEFORE].is_null()), Unskippable(cause)
        for role in self._of_the_row:
            name, old = quote(self._columns.names[role]), columns[OLD + role]
            cause = (
                f"the deletion's {name} may be a filler, since no event has shown a whole old row; "
                f"{_FULL_ROWS}, or if it does, pass --whole-rows"
            )
            yield np.isin(cells.lines, self._fillers(cells, role)), Unskippable(cause)
            cause = f"the deletion has no value for {name} in 'before'; {_FULL_ROWS}"
            yield (meanings == _DELETE) & mask(old.is_null()), Misread(cause)
            unavailable = _equals(old, _UNAVAILABLE) | _equals(columns[role], _UNAVAILABLE)
            cause = f"the event has only a placeholder for {name}; {_FULL_ROWS}"
            yield removes & unavailable, Misread(cause)

    def _fillers(self, cells: Cells, role: str) -> list[int]:
        """The lines of the deletions whose old value nothing vouches for."""
        if not (self._old_rows and _equals(cells.columns.get("connector"), "postgresql").any()):
            return []
        doubts = dict(self._old_rows.doubts(cells, role))
        doubted, from_the_top = set(doubts.values()), OldRows()
        # These rows may be from the middle of a file, whose earlier events are evidence too.
        for each in self._all_cells() if doubts else []:
            if any(
                c in doubted for _, c in from_the_top.doubts(self._with_meanings(each)[0], role)
            ):
                return list(doubts)
            if doubted <= from_the_top.logged:
                break
        self._old_rows.logged |= doubted
        return []


def is_bookkeeping(record: dict[str, Any]) -> bool:
    """Whether this is a heartbeat, a change of a schema or the edge of a transaction."""
    event = record.get("payload", record)
    if not isinstance(event, dict) or event.keys() & {"op", "before", "after"}:
        return event is None
    return event.keys() == {"ts_ms"} or "ddl" in event or event.get("status") in ("BEGIN", "END")


def _equals(column: pa.Array | None, text: str) -> np.ndarray | np.bool_:
    return mask(pc.equal(column, text)) if column and is_text(column) else np.False_
