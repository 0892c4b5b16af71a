"""Dates and times of day as people and logs spell them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.cells import Misread, Unskippable, is_text
from beam_robust.files.text import quote

# Not the calendar module's, which follow the locale.
_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]
_LOG_MONTHS = [name[:3].title() for name in _MONTHS]
_LOG_TIME = rf"\d\d/({'|'.join(_LOG_MONTHS)})/\d{{4}}:\d\d:\d\d:\d\d [-+]\d{{4}}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = (
    r"(?:(?:[T:]|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?)?"
)
_SPELLINGS = [
    re.compile(_WEEKDAY + date + _CLOCK, re.IGNORECASE)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<front>\d\d?)(?P<gap>[-/.]) ?(?P<middle>\d\d?)(?P=gap) ?(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)\.?[-/ ](?P<month>[a-z]{3,9})\.?[-/ ](?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
# Python takes any character between date and time, and so an offset for a time of day.
_ISO_DATE = re.compile(r"\d{4}-?(W\d\d(-?\d)?|\d\d-?\d\d)([Tt _]|$)")


def parse_date(text: str, given_order: str | None, order: Callable[[], str | None]) -> datetime:
    """The moment that `text` spells, with its zone if it has one."""
    plain = " ".join(text.split())
    match = next(filter(None, (spelling.fullmatch(plain) for spelling in _SPELLINGS)), None)
    try:
        if match is None:
            if not _ISO_DATE.match(plain):
                raise ValueError(plain)
            return datetime.fromisoformat(plain)
        parts = match.groupdict()
        if "front" in parts:
            parts |= _day_and_month(text, parts, given_order, order)
        return _assemble(parts)
    except Unskippable:
        raise
    except ValueError:
        if not plain:
            raise ValueError("the time is empty") from None
        if match is None:
            fault = "is in no known format; describe it with --time-format, as in '%Y-%m-%d %H:%M'"
            if re.fullmatch(r"[\d:.]+:[\d.]+", plain):
                fault = "has no date; join it to its date's column, as in --time date,time"
        elif "front" in match.groupdict():
            raise Misread(
                f"time {quote(text)} does not exist with day and month in the file's order; "
                "check --date-order"
            ) from None
        else:
            fault = "does not exist"
        raise ValueError(f"time {quote(text)} {fault}") from None


def log_times_as_iso(column: pa.Array) -> pa.DictionaryArray | None:
    """The times in ISO 8601, if all are like 04/Mar/2024:09:00:06 +0100."""
    if not re.fullmatch(_LOG_TIME, column[0].as_py()):
        return None
    encoded = column.dictionary_encode()
    times = encoded.dictionary.cast(pa.binary())
    if not pc.all(pc.match_substring_regex(times, f"^{_LOG_TIME}$")).as_py():
        return None
    day, month, year, clock, zone = (
        pc.binary_slice(times, *ends) for ends in [(0, 2), (3, 6), (7, 11), (12, 20), (21, 26)]
    )
    month = pc.index_in(month, pa.array([name.encode() for name in _LOG_MONTHS]))
    month = pa.array([b"-%02d-" % number for number in range(1, 13)]).take(month)
    iso = pc.binary_join_element_wise(year, month, day, b"T", clock, zone, b"")
    return pa.DictionaryArray.from_arrays(encoded.indices, iso.cast(pa.string()))


def find_date_order(columns: Iterable[pa.Array]) -> str | None:
    """The order of the first dates that can be read in only one way, such as 31/01/2024."""
    above_12 = r"(1[3-9]|2\d|3[01])"
    for column in filter(is_text, columns):
        day_first, month_first = (
            pc.sum(pc.match_substring_regex(column, rf"^\D*{start}[-/.] ?\d{{4}}")).as_py()
            for start in (rf"{above_12}[-/.] ?\d\d?", rf"\d\d?[-/.] ?{above_12}")
        )
        if day_first or month_first:
            return "dmy" if day_first >= month_first else "mdy"
    return None


def _day_and_month(
    text: str, parts: dict[str, str], given_order: str | None, order: Callable[[], str | None]
) -> dict[str, str]:
    front, middle, year = parts["front"], parts["middle"], parts["year"]
    if len(year) == 2:
        if given_order is None:
            raise Unskippable(
                f"date {quote(text)} is ambiguous: its year has two digits; "
                "pass --date-order dmy or --date-order mdy, "
                "or a --time-format if the year comes first"
            )
        year = str(datetime.strptime(year, "%y").year)
    # Dates with dots put the day first wherever they are the custom.
    known = given_order or order() or ("dmy" if parts["gap"] == "." else None)
    if known is None and int(front) != int(middle) and max(int(front), int(middle)) <= 12:
        raise Unskippable(
            f"date {quote(text)} is ambiguous: nothing in the file shows whether the day or the "
            "month comes first; pass --date-order dmy or --date-order mdy"
        )
    day, month = (middle, front) if known == "mdy" else (front, middle)
    return {"year": year, "month": month, "day": day}


def _assemble(parts: dict[str, str]) -> datetime:
    def number(name: str) -> int:
        return int(parts[name] or 0)

    hour = number("hour")
    if parts["half"]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if parts["half"].lower() == "pm" else 0)
    zone = None
    if parts["utc"] or parts["sign"]:
        offset = timedelta(hours=number("hours"), minutes=number("minutes"))
        zone = timezone(-offset if parts["sign"] == "-" else offset)
    microsecond = int((parts["part"] or "")[:6].ljust(6, "0"))
    date = number("year"), _month(parts["month"]), number("day")
    return datetime(*date, hour, number("minute"), number("second"), microsecond, zone)


def _month(spelled: str) -> int:
    named = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(spelled.lower()))
    return next(named, None) or int(spelled)
