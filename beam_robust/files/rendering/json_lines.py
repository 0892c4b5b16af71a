"""Reports as JSON Lines, the format that keeps every key and its type."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from datetime import date, datetime
from decimal import Decimal
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any, TextIO
from uuid import UUID

from beam_robust.files.rendering.results import Result
from beam_robust.robust.report import Hitter, Report
from beam_robust.updates.keys import Fingerprint, Key

_REPORT = (
    *("time", "value", "low", "high", "hitters", "total", "budget_left", "guarantee"),
    *("unlisted", "undecided", "final"),
)
_PLACE = ("stream", "window_start", "window_end")
_LISTS = ("hitters", "undecided")

# What JSON cannot hold becomes an object, which no key can be mistaken for.
# By the object's one name: the types, how to write one, and how to read it.
_OBJECTS: dict[str, tuple[Any, Callable[[Any], str], Callable[[str], Any]]] = {
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "fingerprint": (Fingerprint, lambda key: key.hex, Fingerprint),
    "float": (float, str, float),
    "address": (IPv4Address | IPv6Address, str, ip_address),
    "uuid": (UUID, str, UUID),
    "datetime": (datetime, datetime.isoformat, datetime.fromisoformat),
    "date": (date, date.isoformat, date.fromisoformat),
    "decimal": (Decimal, str, Decimal),
}


class JsonLines:
    def __init__(self, out: TextIO) -> None:
        self._out = out

    def write(self, results: Sequence[Result]) -> None:
        self._out.writelines(to_json(result) + "\n" for result in results)

    def close(self) -> None:
        pass


def to_json(result: Result) -> str:
    record = {name: getattr(result.report, name) for name in _REPORT}
    record["stream"] = _dump(result.stream)
    record["window_start"], record["window_end"] = result.window_start, result.window_end
    for name in _LISTS:
        if record.get(name):
            record[name] = [
                {"key": _dump(hit.key), "count": hit.count, "low": hit.low, "high": hit.high}
                for hit in record[name]
            ]
    return json.dumps(record)


def from_json(line: str) -> Result:
    record = json.loads(line)
    stream, *window = map(record.pop, _PLACE)
    for name in _LISTS:
        if record.get(name):
            record[name] = [Hitter(**hit | {"key": _load(hit["key"])}) for hit in record[name]]
    return Result(Report(**record), _load(stream), *window)


def _dump(key: Key | None) -> Any:
    if key is None or isinstance(key, str | int) or (isinstance(key, float) and math.isfinite(key)):
        return key
    if isinstance(key, tuple):
        return [_dump(part) for part in key]
    return next(
        {name: write(key)} for name, (kind, write, _) in _OBJECTS.items() if isinstance(key, kind)
    )


def _load(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_load, value))
    if isinstance(value, dict):
        [(name, text)] = value.items()
        return _OBJECTS[name][2](text)
    return value
