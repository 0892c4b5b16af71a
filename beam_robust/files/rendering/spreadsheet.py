"""Reports as CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from typing import TextIO

from beam_robust.files.rendering.results import Result
from beam_robust.files.rendering.words import Question, iso
from beam_robust.files.text import as_text, printable

_REPORT = ["time", "stream", "window_start", "window_end", "value", "low", "high", "total"]
_TRUST = ["budget_left", "guarantee"]
_HITTER = ["key", "count", "count_low", "count_high"]
_DOUBT = ["unlisted", "undecided"]
# Where the semicolon separates cells, what follows one inside our field starts a cell too.
_FORMULA = re.compile(r"""(^|;)(?=[ "]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")


class Spreadsheet:
    """One row for each listed or undecided key, or for each report that has none."""

    def __init__(self, question: Question, out: TextIO) -> None:
        self._writer = csv.writer(out, lineterminator="\n")
        self._columns = _REPORT + _TRUST + (_HITTER + _DOUBT if question.lists_keys else [])
        self._writer.writerow([*self._columns, "final"])

    def write(self, results: Sequence[Result]) -> None:
        for result in results:
            final = "true" if result.report.final else "false"
            rows = self._rows(result)
            self._writer.writerows([*row[: len(self._columns)], final] for row in rows)

    def close(self) -> None:
        pass

    def _rows(self, result: Result) -> Iterator[list[object]]:
        report = result.report
        time, start, end = (
            None if time is None else iso(time)
            for time in (report.time, result.window_start, result.window_end)
        )
        row = [time, _cell(result.stream), start, end, report.value, report.low, report.high]
        row += [report.total, report.budget_left, report.guarantee]
        keys = [(hitter, "false") for hitter in report.hitters or []]
        keys += [(hitter, "true") for hitter in report.undecided]
        for hit, undecided in keys:
            yield [*row, _cell(hit.key), hit.count, hit.low, hit.high, report.unlisted, undecided]
        if not keys:
            yield [*row, *[None] * len(_HITTER), report.unlisted, None]


def _cell(key: object) -> object:
    if key is None or isinstance(key, int | float):
        return key
    text = printable(as_text(key))
    return text if _NEGATIVE_NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)
