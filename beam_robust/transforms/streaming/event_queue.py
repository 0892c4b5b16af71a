"""A priority queue by event time in bag state, which every runner with state has.

With one bag, a job that catches up on a backlog would rewrite all waiting ticks for each tick
that it ends. So this is a radix heap: an entry lies at the level of the highest digit in which
its time differs from the clock, and moves down as the clock approaches.

A bag can only be cleared whole, and it may hold more than one bundle can write elsewhere. So each
level has two bags. While one takes new entries, the other is drained in sorted order, over as many
bundles as that takes, and a cursor says how far the drain has come. The worker keeps what it has
sorted, so the bags are read again only if the key moves to another worker.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from apache_beam import DoFn, coders
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_robust.robust.timeline.schedule import BEGINNING_OF_TIME
from beam_robust.storage import pack, unpack
from beam_robust.transforms.streaming import sorted_groups
from beam_robust.transforms.streaming.cache import cache
from beam_robust.transforms.streaming.limits import BundleFull, WriteLimit
from beam_robust.transforms.streaming.sorted_groups import Group, SortedGroups

_BAGS = [(name, f"{name}_twin") for name in ("next", "soon", "later", "distant")]
_LOWER_BAGS = [name for pair in _BAGS[:-1] for name in pair]
_DIGIT_BITS = 3  # The levels reach 8, 64 and 512 ticks ahead, and the last takes the rest.
_ENTRY = coders.TupleCoder([coders.VarIntCoder(), coders.BytesCoder()])
QUEUE_STATE = {
    "clock": DoFn.StateParam(ReadModifyWriteStateSpec("clock", coders.VarIntCoder())),
    "progress": DoFn.StateParam(ReadModifyWriteStateSpec("progress", coders.BytesCoder())),
    **{name: DoFn.StateParam(BagStateSpec(name, _ENTRY)) for pair in _BAGS for name in pair},
}

SLACK_BYTES = 2**15  # Less than this is not worth a compaction.
_GRAIN = 2**12  # The size of the queue is counted in steps of at least this many bytes.

Item = TypeVar("Item")


@dataclass
class _Cursor:
    now: int = BEGINNING_OF_TIME
    reached: int = BEGINNING_OF_TIME  # Where the clock goes once the drain is over.
    twins: int = 0  # A bit for each level: whether its second bag takes the new entries.
    draining: int = 0  # This many levels have their other bag in a drain.
    time: int = BEGINNING_OF_TIME  # With `name`, the first group that the drain has not finished.
    name: bytes = b""
    done: int = 0  # Items of that group's output that are written.
    version: str = ""  # Of that output.
    stamp: str = ""  # Of the drain's sorted groups, in the cache.
    overdue: bool = False  # Whether an entry was added at or before the clock.
    nbytes: int = 0  # Counted only in a queue that compacts.
    compacted: int = 0  # The least `nbytes` since the last compaction.


_START = vars(_Cursor())
_random = random.Random()  # Users' code may seed the shared one for every bundle.


class EventTimeQueue:
    """Entries that wait for the watermark. It lasts for one key and bundle; `save` it after use.

    Whoever takes a group must deal with all of it, through `paced` and `keep`. If that raises
    `BundleFull`, the same group comes first in the next call. Entries are grouped by time and
    by `name_of`.
    """

    def __init__(
        self,
        cells: Any,
        stored: bytes | None,
        step: int,
        name_of: Callable[[bytes], bytes],
        compacts: bool,
    ) -> None:
        self.limit = WriteLimit()
        self.finished = BEGINNING_OF_TIME  # The time of the latest due group that was dealt with.
        self._cells, self._step, self._name_of = cells, step, name_of
        self._compacts = compacts
        self._cursor = _Cursor(**(unpack("queue", stored) if stored else {}))
        self._saved = dict(vars(self._cursor))
        self._sorted: SortedGroups | None = None
        self._position = 0
        self._alarms: set[int] = set()
        # Bags that need no message to tell. Before the clock has moved, only the top level is used.
        self._empty = set(_LOWER_BAGS if self.now == BEGINNING_OF_TIME else ())
        self._empty |= {
            self._bag(n, draining=True) for n in range(self._cursor.draining, len(_BAGS))
        }

    @property
    def now(self) -> int:
        return self._cursor.now

    def save(self) -> None:
        if self._sorted:
            self._cursor.stamp = cache.put(self._sorted, sorted_groups.SORTED_BYTES)
            self._sorted = None
        if (fields := vars(self._cursor)) != self._saved:
            changed = {name: value for name, value in fields.items() if value != _START[name]}
            self._cells.progress.write(pack("queue", {"now": self.now, **changed}))
            self._saved = dict(fields)

    def is_new_alarm(self, time: int) -> bool:
        """False if this bundle has asked before, and the timer that it set then has yet to fire."""
        known = time in self._alarms and time > self.now
        self._alarms.add(time)
        return not known

    def add(self, time: int, entry: bytes) -> None:
        self._cursor.overdue |= time <= self.now
        self.keep(time, entry)

    def keep(self, time: int, entry: bytes) -> None:
        """Put back an entry of a group."""
        getattr(self._cells, name := self._bag(self._level(time))).add((time, entry))
        self._empty.discard(name)
        # Rounding at random keeps the sum, and spares most small bundles a write of the cursor.
        if self._compacts and len(entry) > _GRAIN * _random.random():
            self._cursor.nbytes += max(len(entry), _GRAIN)

    def advance(self, time: int) -> Iterator[Group]:
        """Move the clock. Gives the groups that are due, in order, and others that must move."""
        cursor = self._cursor
        cursor.reached = max(time, cursor.reached)
        yield from self._drain()
        time, cursor.reached = max(cursor.reached, self.now), BEGINNING_OF_TIME
        if time > self.now or cursor.overdue:
            self._start_drain(self._level(time) + 1)
            cursor.now = time
            yield from self._drain()

    def compact(self) -> Iterator[Group]:
        """Gives every group, whenever the queue has doubled since it last did."""
        cursor = self._cursor
        if not cursor.draining and cursor.nbytes > 2 * cursor.compacted + SLACK_BYTES:
            cursor.compacted = cursor.nbytes
            self._start_drain(len(_BAGS))
        yield from self._drain()

    def paced(
        self,
        items: Iterable[Item],
        size: Callable[[Any], int] = len,
        extra: int = 0,
        version: str = "",
    ) -> Iterator[Item]:
        """Those items of the current group's output that no earlier bundle has written.

        The items must follow from the group alone. Output of another `version` starts over.
        """
        cursor = self._cursor
        if version and version != cursor.version:
            cursor.done, cursor.version = 0, version
        for item in items:
            self._position += 1
            if self._position > cursor.done:
                self.limit.use(size(item) + extra)
                yield item
                cursor.done = self._position

    def clear_if_empty(self) -> None:
        if not any(True for level in range(len(_BAGS)) for _ in self._read(self._bag(level))):
            if self._saved != _START:  # Otherwise nothing is stored.
                self._cells.progress.clear()
            self._cursor, self._saved, self._alarms = _Cursor(), _START, set()

    def _start_drain(self, levels: int) -> None:
        cursor = self._cursor
        cursor.twins ^= (1 << levels) - 1
        cursor.draining, cursor.overdue = levels, False
        if levels == len(_BAGS):
            cursor.nbytes = 0  # What stays is counted anew, so errors of rounding do not pile up.

    def _drain(self) -> Iterator[Group]:
        cursor = self._cursor
        if not cursor.draining:
            return
        if self.limit.is_reached:
            raise BundleFull
        bags = [self._bag(level, draining=True) for level in range(cursor.draining)]
        self._sorted = groups = cache.take(cursor.stamp) or SortedGroups(
            (entry for bag in bags for entry in self._read(bag)), self._name_of
        )
        for group in groups.since((cursor.time, cursor.name)):
            if (cursor.time, cursor.name) != group[:2]:
                cursor.time, cursor.name, cursor.done = group.time, group.name, 0
            self._position = 0
            yield group
            if group.time <= self.now:
                self.finished = group.time
            cursor.name, cursor.done = group.name + b"\0", 0  # The next possible name.
            if cursor.draining < len(_BAGS):
                cursor.nbytes = max(cursor.nbytes - sum(map(len, group.entries)), 0)
        for bag in set(bags) - self._empty:
            getattr(self._cells, bag).clear()
        self._empty.update(bags)
        self._sorted, cursor.compacted = None, min(cursor.compacted, cursor.nbytes)
        vars(cursor).update(
            {n: _START[n] for n in ("draining", "time", "name", "version", "stamp")}
        )

    def _read(self, bag: str) -> Iterator[tuple[int, bytes]]:
        entry = None
        for entry in () if bag in self._empty else getattr(self._cells, bag).read():
            yield entry
        if entry is None:
            self._empty.add(bag)

    def _bag(self, level: int, draining: bool = False) -> str:
        return _BAGS[level][(self._cursor.twins >> level & 1) ^ draining]

    def _level(self, time: int) -> int:
        if self.now == BEGINNING_OF_TIME:
            return len(_BAGS) - 1
        later, now = (
            (instant - BEGINNING_OF_TIME) // self._step
            for instant in (max(time, self.now), self.now)
        )
        highest_bit = max((later ^ now).bit_length() - 1, 0)
        return min(highest_bit // _DIGIT_BITS, len(_BAGS) - 1)
