"""Columns of times, in any type or spelling, turned into microseconds since 1970 in UTC."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.amounts import plain_decimals, plain_integers
from beam_robust.files.reading.cells import (
    Doubt,
    Misread,
    Problems,
    Unskippable,
    flag,
    is_text,
    parse_each,
    trim,
)
from beam_robust.files.reading.dates import find_date_order, log_times_as_iso, parse_date
from beam_robust.files.reading.layout import TIME_UNITS, Layout
from beam_robust.files.text import quote

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NANOSECONDS |= dict.fromkeys(("days", "excel"), 86_400 * 10**9)
_EXCEL_1970 = 25_569  # Spreadsheets count days from 1899-12-30.
# In seconds: the years 1 to 9999, which can be printed; and 1973 to 2286, where units are plain.
_POSSIBLE = (-62_135_596_800, 253_402_300_800)
_RECENT = (10**8, 10**10)
_MOST_AHEAD = 300  # Seconds by which the clock of a live source may be ahead of ours.
_LAST_ZONED_YEAR = 2037  # After it, Arrow knows no summer time.
_NUMBER = r"-?\d{1,20}(\.\d{1,20})?([eE][-+]?\d\d?)?"
_RUN_TOGETHER = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")


class Times:
    """Converts one file's times. `columns` goes through them from the start, to settle doubts."""

    def __init__(
        self, layout: Layout, columns: Callable[[], Iterator[pa.Array]], note: Callable[[str], None]
    ) -> None:
        self._layout = layout
        self._columns = columns
        self._note = note
        self._zone = layout.zone()
        self.date_order = Doubt(lambda: find_date_order(columns()))
        self._pattern = None if layout.time_format in TIME_UNITS else layout.time_format

    def convert(self, column: pa.Array) -> tuple[np.ndarray, Problems]:
        if pa.types.is_date(column.type):
            column = column.cast(pa.timestamp("ms"))
        if pa.types.is_timestamp(column.type):
            return self._from_timestamps(column)
        if pa.types.is_integer(column.type) and not self._pattern:
            return self._from_integers(column)
        if pa.types.is_integer(column.type) or _is_fractional(column):
            column = column.cast(pa.string())
        if not is_text(column):
            raise Unskippable(f"values of type {column.type} are not times; check --time")
        column = trim(column)
        quick = None if self._pattern else self._convert_quickly(column)
        return quick or parse_each(column, self._parse)

    def bound(self, text: str) -> int:
        """A time that the user has written in a condition."""
        try:
            return self._micros(datetime.fromisoformat(text), text)
        except ValueError:
            raise Unskippable(
                f"--where compares {quote(text)}, which is no number and no time like 2024-01-31"
            ) from None

    def _convert_quickly(self, column: pa.Array) -> tuple[np.ndarray, Problems] | None:
        if (integers := plain_integers(column)) is not None:
            return self._from_integers(integers)
        if (logged := log_times_as_iso(column)) is not None:
            with suppress(pa.ArrowInvalid):
                moments = logged.dictionary.cast(pa.timestamp("us", "UTC"))
                return self._from_timestamps(moments.take(logged.indices))
        for unit, zone in [("us", "UTC"), ("us", None), ("ns", "UTC"), ("ns", None)]:
            with suppress(pa.ArrowInvalid):
                column[:1].cast(pa.timestamp(unit, zone))  # A whole column is slow to fail.
                return self._from_timestamps(column.cast(pa.timestamp(unit, zone)))
        if (micros := plain_decimals(column, ".", 10**6)) is not None and self._unit[0] == "s":
            values = micros.to_numpy()
            return values, self._outside(column, values / 1e6, self._unit[1])
        return None

    def _from_timestamps(self, column: pa.Array) -> tuple[np.ndarray, Problems]:
        unit = column.type.unit
        if column.type.tz is None and self._layout.timezone != "UTC":
            zoned = None
            with suppress(pa.ArrowInvalid):  # Some time falls into a change of the clocks.
                zoned = pc.assume_timezone(column, self._layout.timezone)
            if zoned is None or pc.any(pc.greater(pc.year(column), _LAST_ZONED_YEAR)).as_py():
                return parse_each(column.cast(pa.string()), self._parse_local)
            column = zoned
        counts = column.cast(pa.int64())
        return self._scale(counts, unit, _POSSIBLE)

    def _from_integers(self, column: pa.Array) -> tuple[np.ndarray, Problems]:
        unit, span = self._unit
        if unit == "excel":
            return parse_each(column.cast(pa.string()), self._parse)
        return self._scale(column, unit, span)

    def _scale(
        self, counts: pa.Array, unit: str, span: tuple[int, int]
    ) -> tuple[np.ndarray, Problems]:
        values = counts.to_numpy()
        step = _NANOSECONDS[unit]
        micros = values // 1000 if unit == "ns" else values.astype(np.int64) * (step // 1000)
        seconds = values * (step / 1e9)
        return micros.astype(np.int64, copy=False), self._outside(counts, seconds, span)

    def _outside(self, column: pa.Array, seconds: np.ndarray, span: tuple[int, int]) -> Problems:
        return flag(column, (seconds < span[0]) | (seconds >= span[1]), _out_of_range)

    def _parse(self, text: str) -> int:
        if self._pattern:
            try:
                moment = datetime.strptime(text, self._pattern)
            except (ValueError, re.error):
                raise ValueError(
                    f"time {quote(text)} does not fit --time-format {quote(self._pattern)}"
                ) from None
            if "%Z" in self._pattern and moment.tzinfo is None:  # strptime drops the zone's name.
                if not re.search("UTC|GMT", text, re.IGNORECASE):
                    raise ValueError(f"time {quote(text)} names a zone other than UTC or GMT")
                moment = moment.replace(tzinfo=UTC)
        elif re.fullmatch(_NUMBER, text):
            return self._parse_number(text)
        else:
            moment = parse_date(text, self._layout.date_order, self.date_order)
        return self._micros(moment, text)

    def _parse_local(self, text: str) -> int:
        return self._micros(parse_date(text, None, lambda: None), text)

    def _micros(self, moment: datetime, text: str) -> int:
        if moment.tzinfo is None:
            choice = self._layout.clock_change
            moment = moment.replace(tzinfo=self._zone, fold=choice == "second")
            if not choice and moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise Misread(
                    f"time {quote(text)} falls into a change of the clocks in {self._zone}, and so "
                    "has two readings; pass --clock-change first or --clock-change second"
                )
        micros = (moment - _EPOCH) // _MICROSECOND
        if not _POSSIBLE[0] <= micros // 10**6 < _POSSIBLE[1]:
            raise ValueError(_out_of_range(text))
        return micros

    def _parse_number(self, text: str) -> int:
        unit, span = self._unit
        if unit == "excel":  # Its fractions of a day are rounded, and it knows no zones.
            seconds = round((Decimal(text) - _EXCEL_1970) * 86_400)
            if _POSSIBLE[0] <= seconds < _POSSIBLE[1]:
                return self._parse(str((_EPOCH + timedelta(seconds=seconds)).replace(tzinfo=None)))
        elif span[0] <= (exact := Decimal(text) * _NANOSECONDS[unit] / 10**9) < span[1]:
            return int(exact * 10**6)
        raise ValueError(_out_of_range(text))

    @cached_property
    def _unit(self) -> tuple[str, tuple[int, int]]:
        """The unit of times that are numbers, and the seconds between which they are believed."""
        if self._layout.time_format:
            return self._layout.time_format, _POSSIBLE
        numbers = next(filter(len, map(_numbers, self._columns())), np.zeros(1))
        low, usual, high = np.quantile(numbers, [0, 0.5, 1], method="lower")
        if all(_RUN_TOGETHER.fullmatch(f"{number:.0f}") for number in numbers):
            other = "dates", "'%Y%m%d%H%M%S'"[: len(f"{usual:.0f}") - 1] + "'"
        elif low >= 1700 and high <= 2100:
            other = "years", "%Y"
        elif low >= _EXCEL_1970 and high <= 73_050:  # The spreadsheet dates of 1970 to 2099.
            other = "spreadsheet dates", "excel"
        elif 7305 <= usual < _EXCEL_1970 and low >= 3652:  # Days of 1990 to 2039, none before 1980.
            other = "days since 1970", "days"
        elif abs(usual) < _RECENT[0]:
            self._note("times were read as seconds since 1970; --time-format names another unit")
            return "s", _POSSIBLE
        else:
            for unit in ("s", "ms", "us", "ns"):
                if _RECENT[0] <= usual * _NANOSECONDS[unit] / 1e9 < _RECENT[1]:
                    return unit, _RECENT
            other = "milliseconds", "ms"
        raise Unskippable(
            f"times such as {usual:.0f} are ambiguous; pass --time-format s if they are seconds "
            f"since 1970, or --time-format {other[1]} if they are {other[0]}"
        )


def in_the_future(column: pa.Array, micros: np.ndarray) -> Problems:
    """One such row would move a live clock there, and make all that follow late."""
    cause = "is ahead of this machine's clock; check both clocks and --timezone"
    ahead = micros > (time.time() + _MOST_AHEAD) * 10**6
    return flag(column, ahead, lambda value: f"time {quote(str(value))} {cause}")


def _is_fractional(column: pa.Array) -> bool:
    return pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)


def _numbers(column: pa.Array) -> np.ndarray:
    texts = pc.ascii_trim_whitespace(column.cast(pa.string()))
    numeric = texts.filter(pc.match_substring_regex(texts, f"^{_NUMBER}$"))
    return numeric.cast(pa.float64()).to_numpy()


def _out_of_range(value: object) -> str:
    return f"time {quote(value)} is out of range for the file's unit; check --time-format"
