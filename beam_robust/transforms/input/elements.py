"""The shapes that an element may have: a pair, a bare key, a record or a table."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from operator import attrgetter, itemgetter
from typing import Any, NoReturn, TypeAlias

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

_Read: TypeAlias = Callable[[Any], Update]


class ElementReader:
    """Takes elements apart. It checks their shape, and leaves their values to the plan.

    It runs once per update, so it decides once for each type, and once for each list of fields.
    """

    def __init__(self, fields: Fields, keyed: bool) -> None:
        self._fields = fields
        self._keyed = keyed
        self._inner = ElementReader(fields, keyed=False) if keyed else self
        self._for_type = lru_cache(_CACHED)(self._read_type)
        self._for_names = lru_cache(_CACHED)(self._read_names)

    def read(self, element: Any) -> Update:
        kind: Any = type(element)
        return self._for_type(kind)(element)

    def _read_type(self, kind: Any) -> _Read:
        # Beam turns a Row into a named tuple whenever it encodes one, so both must read alike.
        for_names = self._for_names
        if issubclass(kind, Mapping):
            return lambda record: for_names(tuple(record), itemgetter)(record)
        if issubclass(kind, beam.Row):
            return lambda row: for_names(tuple(vars(row)), itemgetter)(vars(row))
        if names := field_names(kind):
            return for_names(names, attrgetter)
        if is_table(kind):
            return lambda table: (NO_STREAM, table, WHOLE_TABLE)
        if self._fields.by or (self._fields.needs_names and not self._keyed):
            options = " and ".join(f"{name}=" for name in self._fields.given)
            return partial(_refuse, f"which has no named fields for {options} to choose from")
        if issubclass(kind, tuple | list):
            return self._stream_and_update if self._keyed else self._pair
        if self._keyed:
            return partial(_refuse, "which has no stream; give (stream, update), or fields and by=")
        return lambda key: (NO_STREAM, key, 1)

    def _read_names(self, names: Names, getter: Any) -> _Read:
        chosen = self._fields.in_record(names, self._keyed)
        stream = getter(*chosen.stream) if chosen.stream else None
        key, delta = getter(*chosen.key), None if chosen.delta is None else getter(chosen.delta)
        return lambda record: (
            stream(record) if stream else NO_STREAM,
            key(record),
            delta(record) if delta else 1,
        )

    def _pair(self, pair: Any) -> Update:
        if len(pair) != 2:
            raise TypeError(
                f"element {show(pair)} is a {type(pair).__name__} of {len(pair)}, not "
                "(key, delta); to count a tuple as a key, give (tuple, 1)"
            )
        return NO_STREAM, pair[0], 1 if self._fields.delta else pair[1]

    def _stream_and_update(self, pair: Any) -> Update:
        if len(pair) != 2:
            _refuse(f"of {len(pair)} parts, not (stream, update)", pair)
        _, key, delta = self._inner.read(pair[1])
        return pair[0], key, delta


def field_names(kind: Any) -> Names:
    """Of a named tuple or a dataclass; none of any other type."""
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return tuple(getattr(kind, "_fields", ())) if issubclass(kind, tuple) else ()


def _refuse(cause: str, element: Any) -> NoReturn:
    raise TypeError(f"element {show(element)} is a {type(element).__name__}, {cause}")
