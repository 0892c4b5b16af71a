"""The account of an input: what was read, what was skipped and what was assumed."""

from __future__ import annotations

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise

import pyarrow as pa

from beam_robust.files.reading.cells import Misread, Unskippable
from beam_robust.files.reading.splits import Portion
from beam_robust.files.text import printable, quote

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
    kinds: list[str] = field(default_factory=list)  # Of keys and streams, as in "port: text".
    excluded: int = 0  # Rows that do not meet `where`.
    unmatched: int = 0  # Lines that do not match `pattern`.

    def __add__(self, other: Receipt) -> Receipt:
        return Receipt(
            self.stored_bytes + other.stored_bytes,
            self.rows + other.rows,
            self.skipped + other.skipped,
            sorted(self.first_skipped + other.first_skipped, key=_place)[:BAD_ROWS_NAMED],
            _few_of_each(self.notes + other.notes) if other.notes else self.notes,
            _one_of_each({*self.kinds, *other.kinds}),
            self.excluded + other.excluded,
            self.unmatched + other.unmatched,
        )

    def log(self) -> None:
        for message in self.notes + [f"skipped {row}" for row in self.first_skipped]:
            logging.getLogger(__name__).warning("%s", printable(message))

    def check(self) -> None:
        """For a whole input: refuse it if rows were skipped and none was read."""
        if self.skipped and not (self.rows or self.excluded):
            raise ValueError(f"every row is bad; the first is {self.first_skipped[0]}")


class Account:
    """Makes the receipts of one file or pipe, and names it in every error and note."""

    def __init__(self, name: str, skip_bad_rows: bool) -> None:
        self._name = name
        self._skip_bad_rows = skip_bad_rows
        self.notes: dict[str, bool] = {}  # Whether each has been handed out.

    def note(self, message: str) -> None:
        self.notes.setdefault(f"{self._name}: {message}", False)

    def results(self, portion: Portion, place: str) -> Iterator[pa.RecordBatch | Receipt]:
        """A receipt and its batches, up to a row that stops the run. `place` is "line" or "row"."""
        skipped = sorted(portion.problems.items())
        fatal = (
            bad for bad in skipped if isinstance(bad[1], Unskippable) or not self._skip_bad_rows
        )
        stop, error = next(fatal, (0, None))
        batches = [
            rows.filter(pa.array(lines < stop)) if error else rows
            for rows, lines in portion.batches
        ]
        skipped = [] if error else skipped
        yield Receipt(
            portion.stored_bytes,
            sum(map(len, batches)),
            len(skipped),
            [f"{self._name}: {place} {line:,}: {why}" for line, why in skipped[:BAD_ROWS_NAMED]],
            kinds=_one_of_each(set() if error else portion.kinds),
            excluded=portion.excluded,
            unmatched=portion.unmatched,
        )
        yield from filter(len, batches)
        if error:
            hint = "" if isinstance(error, Misread) else " (--skip-bad-rows leaves such rows out)"
            raise ValueError(f"{place} {stop:,}: {error}{hint}")

    def new_notes(self) -> list[Receipt]:
        """A receipt for the notes that have not been handed out, if there are any."""
        notes = [note for note, handed_out in self.notes.items() if not handed_out]
        self.notes.update(dict.fromkeys(notes, True))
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


def _one_of_each(kinds: set[str]) -> list[str]:
    """Refuses keys of two types, since 7 and "7" would count apart."""
    for one, other in pairwise(sorted(kinds)):
        (name, first), (other_name, second) = one.rsplit(": ", 1), other.rsplit(": ", 1)
        if name == other_name:
            alike = {first, second} <= {"text", "numbers", "bytes"}
            raise ValueError(
                f"column {quote(name)} holds both {first} and {second}, which would count apart; "
                + ("pass --text-keys" if alike else "store it with one type")
            )
    return sorted(kinds)


def _few_of_each(notes: list[str]) -> list[str]:
    by_message = defaultdict(list)
    for note in sorted(set(notes)):
        by_message[note.partition(": ")[2]].append(note)
    return sorted(note for alike in by_message.values() for note in alike[:_FILES_NAMED])


def _place(skipped: str) -> tuple[str, int]:
    """The file and the line that a message begins with."""
    place = re.match(r"(.*?): (?:line|row) ([\d,]+): ", skipped, re.DOTALL)
    return (place[1], int(place[2].replace(",", ""))) if place else (skipped, 0)
