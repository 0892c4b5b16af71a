"""Reports as rows, for Beam's JSON, Parquet, Avro and BigQuery sinks."""

# Older versions of Beam make a nullable column of Optional[str], but not of str | None.
# ruff: noqa: UP045

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple, Optional

import apache_beam as beam
import pyarrow as pa
from apache_beam import typehints
from apache_beam.transforms.window import IntervalWindow
from apache_beam.typehints.decorators import IOTypeHints
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.utils.timestamp import Timestamp

from beam_robust.robust.report import Hitter, Report
from beam_robust.updates.keys import Fingerprint, Key, show


class HitterRow(NamedTuple):
    key: str
    key_type: str
    count: int  # type: ignore[assignment]  # It hides tuple.count, which nobody needs here.
    low: int
    high: int


class ReportRow(NamedTuple):
    """The columns that every row has. People have tables built on them, so they never change."""

    stream: Optional[str]
    stream_type: Optional[str]
    window_start: Optional[float]
    window_end: Optional[float]
    time: Optional[float]
    value: Optional[float]
    low: Optional[float]
    high: Optional[float]
    hitters: Sequence[HitterRow]
    total: int
    budget_left: int
    guarantee: str


_EXTRA_COLUMNS = {"unlisted": Optional[int], "undecided": Sequence[HitterRow], "final": bool}
_TIMES = ("window_start", "window_end", "time")
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_SCALARS: list[tuple[Any, pa.DataType, str]] = [
    (str, pa.string(), "STRING"),
    (int, pa.int64(), "INTEGER"),
    (float, pa.float64(), "FLOAT"),
    (bool, pa.bool_(), "BOOLEAN"),
    (Timestamp, pa.timestamp("us", "UTC"), "TIMESTAMP"),
]


class _Instant(datetime):
    """Avro's encoder takes a datetime, and the Storage Write API's asks for `micros`."""

    @property
    def micros(self) -> int:
        return -(_EPOCH - self) // _MICROSECOND


class ToRows(beam.PTransform):
    """Turns each `Report` or ``(stream, Report)`` into a row that also names its window.

    A row is a dict of the report's fields, with ``stream``, ``stream_type``, ``window_start`` and
    ``window_end``. Keys and streams become text, with their type beside them. With no options,
    rows fit `ARROW_SCHEMA`, `BIGQUERY_SCHEMA` and `json.dumps`.

    Args:
        beam_schema: Give rows with a Beam schema instead of dicts, as ``WriteToJson`` needs.
        timestamps: Give times as datetimes in UTC instead of seconds, as BigQuery's Storage Write
            API and Avro need. Under a Beam schema they are Beam's timestamps. A time outside the
            years 1 to 9999, as of elements without timestamps, is None.
        extra_columns: Any of ``"unlisted"``, ``"undecided"`` and ``"final"``, which come last.

    Raises:
        ValueError: An extra column is unknown.

    >>> import apache_beam as beam, beam_robust as br
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     reports = pipeline | beam.Create([7, 7, 7, 8]) | br.HeavyHitters.Globally(0.6)
    ...     _ = reports | br.ToRows() | beam.Map(lambda row: print(row["hitters"]))
    [{'key': '7', 'key_type': 'int', 'count': 3, 'low': 3, 'high': 3}]
    """

    def __init__(
        self,
        *,
        beam_schema: bool = False,
        timestamps: bool = False,
        extra_columns: Iterable[str] = (),
    ) -> None:
        super().__init__()
        self._beam_schema = beam_schema
        self._timestamps = timestamps
        names = [extra_columns] if isinstance(extra_columns, str) else extra_columns
        self._extra = tuple(dict.fromkeys(names))
        if unknown := [name for name in self._extra if name not in _EXTRA_COLUMNS]:
            raise ValueError(
                f"there is no extra column {show(unknown[0])}; choose from {list(_EXTRA_COLUMNS)}"
            )

    @property
    def arrow_schema(self) -> pa.Schema:
        """The schema of these rows for ``WriteToParquet``.

        >>> ToRows(timestamps=True).arrow_schema.field("time")
        pyarrow.Field<time: timestamp[us, tz=UTC]>
        """
        return pa.schema(_arrow_fields(self._columns()))

    @property
    def bigquery_schema(self) -> dict[str, Any]:
        """The schema of these rows for ``WriteToBigQuery``.

        >>> ToRows(extra_columns=["final"]).bigquery_schema["fields"][-1]
        {'name': 'final', 'type': 'BOOLEAN', 'mode': 'NULLABLE'}
        """
        return {"fields": _bigquery_fields(self._columns() | dict.fromkeys(_TIMES, Timestamp))}

    def default_type_hints(self) -> IOTypeHints:
        return IOTypeHints.empty().with_output_types(typehints.Any)  # Its step names the type.

    def expand(self, reports: beam.PCollection) -> beam.PCollection:
        options = self._timestamps, self._extra
        if not self._beam_schema:
            return reports | beam.Map(_to_dict, options).with_output_types(dict[str, Any])
        if not any(options):
            return reports | beam.Map(_to_tuple).with_output_types(ReportRow)
        row_type = RowTypeConstraint.from_fields(list(self._columns().items()))
        return reports | beam.Map(_to_row, options).with_output_types(row_type)

    def _columns(self) -> dict[str, Any]:
        times = dict.fromkeys(_TIMES if self._timestamps else (), Optional[Timestamp])
        extra = {name: _EXTRA_COLUMNS[name] for name in self._extra}
        return ReportRow.__annotations__ | times | extra


def _values(element: Any, window: Any, timestamps: bool, extra: Sequence[str]) -> dict[str, Any]:
    stream, report = (None, element) if isinstance(element, Report) else element
    name, kind = (None, None) if stream is None else _as_text(stream)
    bounded = isinstance(window, IntervalWindow)
    times = [float(window.start), float(window.end)] if bounded else [None, None]
    row: dict[str, Any] = {"stream": name, "stream_type": kind}
    for column, seconds in zip(_TIMES, [*times, report.time], strict=True):
        row[column] = _instant(seconds) if timestamps else seconds
    row |= {column: _finite(getattr(report, column)) for column in ("value", "low", "high")}
    for column in ("hitters", "total", "budget_left", "guarantee", *extra):
        value = getattr(report, column)
        row[column] = _hitter_rows(value) if column in ("hitters", "undecided") else value
    return row


def _to_tuple(element: Any, window: Any = beam.DoFn.WindowParam) -> ReportRow:
    return ReportRow(**_values(element, window, False, ()))


def _to_row(element: Any, options: Any, window: Any = beam.DoFn.WindowParam) -> Any:
    row = _values(element, window, *options)
    times = {n: Timestamp(micros=t.micros) for n, t in row.items() if isinstance(t, _Instant)}
    return beam.Row(**row | times)


def _to_dict(element: Any, options: Any, window: Any = beam.DoFn.WindowParam) -> dict[str, Any]:
    return {
        name: [hitter._asdict() for hitter in value] if isinstance(value, list) else value
        for name, value in _values(element, window, *options).items()
    }


def _hitter_rows(hitters: Iterable[Hitter] | None) -> list[HitterRow]:
    return [HitterRow(*_as_text(h.key), h.count, h.low, h.high) for h in hitters or ()]


def _as_text(key: Key) -> tuple[str, str]:
    """A column has one type, so a key is text. Its own type keeps 1 and "1" apart."""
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


def _finite(number: float) -> float | None:
    """JSON has no infinity, so a missing bound is null."""
    return float(number) if math.isfinite(number) else None


def _instant(seconds: float | None) -> _Instant | None:
    try:
        return None if seconds is None else _Instant.fromtimestamp(seconds, UTC)
    except (OverflowError, ValueError):
        return None


def _scalar_types(kind: Any) -> tuple[pa.DataType, str] | None:
    """A column's type in Arrow and in BigQuery, or None for a list of hitters."""
    return next((types[1:] for types in _SCALARS if kind in (types[0], types[0] | None)), None)


def _arrow_fields(columns: dict[str, Any]) -> Iterable[tuple[str, pa.DataType]]:
    for name, kind in columns.items():
        if types := _scalar_types(kind):
            yield name, types[0]
        else:
            yield name, pa.list_(pa.struct(list(_arrow_fields(HitterRow.__annotations__))))


def _bigquery_fields(columns: dict[str, Any]) -> list[dict[str, Any]]:
    fields: list[dict[str, Any]] = []
    for name, kind in columns.items():
        if types := _scalar_types(kind):
            fields.append({"name": name, "type": types[1], "mode": "NULLABLE"})
        else:
            parts = _bigquery_fields(HitterRow.__annotations__)
            fields.append({"name": name, "type": "RECORD", "mode": "REPEATED", "fields": parts})
    return fields


ARROW_SCHEMA = ToRows().arrow_schema
BIGQUERY_SCHEMA = ToRows().bigquery_schema
