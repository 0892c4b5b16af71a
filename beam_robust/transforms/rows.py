"""Reports as rows, for Beam's JSON, Parquet, Avro and BigQuery sinks."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Optional

import apache_beam as beam
import pyarrow as pa
from apache_beam import typehints
from apache_beam.transforms.window import IntervalWindow
from apache_beam.typehints.decorators import IOTypeHints
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.utils.timestamp import Timestamp

from beam_robust.robust import tabular
from beam_robust.robust.report import Hitter
from beam_robust.robust.tabular import FLAT_SCHEMA, TIME, TIMES


class HitterRow(NamedTuple):
    key: str
    key_type: str
    count: int  # type: ignore[assignment]  # It hides tuple.count, which nobody needs here.
    low: int
    high: int


# The type of a column in Arrow, in a Beam schema and in BigQuery.
_SCALARS: dict[pa.DataType, tuple[type, str]] = {
    pa.string(): (str, "STRING"),
    pa.int64(): (int, "INTEGER"),
    pa.float64(): (float, "FLOAT"),
    pa.bool_(): (bool, "BOOLEAN"),
    TIME: (Timestamp, "TIMESTAMP"),
}
_HITTER = pa.struct(zip(HitterRow._fields, [pa.string()] * 2 + [pa.int64()] * 3, strict=True))
_LISTS = ("hitters", "undecided")
# People have tables built on these columns, so a new one goes at the end.
_NESTED_COLUMNS = (
    "stream", "stream_type", "window_start", "window_end", "time", "value", "low", "high",
    "hitters", "total", "budget_left", "guarantee", "unlisted", "undecided", "final",
)  # fmt: skip
_NESTED_SCHEMA = pa.schema(
    (name, pa.list_(_HITTER) if name in _LISTS else FLAT_SCHEMA.field(name).type)
    for name in _NESTED_COLUMNS
)
_NEVER_NULL = ("total", "budget_left", "guarantee", "final")
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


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
        flat: Give one row for each listed or undecided key, as `to_table` does, instead of one
            with lists of keys.
        beam_schema: Give rows with a Beam schema instead of dicts, as ``WriteToJson`` needs.
        timestamps: Give times as datetimes in UTC instead of seconds, as BigQuery's Storage Write
            API and Avro need. Under a Beam schema they are Beam's timestamps. A time outside the
            years 1 to 9999 is None.

    >>> import apache_beam as beam, beam_robust as br
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     reports = pipeline | beam.Create([7, 7, 7, 8]) | br.HeavyHitters.Globally(0.6)
    ...     _ = reports | br.ToRows() | beam.Map(lambda row: print(row["hitters"]))
    [{'key': '7', 'key_type': 'int', 'count': 3, 'low': 3, 'high': 3}]
    """

    def __init__(
        self, *, flat: bool = False, beam_schema: bool = False, timestamps: bool = False
    ) -> None:
        super().__init__()
        self._flat = flat
        self._beam_schema = beam_schema
        self._timestamps = timestamps
        self._schema = FLAT_SCHEMA if flat else _NESTED_SCHEMA

    @property
    def arrow_schema(self) -> pa.Schema:
        """The schema of these rows for ``WriteToParquet``.

        >>> ToRows(timestamps=True).arrow_schema.field("time")
        pyarrow.Field<time: timestamp[us, tz=UTC]>
        """
        seconds = () if self._timestamps else TIMES
        return pa.schema(
            field.with_type(pa.float64()) if field.name in seconds else field
            for field in self._schema
        )

    @property
    def bigquery_schema(self) -> dict[str, Any]:
        """The schema of these rows for ``WriteToBigQuery``.

        >>> ToRows().bigquery_schema["fields"][-1]
        {'name': 'final', 'type': 'BOOLEAN', 'mode': 'NULLABLE'}
        """
        return {"fields": list(map(_bigquery_field, self._schema))}

    def default_type_hints(self) -> IOTypeHints:
        return IOTypeHints.empty().with_output_types(typehints.Any)  # Its step names the type.

    def expand(self, reports: beam.PCollection) -> beam.PCollection:
        hint: Any = dict[str, Any]
        if self._beam_schema:
            hint = RowTypeConstraint.from_fields([(f.name, _hint(f)) for f in self.arrow_schema])
        step = _ToRows(self._schema.names, self._flat, self._beam_schema, self._timestamps)
        return reports | beam.ParDo(step).with_output_types(hint)


class _ToRows(beam.DoFn):
    def __init__(self, names: list[str], flat: bool, beam_schema: bool, timestamps: bool) -> None:
        super().__init__()
        self._names, self._flat = names, flat
        self._beam_schema, self._timestamps = beam_schema, timestamps

    def process(self, element: Any, window: Any = beam.DoFn.WindowParam) -> Iterator[Any]:
        stream, report = tabular.stream_and_report(element)
        bounded = isinstance(window, IntervalWindow)
        ends = (float(window.start), float(window.end)) if bounded else (None, None)
        if self._flat:
            yield from map(self._finish, tabular.flat_rows(report, stream, *ends))
            return
        lists = {name: self._hitters(getattr(report, name)) for name in _LISTS}
        yield self._finish(tabular.report_row(report, stream, *ends) | lists)

    def _hitters(self, hitters: Iterable[Hitter] | None) -> list[Any]:
        rows = [HitterRow(*tabular.with_type(h.key), h.count, h.low, h.high) for h in hitters or ()]
        return rows if self._beam_schema else [row._asdict() for row in rows]

    def _finish(self, row: dict[str, Any]) -> Any:
        row = tabular.typed(row)
        for name, time in tabular.instants(row, _Instant).items() if self._timestamps else ():
            row[name] = Timestamp(micros=time.micros) if time and self._beam_schema else time
        row = {name: row[name] for name in self._names}
        return beam.Row(**row) if self._beam_schema else row


def _hint(field: pa.Field) -> Any:
    if field.type not in _SCALARS:
        return Sequence[HitterRow]
    kind = _SCALARS[field.type][0]
    # Older versions of Beam make a nullable column of Optional[str], but not of str | None.
    return kind if field.name in _NEVER_NULL else Optional[kind]  # noqa: UP045


def _bigquery_field(field: pa.Field) -> dict[str, Any]:
    if field.type in _SCALARS:
        return {"name": field.name, "type": _SCALARS[field.type][1], "mode": "NULLABLE"}
    parts = list(map(_bigquery_field, _HITTER))
    return {"name": field.name, "type": "RECORD", "mode": "REPEATED", "fields": parts}


ARROW_SCHEMA = ToRows().arrow_schema
BIGQUERY_SCHEMA = ToRows().bigquery_schema
