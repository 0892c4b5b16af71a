"""Which fields hold the key, the delta and the stream. One rule serves records and tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from beam_robust.updates.keys import show

Names: TypeAlias = tuple[Any, ...]

_UNCOUNTED = ("stream", "time", "timestamp")  # Nobody means these as the delta.
_LISTED = 30  # The most names that an error lists.


class Selection(NamedTuple):
    """The fields to read from elements of one layout."""

    key: Names
    delta: Any | None  # None counts +1.
    stream: Names  # Empty where the stream is not in the element's fields.
    time: str | None = None


@dataclass(frozen=True)
class Fields:
    """The options ``key``, ``delta`` and ``by``. Empty ones stand for the default names."""

    key: tuple[str, ...] = ()
    delta: str | int | None = None
    by: tuple[str, ...] = ()

    @classmethod
    def of(cls, key: object = None, delta: Any = None, by: object = None) -> Fields:
        if not (delta is None or isinstance(delta, str) or (type(delta) is int and delta == 1)):
            raise TypeError(
                f"delta={show(delta)} is not a field name; give one, or delta=1 to count each "
                "element once"
            )
        return cls(_names("key", key), delta, _names("by", by))

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value not in (None, ())}

    @property
    def needs_names(self) -> bool:
        """Whether only an element with named fields will do."""
        return bool(self.key) or isinstance(self.delta, str)

    def in_table(self, names: Names, needs_stream: bool, timed: bool) -> Selection:
        """A table has one timestamp for all its rows, so a column may give each row its own."""
        selection = self._select(names, needs_stream, "column")
        if "time" in names:
            return selection._replace(time=_find("time", "time", names, "column"))
        if timed and (alike := _lookalike("time", names)):
            raise ValueError(
                f"the column {alike!r} is not called 'time', so all rows would take the timestamp "
                "of their table; rename it to give each row its own, or drop it"
            )
        return selection

    def in_record(self, names: Names, needs_stream: bool) -> Selection:
        """A record is a Row, a named tuple, a dataclass or a dict."""
        return self._select(names, needs_stream, "field")

    def _select(self, names: Names, needs_stream: bool, noun: str) -> Selection:
        key = tuple(_find("key", name, names, noun) for name in self.key or ("key",))
        by = (self.by or ("stream",)) if needs_stream else ()
        stream = tuple(_find("by", name, names, noun) for name in by)
        if isinstance(self.delta, str):
            return Selection(key, _find("delta", self.delta, names, noun), stream)
        others = [name for name in names if name not in key and name not in stream]
        if self.delta is None and "delta" in others:
            return Selection(key, _find("delta", "delta", names, noun), stream)
        if self.delta is None and (alike := self._likely_delta(others)):
            raise ValueError(
                f"the {noun}s are {_list(names)}, and {alike!r} may or may not be the delta; "
                f"give delta={alike!r}, or delta=1 to count each row once"
            )
        return Selection(key, None, stream)

    def _likely_delta(self, others: list[Any]) -> Any:
        """Of the fields that are neither key nor stream, one that must not be ignored unasked."""
        if (alike := _lookalike("delta", others)) or self.key:
            return alike
        unknown = [name for name in others if not any(_lookalike(n, [name]) for n in _UNCOUNTED)]
        return unknown[0] if len(unknown) == 1 else _lookalike("count", unknown)


def _lookalike(wanted: str, names: Sequence[Any]) -> str | None:
    """A name that differs from the wanted one only in case, padding or a plural's s."""
    forms = wanted.casefold(), f"{wanted.casefold()}s"
    found = (name for name in names if str(name).strip(" \t\r\n_\ufeff").casefold() in forms)
    return next(found, None)


def _find(option: str, name: str, names: Names, noun: str) -> str:
    if names.count(name) > 1:
        raise ValueError(f"there are several {noun}s named {name!r}; keep one")
    if name not in names:
        alike = _lookalike(name, names)
        hint = f"give {option}={alike!r}" if alike else f"choose among them with {option}="
        raise ValueError(f"the {noun}s are {_list(names)}, with none named {name!r}; {hint}")
    return name


def _list(names: Names) -> str:
    listed = ", ".join(map(show, names[:_LISTED]))
    return f"[{listed}, ...]" if len(names) > _LISTED else f"[{listed}]"


def _names(option: str, value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    names = tuple(value) if isinstance(value, tuple | list) else (value,)
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"{option}={show(value)} is neither a field name nor a tuple of field names; "
            "compute other values first, as with beam.Select"
        )
    return names
