"""Reports as flat rows, for the command's CSV, Beam's sinks and Arrow tables alike."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

import pyarrow as pa

from beam_robust.robust.report import Report
from beam_robust.updates.keys import Fingerprint, Key, show

TIME = pa.timestamp("us", "UTC")
TIMES = ("time", "window_start", "window_end")
KEY_COLUMNS = ("key", "count", "count_low", "count_high", "unlisted", "undecided")
FLAT_SCHEMA = pa.schema(
    [
        ("time", TIME),
        *((name, pa.string()) for name in ("stream", "stream_type")),
        *((name, TIME) for name in ("window_start", "window_end")),
        *((name, pa.float64()) for name in ("value", "low", "high")),
        *((name, pa.int64()) for name in ("total", "budget_left")),
        *((name, pa.string()) for name in ("guarantee", "key", "key_type")),
        *((name, pa.int64()) for name in ("count", "count_low", "count_high", "unlisted")),
        *((name, pa.bool_()) for name in ("undecided", "final")),
    ]
)

_AS_REPORTED = (
    "time",
    "value",
    "low",
    "high",
    "total",
    "budget_left",
    "guarantee",
    "unlisted",
    "final",
)

Row = dict[str, Any]


def report_row(report: Report, stream: Key | None, start: float | None, end: float | None) -> Row:
    """All but the keys of a report, with its stream and the ends of its window."""
    row = {name: getattr(report, name) for name in _AS_REPORTED}
    start = report.window_start if start is None else start
    return row | {"stream": stream, "window_start": start, "window_end": end}


def flat_rows(report: Report, *place: Any) -> Iterator[Row]:
    """One row for each listed or undecided key, or else one with no key. See `report_row`."""
    row = report_row(report, *place)
    keys = [(hit, False) for hit in report.hitters or ()] + [
        (hit, True) for hit in report.undecided
    ]
    for hit, undecided in keys:
        counts = {"count": hit.count, "count_low": hit.low, "count_high": hit.high}
        yield row | counts | {"key": hit.key, "undecided": undecided}
    if not keys:
        yield dict.fromkeys(KEY_COLUMNS) | row


def typed(row: Row) -> Row:
    """A row whose columns have one type each: keys as text, and no infinity, which JSON lacks."""
    row = row | {
        n: float(row[n]) if math.isfinite(row[n]) else None for n in ("value", "low", "high")
    }
    for name in row.keys() & {"stream", "key"}:
        row[name], row[f"{name}_type"] = (None, None) if row[name] is None else with_type(row[name])
    return row


def with_type(key: Key) -> tuple[str, str]:
    """A key as text, and the name of its type, which keeps 1 and "1" apart."""
    if isinstance(key, bytes):
        return key.hex(), "bytes"
    if isinstance(key, Fingerprint):
        return key.hex, "fingerprint"
    if not isinstance(key, str):
        return key.isoformat() if isinstance(key, date) else str(key), type(key).__name__
    try:
        key.encode()
    except UnicodeEncodeError:  # A lone surrogate, which no sink takes.
        return ascii(key), "escaped str"
    return key, "str"


def instants(row: Row, kind: type[datetime] = datetime) -> Row:
    """The times of a row in UTC. One outside the years 1 to 9999 becomes None."""
    found = dict.fromkeys(TIMES)
    for name in TIMES:
        with suppress(OverflowError, ValueError):
            found[name] = None if row[name] is None else kind.fromtimestamp(row[name], UTC)
    return found


def stream_and_report(element: Any) -> tuple[Key | None, Report]:
    is_pair = isinstance(element, tuple) and len(element) == 2
    stream, report = element if is_pair else (None, element)
    if not isinstance(report, Report):
        raise TypeError(f"{show(element)} is neither a Report nor (stream, Report)")
    return stream, report


def to_table(reports: Report | Iterable[Report | tuple[Key, Report]]) -> pa.Table:
    """Reports as an Arrow table, with one row for each listed or undecided key.

    Args:
        reports: One `Report`, or several, each alone or as ``(stream, Report)``.

    Returns:
        The columns of ``ToRows(flat=True, timestamps=True)``. Each row repeats its report's value,
        bounds and label. A report that lists no key has one row, whose key is null.

    Raises:
        TypeError: An item is no report.

    >>> import beam_robust as br
    >>> monitor = br.RobustHeavyHitters(top=2)
    >>> monitor.update_many(["a", "b", "a"])
    >>> br.to_table(monitor.report()).select(["key", "count", "guarantee"]).to_pydict()
    {'key': ['a', 'b'], 'count': [2, 1], 'guarantee': ['exact', 'exact']}
    """
    pairs = map(stream_and_report, [reports] if isinstance(reports, Report) else reports)
    rows = (row for stream, report in pairs for row in flat_rows(report, stream, None, None))
    return pa.Table.from_pylist([typed(row) | instants(row) for row in rows], FLAT_SCHEMA)
