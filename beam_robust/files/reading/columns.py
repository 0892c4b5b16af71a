"""Finding the columns that the user names among those that a file has.

Each column that is read has a role: ``key``, ``delta``, ``time``, ``stream``, ``op`` or ``where``.
Further parts of a composite are ``key 2``, ``key 3`` and so on. In a change event of Debezium those
are the values after the change, and ``old key``, ``old delta`` and so on are the values before it.
"""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from beam_robust.files.reading.layout import MAX_COLUMNS, Layout
from beam_robust.files.text import quote

OLD = "old "
BEFORE = "before"  # The role of the whole row before a change, which may be null.
FIRST = "first"  # The role of the first column of a changed row, as a rule its primary key.
ANY = "any"  # The role of a column that is read only to count the rows.
NEEDS_OP = "these are change events of Debezium; pass --op op"
_COLUMNS_LISTED = 60


@dataclass(frozen=True)
class Columns:
    """By role: a column's name for messages, and its position or its value in every row."""

    names: dict[str, str]
    positions: dict[str, int]
    constants: dict[str, str | None]
    enveloped: bool = False


@dataclass(frozen=True)
class Wanted:
    """What to read from one file, and the partition columns that its path gives."""

    layout: Layout
    partitions: Mapping[str, str | None] = field(default_factory=dict)

    @property
    def constants(self) -> dict[str, str | None]:
        """The partitions, and a year or a date that is joined to the time, as in ``2024,time``."""
        time = self.layout.time or ""
        front = re.match(
            r"(\d{4}(-\d\d-\d\d)?),", time if isinstance(time, str) else ",".join(time)
        )
        return {**self.partitions, **({front[1]: front[1]} if front else {})}

    @property
    def places(self) -> list[int]:
        """The places in lists that are offered: the first, and any that a wanted name has."""
        names = ".".join(self._roles(()).values())
        return sorted({0, *map(int, re.findall(r"\.([0-9]{1,9})\b", names))})

    def count_in(self, names: Sequence[str]) -> int | None:
        """How many of the wanted columns are among `names`, or None if one is missing."""
        own = set(map(fold, names))
        known = own | set(map(fold, self.constants))
        wanted = set(map(fold, self._roles(known).values()))
        return len(wanted & own) if wanted <= known else None

    def find(self, names: Sequence[str], *, nested: bool = False) -> Columns:
        """Where the wanted columns are. `nested` if ``a.b`` is a field inside another."""
        if len(names) > MAX_COLUMNS:
            raise ValueError(
                f"{len(names):,} columns are more than the limit of {MAX_COLUMNS:,}; export fewer"
            )
        envelope = envelope_of(names) if nested else None
        if envelope is not None and self.layout.op is None:
            try:
                return self.find(names)
            except ValueError:
                self._find(names, _short_names(names, envelope), None)
                raise ValueError(NEEDS_OP) from None
        if nested and self.layout.op is not None:
            return self._find(names, _short_names(names, envelope), envelope)
        return self._find(names, [], None)

    def _find(self, names: Sequence[str], short: Sequence[str], envelope: str | None) -> Columns:
        """A name is sought among the `short` names, then the full ones, then the partitions."""
        choices = [short, names, list(self.constants)]
        roles = self._roles({fold(name) for choice in choices for name in choice})
        positions, constants = {}, {}
        for role, name in roles.items():
            # A table may have a column of its own that is called like the event's operation.
            unwrapped = [n.removeprefix(envelope or "") for n in names] if role == "op" else []
            for choice in (unwrapped, *choices):
                if (position := _position(name, choice)) is not None:
                    break
            else:
                raise _missing(name, [*(list(filter(None, short)) or names), *self.partitions])
            if choice is choices[-1]:
                constants[role] = self.constants[choice[position]]
            else:
                positions[role] = position
        if envelope is not None:
            positions = _with_old_values(positions, names, envelope)
        if "time" in positions and self._is_of_the_row(positions, roles):
            raise ValueError(
                f"{quote(roles['time'])} is a column of the row, so a deletion would count at the "
                "row's old time; pass --time source.ts_ms, or if flattened --time __source_ts_ms"
            )
        return Columns(roles, positions or {ANY: 0}, constants, envelope is not None)

    def _is_of_the_row(self, positions: Collection[str], roles: dict[str, str]) -> bool:
        flattened = roles.get("op") in ("__op", "__deleted")
        return OLD + "time" in positions or (flattened and not roles["time"].startswith("_"))

    def _roles(self, known: Collection[str]) -> dict[str, str]:
        """The wanted names by role, given the folded names that exist."""
        roles: dict[str, str] = {}
        for role, name in self.layout.columns.items():
            if not isinstance(name, str):
                parts = list(name)
            elif role in ("key", "item", "stream", "time") and fold(name) not in known:
                parts = [part.strip() for part in name.split(",")]
            else:
                parts = [name]
            roles |= {f"{role} {n}" if n > 1 else role: part for n, part in enumerate(parts, 1)}
        return roles


def fold(name: str) -> str:
    """A column's name without the differences that people do not see or mean."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def envelope_of(names: Collection[str]) -> str | None:
    """What the fields of a change event begin with, or None if these are no such events."""
    for prefix in ("", "payload."):
        rows = (f"{prefix}before.", f"{prefix}after.")
        if f"{prefix}op" in names and any(name.startswith(rows) for name in names):
            return prefix
    return None


def _short_names(names: Sequence[str], envelope: str | None) -> list[str]:
    """The names without ``payload.`` and ``after.``; an empty one for those left over."""
    if not any(name.startswith("schema.") for name in names) and envelope is None:
        return []
    prefix = "payload." if envelope is None else envelope
    inner = [name[len(prefix) :] if name.startswith(prefix) else "" for name in names]
    if envelope is None:
        return inner
    own = {name.removeprefix("after.") for name in inner if name.startswith("after.")}
    return [
        "" if name in own or name.split(".")[0] == "before" or name == "after"
        else name.removeprefix("after.")
        for name in inner
    ]  # fmt: skip


def _with_old_values(
    positions: dict[str, int], names: Sequence[str], envelope: str
) -> dict[str, int]:
    before, after = f"{envelope}before", f"{envelope}after"
    first = next((at for at, name in enumerate(names) if name.startswith(after + ".")), None)
    found = dict(positions)
    if first is not None and before + names[first].removeprefix(after) in names:
        found[FIRST] = first
    for role, position in list(found.items()):
        for side in (before, after):
            if names[position].startswith(side + "."):
                column = names[position].removeprefix(side)
                if not {before, before + column, after + column} <= set(names):
                    raise ValueError(f"{quote(column[1:])} is not under both 'before' and 'after'")
                found[role] = names.index(after + column)
                found[OLD + role] = names.index(before + column)
                found[BEFORE] = names.index(before)
    for role in ("connector", "table", "snapshot"):
        if (name := f"{envelope}source.{role}") in names:
            found[role] = names.index(name)
    return found


def _position(wanted: str, names: Sequence[str]) -> int | None:
    alike = [index for index, name in enumerate(names) if fold(name) == fold(wanted)]
    found = [index for index in alike if names[index] == wanted] or alike
    if found[1:]:
        raise ValueError(f"{len(found)} columns are named {quote(wanted)}; rename all but one")
    return found[0] if found else None


def _missing(wanted: str, names: Sequence[str]) -> ValueError:
    listed = ", ".join(quote(name.strip()) for name in names[:_COLUMNS_LISTED])
    if len(names) > _COLUMNS_LISTED:
        listed += f" and {len(names) - _COLUMNS_LISTED:,} more"
    folded = list(map(fold, names))
    close = difflib.get_close_matches(fold(wanted), folded, n=1)
    hint = f" (did you mean {quote(names[folded.index(close[0])].strip())}?)" if close else ""
    return ValueError(f"there is no column {quote(wanted)}{hint}; the columns are {listed}")
