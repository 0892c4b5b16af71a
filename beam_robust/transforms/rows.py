"""Reports as rows of one schema, for Beam's JSON, Parquet and BigQuery sinks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam import typehints
from apache_beam.transforms.window import IntervalWindow
from apache_beam.typehints.decorators import IOTypeHints

from beam_robust.robust.report import Report
from beam_robust.updates.keys import Fingerprint, Key


class HitterRow(NamedTuple):
    key: str
    key_type: str
    count: int  # type: ignore[assignment]  # It hides tuple.count, which nobody needs here.
    low: int
    high: int


class ReportRow(NamedTuple):
    stream: str | None
    stream_type: str | None
    window_start: float | None
    window_end: float | None
    time: float | None
    value: float | None
    low: float | None
    high: float | None
    hitters: Sequence[HitterRow]
    total: int
    budget_left: int
    guarantee: str


_SECONDS = ("window_start", "window_end", "time")
_HITTER = pa.struct(
    [(name, pa.string()) for name in ("key", "key_type")]
    + [(name, pa.int64()) for name in ("count", "low", "high")]
)
ARROW_SCHEMA = pa.schema(
    [(name, pa.string()) for name in ("stream", "stream_type")]
    + [(name, pa.float64()) for name in (*_SECONDS, "value", "low", "high")]
    + [("hitters", pa.list_(_HITTER)), ("total", pa.int64()), ("budget_left", pa.int64())]
    + [("guarantee", pa.string())]
)


def _bigquery_field(field: pa.Field) -> dict[str, Any]:
    if pa.types.is_list(field.type):
        fields = [_bigquery_field(part) for part in field.type.value_type]
        return {"name": field.name, "type": "RECORD", "mode": "REPEATED", "fields": fields}
    kind = {pa.string(): "STRING", pa.int64(): "INTEGER", pa.float64(): "FLOAT"}[field.type]
    kind = "TIMESTAMP" if field.name in _SECONDS else kind
    return {"name": field.name, "type": kind, "mode": "NULLABLE"}


BIGQUERY_SCHEMA = {"fields": [_bigquery_field(field) for field in ARROW_SCHEMA]}


class ToRows(beam.PTransform):
    """Turns each `Report` or ``(stream, Report)`` into a row that also names its window.

    Rows are dicts that fit `ARROW_SCHEMA`, `BIGQUERY_SCHEMA` and `json.dumps`. With
    ``beam_schema=True`` they are named tuples with a Beam schema, as ``WriteToJson`` needs.
    """

    def __init__(self, *, beam_schema: bool = False) -> None:
        super().__init__()
        self._beam_schema = beam_schema

    def default_type_hints(self) -> IOTypeHints:
        return IOTypeHints.empty().with_output_types(typehints.Any)

    def expand(self, reports: beam.PCollection) -> beam.PCollection:
        if self._beam_schema:
            return reports | beam.Map(_to_tuple).with_output_types(ReportRow)
        return reports | beam.Map(_to_dict).with_output_types(dict[str, Any])


def _to_tuple(element: Any, window: Any = beam.DoFn.WindowParam) -> ReportRow:
    stream, report = (None, element) if isinstance(element, Report) else element
    name, kind = (None, None) if stream is None else _spell(stream)
    bounded = isinstance(window, IntervalWindow)
    return ReportRow(
        stream=name,
        stream_type=kind,
        window_start=float(window.start) if bounded else None,
        window_end=float(window.end) if bounded else None,
        time=report.time,
        value=_finite(report.value),
        low=_finite(report.low),
        high=_finite(report.high),
        hitters=[HitterRow(*_spell(h.key), h.count, h.low, h.high) for h in report.hitters or []],
        total=report.total,
        budget_left=report.budget_left,
        guarantee=report.guarantee,
    )


def _to_dict(element: Any, window: Any = beam.DoFn.WindowParam) -> dict[str, Any]:
    row = _to_tuple(element, window)
    return {**row._asdict(), "hitters": [hitter._asdict() for hitter in row.hitters]}


def _spell(key: Key) -> tuple[str, str]:
    """A column has one type, so a key is text. Its own type keeps 1 and "1" apart."""
    if isinstance(key, bytes):
        return key.hex(), "bytes"
    if isinstance(key, Fingerprint):
        return key.hex, "fingerprint"
    if not isinstance(key, str):
        return repr(key), type(key).__name__
    try:
        key.encode()
    except UnicodeEncodeError:  # A lone surrogate, which no sink takes.
        return ascii(key), "escaped str"
    return key, "str"


def _finite(number: float) -> float | None:
    """JSON has no infinity, so a missing bound is null."""
    return float(number) if math.isfinite(number) else None
