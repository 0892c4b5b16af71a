"""Entries from state in sorted groups. What does not fit in memory waits in a temporary file."""

from __future__ import annotations

import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

SORTED_BYTES = 2**26  # This much stays in memory.


class Group(NamedTuple):
    """All entries of one time and name, sorted."""

    time: int
    name: bytes
    entries: list[bytes]


class SortedGroups:
    def __init__(
        self, entries: Iterable[tuple[int, bytes]], name_of: Callable[[bytes], bytes]
    ) -> None:
        self._file = SpooledTemporaryFile(SORTED_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        places: defaultdict[tuple[int, bytes], list[tuple[int, int]]] = defaultdict(list)
        for time, entry in entries:
            places[time, name_of(entry)].append((self._file.tell(), self._file.write(entry)))
        self._places = sorted(places.items(), reverse=True)

    def since(self, start: tuple[int, bytes]) -> Iterator[Group]:
        """The groups from a time and name on. Those before it are gone for good."""
        while self._places:
            place, extents = self._places[-1]
            if place >= start:
                yield Group(*place, sorted(self._read(*extent) for extent in extents))
            self._places.pop()

    def _read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)
