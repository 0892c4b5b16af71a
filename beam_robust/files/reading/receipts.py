"""The account of an input: what was read, what was skipped and what was assumed."""

from __future__ import annotations

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pyarrow as pa

from beam_robust.files.reading.cells import Misread, Unskippable
from beam_robust.files.reading.splits import Portion
from beam_robust.files.text import printable

BAD_ROWS_NAMED = 5
_FILES_NAMED = 20  # With the same note. A folder may hold a million.


@dataclass(frozen=True)
class Receipt:
    """The account of part of an input. Receipts add up, in bounded memory."""

    stored_bytes: int = 0
    rows: int = 0
    skipped: int = 0
    first_skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)  # Of keys and streams, as in "key: text".

    def __add__(self, other: Receipt) -> Receipt:
        return Receipt(
            self.stored_bytes + other.stored_bytes,
            self.rows + other.rows,
            self.skipped + other.skipped,
            sorted(self.first_skipped + other.first_skipped, key=_place)[:BAD_ROWS_NAMED],
            _few_of_each(self.notes + other.notes) if other.notes else self.notes,
            sorted({*self.kinds, *other.kinds}),
        )

    def log(self) -> None:
        for message in self.notes + [f"skipped {row}" for row in self.first_skipped]:
            logging.getLogger(__name__).warning("%s", printable(message))

    def check(self) -> None:
        """For a whole input: refuse it if rows were skipped and none was read."""
        if self.skipped and not self.rows:
            raise ValueError(f"every row is bad; the first is {self.first_skipped[0]}")


class Account:
    """Makes the receipts of one file or pipe, and names it in every error and note."""

    def __init__(self, name: str, skip_bad_rows: bool) -> None:
        self._name = name
        self._skip_bad_rows = skip_bad_rows
        self._notes: dict[str, bool] = {}  # Whether each has been handed out.

    def note(self, message: str) -> None:
        self._notes.setdefault(f"{self._name}: {message}", False)

    def results(self, portion: Portion, place: str) -> list[pa.RecordBatch | Receipt]:
        """The batches and their receipt, or an error. `place` is "line" or "row"."""
        problems = sorted(portion.problems.items())
        for line, error in problems:
            if isinstance(error, Unskippable) or not self._skip_bad_rows:
                hint = (
                    "" if isinstance(error, Misread) else " (--skip-bad-rows leaves such rows out)"
                )
                raise ValueError(f"{place} {line:,}: {error}{hint}")
        named = [
            f"{self._name}: {place} {line:,}: {error}" for line, error in problems[:BAD_ROWS_NAMED]
        ]
        batches = list(filter(len, portion.batches))
        kinds = {
            f"{role}: {'number' if pa.types.is_primitive(batch[role].type) else 'text'}"
            for batch in batches
            for role in {"key", "stream"} & set(batch.column_names)
        }
        rows = sum(map(len, batches))
        receipt = Receipt(portion.stored_bytes, rows, len(problems), named, kinds=sorted(kinds))
        return [*batches, receipt]

    def new_notes(self) -> list[Receipt]:
        """A receipt for the notes that have not been handed out, if there are any."""
        notes = [note for note, handed_out in self._notes.items() if not handed_out]
        self._notes.update(dict.fromkeys(notes, True))
        return [Receipt(notes=notes)] if notes else []

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            if getattr(error, "errno", None):
                raise
            cause = " ".join(str(error).split())
            raise ValueError(f"{self._name}: damaged or unreadable: {cause}") from error
        except ValueError as error:
            raise ValueError(f"{self._name}: {error}") from None


def _few_of_each(notes: list[str]) -> list[str]:
    by_message = defaultdict(list)
    for note in sorted(set(notes)):
        by_message[note.partition(": ")[2]].append(note)
    return sorted(note for alike in by_message.values() for note in alike[:_FILES_NAMED])


def _place(skipped: str) -> tuple[str, int]:
    """The file and the line that a message begins with."""
    place = re.match(r"(.*?): (?:line|row) ([\d,]+): ", skipped, re.DOTALL)
    return (place[1], int(place[2].replace(",", ""))) if place else (skipped, 0)
