"""The shapes that an element may have: a pair, a bare key, a record or a table."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from functools import lru_cache
from operator import itemgetter
from typing import Any, TypeAlias

import apache_beam as beam

from beam_robust.transforms.input.columns import is_table
from beam_robust.transforms.input.fields import Fields, Names
from beam_robust.updates.keys import show

# A stream, a key and a delta. The stream is NO_STREAM where the element does not give one, and
# the delta is WHOLE_TABLE where the key is a table.
Update: TypeAlias = tuple[Any, Any, Any]
NO_STREAM: Any = object()
WHOLE_TABLE: Any = object()

_CACHED = 1024  # Types and layouts. Dicts from outside can bring any number of layouts.

_AsMapping: TypeAlias = Callable[[Any], Mapping[Any, Any]]


class ElementReader:
    """Takes elements apart. It checks their shape, and leaves their values to the plan."""

    def __init__(self, fields: Fields, keyed: bool) -> None:
        self._fields = fields
        self._keyed = keyed
        self._getters = lru_cache(_CACHED)(self._make_getters)

    def read(self, element: Any) -> Update:
        if not self._keyed:
            return self._update(element, needs_stream=False)
        if not self._fields.by and (pair := _stream_and_update(element)):
            return pair[0], *self._update(pair[1], needs_stream=False)[1:]
        return self._update(element, needs_stream=True)

    def _update(self, element: Any, needs_stream: bool) -> Update:
        kind: Any = type(element)
        if as_mapping := _record_reader(kind):
            record = as_mapping(element)
            stream, key, delta = self._getters(tuple(record), needs_stream, record is not element)
            return stream(record), key(record), delta(record)
        if is_table(kind):
            return NO_STREAM, element, WHOLE_TABLE
        if self._fields.needs_names or (needs_stream and self._fields.by):
            raise TypeError(
                f"element {show(element)} is a {kind.__name__}, which has no named fields for "
                f"{' and '.join(f'{name}=' for name in self._fields.given)} to choose from"
            )
        if needs_stream:
            raise TypeError(
                f"element {show(element)} has no stream; give (stream, update), or records and by="
            )
        if not isinstance(element, tuple | list):
            return NO_STREAM, element, 1
        if len(element) != 2:
            raise TypeError(
                f"element {show(element)} is a {kind.__name__} of {len(element)}, not "
                "(key, delta); to count a tuple as a key, give (tuple, 1)"
            )
        return NO_STREAM, element[0], 1 if self._fields.delta else element[1]

    def _make_getters(self, names: Names, needs_stream: bool, ordered: bool) -> tuple[Any, ...]:
        chosen = self._fields.in_record(names, needs_stream, ordered)
        return (
            itemgetter(*chosen.stream) if chosen.stream else lambda _: NO_STREAM,
            itemgetter(*chosen.key),
            (lambda _: 1) if chosen.delta is None else itemgetter(chosen.delta),
        )


def may_hold_stream_and_update(names: Names) -> bool:
    """Whether a record with these fields can be read by position, as ``(stream, update)``."""
    return len(names) == 2 and "delta" not in names and set(names) != {"stream", "key"}


def _stream_and_update(element: Any) -> tuple[Any, Any] | None:
    kind: Any = type(element)
    if not (as_mapping := _record_reader(kind)):
        return (*element,) if isinstance(element, tuple | list) and len(element) == 2 else None
    record = as_mapping(element)
    if record is element or not may_hold_stream_and_update(tuple(record)):
        return None
    # Row(client="a", bytes=5) must not pass for a stream and a bare key.
    stream, update = record.values()
    inner: Any = type(update)
    whole = isinstance(update, tuple | list) or _record_reader(inner) or is_table(inner)
    return (stream, update) if whole else None


@lru_cache(_CACHED)
def _record_reader(kind: Any) -> _AsMapping | None:
    """How to see a record of this type as a mapping. Only a mapping itself is returned as it is.

    Beam turns a `Row` into a named tuple whenever it encodes one, so both must read alike.
    """
    if issubclass(kind, Mapping):
        return lambda record: record
    if issubclass(kind, beam.Row):
        return vars
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return lambda record: dict(zip(record._fields, record, strict=True))
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
        return lambda record: {name: getattr(record, name) for name in names}
    return None
