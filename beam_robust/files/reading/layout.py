"""What the user says about their files: which columns matter, and how values are spelled."""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import ClassVar

TIME_UNITS = ("s", "ms", "us", "ns", "days", "excel")
MAX_SCALE = 10**18  # The largest power of ten in an int64.
MAX_COLUMNS = 65_536  # Four times what a spreadsheet holds.
LINES_SEARCHED = 100  # For the header. Far more than any title and export details take.
_CONDITION = re.compile(r"""([^=<>~]+?)(!=|<=|>=|==|=~|[=<>~]) *(['"]?)(.*)\3""", re.DOTALL)
# The codes of strptime for the year, the month, the day and the hour.
_CALENDAR = ("YyGcx", "mbBjUWVcx", "djaAwucx", "HIX")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The options of `ReadUpdates`, which documents them. None means: find it out."""

    key: str | Sequence[str]
    delta: str | None = None
    time: str | Sequence[str] | None = None
    by: str | Sequence[str] | None = None
    op: str | None = None
    item: str | Sequence[str] | None = None
    where: str | Sequence[str] | None = None
    pattern: str | None = None
    scale: int = 1
    skip_bad_rows: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    header: bool = True
    header_line: int | None = None
    quotes: bool = True
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    timezone: str = "UTC"
    clock_change: str | None = None
    text_keys: bool = False
    whole_rows: bool = False
    addresses: bool = False
    live: ClassVar[bool] = False  # Whether a time in the future is a fault.

    def __post_init__(self) -> None:
        for role, name in self.columns.items():
            parts = (
                name if role not in ("delta", "op") and isinstance(name, list | tuple) else [name]
            )
            if not parts or not all(isinstance(part, str) for part in parts):
                raise TypeError(f"a column is named by text, such as 'client' or '1', not {name!r}")
        if not isinstance(self.scale, int) or not 1 <= self.scale <= MAX_SCALE:
            raise ValueError(f"scale {self.scale!r} is not a whole number from 1 to 10**18")
        if self.scale != 1 and self.delta is None:
            raise ValueError("--scale multiplies amounts; name their column with --delta")
        if self.header_line is not None:
            if not isinstance(self.header_line, int) or not 1 <= self.header_line <= LINES_SEARCHED:
                raise ValueError(
                    f"header line {self.header_line!r} is not a number from 1 to {LINES_SEARCHED}"
                )
            if not self.header:
                raise ValueError("--header-line and --no-header contradict each other; drop one")
        choices = {
            "decimal": (".", ","),
            "date_order": ("dmy", "mdy"),
            "clock_change": ("first", "second"),
        }
        for name, (one, other) in choices.items():
            if (given := getattr(self, name)) not in (None, one, other):
                raise ValueError(f"{name} {given!r} is neither {one!r} nor {other!r}")
        if self.time_format not in (None, *TIME_UNITS) and "%" not in str(self.time_format):
            raise ValueError(
                f"time format {self.time_format!r} is unknown; use one of {', '.join(TIME_UNITS)}, "
                "or a strptime pattern such as '%d.%m.%y %H:%M'"
            )
        codes = set(re.findall("%(.)", self.time_format or ""))
        named = [bool(codes.intersection(part)) for part in _CALENDAR]
        if codes and (not named[0] or named != sorted(named, reverse=True)):
            raise ValueError(
                f"time format {self.time_format!r} lacks the year or the date; join a column or a "
                "constant to the time, as in --time date,time or --time 2024,time"
            )
        if (mark := self.delimiter) is not None and (
            len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'
        ):
            raise ValueError(f"delimiter {mark!r} is not one ASCII character such as ';'")
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"encoding {self.encoding!r} is unknown; use a name such as cp1252 or utf-16"
            ) from None
        try:
            self.zone()
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"time zone {self.timezone!r} is unknown; use a name such as Europe/Berlin"
            ) from None

    def zone(self) -> tzinfo:
        # Slim containers have no database of zones, not even an entry for UTC.
        return UTC if self.timezone == "UTC" else zoneinfo.ZoneInfo(self.timezone)

    @property
    def conditions(self) -> list[tuple[str, str, str]]:
        """The column, the sign and the value of each condition of `where`."""
        conditions = []
        for text in [self.where] if isinstance(self.where, str) else self.where or []:
            if not (found := _CONDITION.fullmatch(text.strip())):
                raise ValueError(f"--where {text!r} is not like 'status>=400' or 'path~^/api'")
            conditions.append((found[1].strip(), found[2], found[4]))
        return conditions

    @property
    def columns(self) -> dict[str, str | Sequence[str]]:
        """The names of the columns to read, by their role."""
        named = {"delta": self.delta, "time": self.time, "stream": self.by, "op": self.op}
        named["item"] = self.item
        named["where"] = [column for column, _, _ in self.conditions] or None
        return {"key": self.key} | {role: name for role, name in named.items() if name is not None}


class LiveLayout(Layout):
    """For rows that move a clock."""

    live = True
