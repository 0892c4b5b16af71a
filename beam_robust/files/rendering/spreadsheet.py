"""Reports as CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from typing import Any, TextIO

from beam_robust.files.rendering.results import Result
from beam_robust.files.rendering.words import Question, iso
from beam_robust.files.text import as_text, printable
from beam_robust.robust.tabular import FLAT_SCHEMA, KEY_COLUMNS, TIMES, flat_rows

# Where the semicolon separates cells, what follows one inside our field starts a cell too.
_FORMULA = re.compile(r"""(^|;)(?=[ "]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")


class Spreadsheet:
    """One row for each listed or undecided key, or for each report that has none."""

    def __init__(self, question: Question, out: TextIO, header: bool = True) -> None:
        self._writer = csv.writer(out, lineterminator="\n")
        wanted = (name for name in FLAT_SCHEMA.names if not name.endswith("_type"))
        self._columns = [name for name in wanted if question.lists_keys or name not in KEY_COLUMNS]
        if header:
            self._writer.writerow(self._columns)

    def write(self, results: Sequence[Result]) -> None:
        for result in results:
            place = result.stream, result.window_start, result.window_end
            for row in flat_rows(result.report, *place):
                self._writer.writerow(_cell(name, row[name]) for name in self._columns)

    def close(self) -> None:
        pass


def _cell(column: str, value: Any) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if value is None or isinstance(value, int | float):
        return iso(value) if value is not None and column in TIMES else value
    text = printable(as_text(value))
    return text if _NEGATIVE_NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)
