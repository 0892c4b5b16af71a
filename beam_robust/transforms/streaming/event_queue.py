"""A priority queue by event time in bag state, which every runner with state has.

With one bag, a job that catches up on a backlog would rewrite all waiting ticks for each tick
that it ends. So this is a radix heap: an entry lies at the level of the highest digit in which
its time differs from the clock, and moves down as the clock approaches.

A bag can only be cleared whole, and it may hold more than one bundle can write elsewhere. So each
level has two bags. While one takes new entries, the other is drained in sorted order, over as many
bundles as that takes, and a cursor says how far the drain has come.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

from apache_beam import DoFn, coders
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_robust.storage import pack, unpack
from beam_robust.transforms.schedule import BEGINNING_OF_TIME
from beam_robust.transforms.streaming.limits import BundleFull, WriteLimit
from beam_robust.transforms.streaming.stateful import Cells

_BAGS = [(name, f"{name}_twin") for name in ("next", "soon", "later", "distant")]
_DIGIT_BITS = 3  # The levels reach 8, 64 and 512 ticks ahead, and the last takes the rest.
_ENTRY = coders.TupleCoder([coders.VarIntCoder(), coders.BytesCoder()])
QUEUE_STATE = {
    "clock": DoFn.StateParam(ReadModifyWriteStateSpec("clock", coders.VarIntCoder())),
    "progress": DoFn.StateParam(ReadModifyWriteStateSpec("progress", coders.BytesCoder())),
    **{name: DoFn.StateParam(BagStateSpec(name, _ENTRY)) for pair in _BAGS for name in pair},
}

SORTED_BYTES = 2**26  # A drain sorts this much in memory, and then reads the bags again.
SLACK_BYTES = 2**15  # Less than this is not worth a compaction.
_FRAMING = 128  # Bytes that are added to a value on its way into state or a shuffle.

Item = TypeVar("Item")


class Group(NamedTuple):
    """All entries of one time and name, sorted."""

    time: int
    name: bytes
    entries: list[bytes]


@dataclass
class _Progress:
    twins: int = 0  # A bit for each level: whether its second bag takes the new entries.
    draining: int = 0  # This many levels have their other bag in a drain.
    time: int = BEGINNING_OF_TIME  # With `name`, the first group that the drain has not finished.
    name: bytes = b""
    done: int = 0  # Items of that group's output that are written.
    version: str = ""  # Of that output.
    overdue: bool = False  # Whether an entry was added at or before the clock.
    nbytes: int = 0
    compacted: int = 0  # The least `nbytes` since the last compaction.


_START = vars(_Progress())


class EventTimeQueue:
    """Entries that wait for the watermark. Use it in a `with` block, which stores the cursor.

    Whoever takes a group must deal with all of it, through `paced` and `keep`. If that raises
    `BundleFull`, the same group comes first in the next call.
    """

    def __init__(
        self,
        cells: Cells,
        step: int,
        limit: WriteLimit,
        name_of: Callable[[bytes], bytes] = lambda entry: b"",
    ) -> None:
        self._cells, self._step, self._limit, self._name_of = cells, step, limit, name_of
        now, stored = cells.clock.read(), cells.progress.read()
        self.now: int = BEGINNING_OF_TIME if now is None else now
        self._stored = _Progress(**(unpack("queue", stored) if stored else {}))
        self._progress = replace(self._stored)
        self._position = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._progress != self._stored:
            fields = {n: value for n, value in vars(self._progress).items() if value != _START[n]}
            self._cells.progress.write(pack("queue", fields))

    def add(self, time: int, entry: bytes) -> None:
        self._progress.overdue |= time <= self.now
        self.keep(time, entry)

    def keep(self, time: int, entry: bytes) -> None:
        """Put back an entry of a group."""
        self._bag(self._level(time)).add((time, entry))
        self._progress.nbytes += len(entry)

    def advance(self, time: int) -> Iterator[Group]:
        """Move the clock. Gives the groups that are due, in order, and others that must move."""
        yield from self._drain()
        if time > self.now or self._progress.overdue:
            self._start_drain(self._level(time) + 1)
            if time > self.now:
                self.now = time
                self._cells.clock.write(time)
            yield from self._drain()

    def compact(self) -> Iterator[Group]:
        """Gives every group, whenever the queue has doubled since it last did."""
        progress = self._progress
        if not progress.draining and progress.nbytes > 2 * progress.compacted + SLACK_BYTES:
            self._start_drain(len(_BAGS))
            progress.compacted = progress.nbytes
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
        progress = self._progress
        if version and version != progress.version:
            progress.done, progress.version = 0, version
        for item in items:
            self._position += 1
            if self._position > progress.done:
                self._limit.use(size(item) + extra + _FRAMING)
                yield item
                progress.done = self._position

    def clear_if_empty(self) -> None:
        if not any(True for level in range(len(_BAGS)) for _ in self._bag(level).read()):
            self._cells.clock.clear()
            self._cells.progress.clear()
            self._progress = self._stored = _Progress()

    def _start_drain(self, levels: int) -> None:
        progress = self._progress
        progress.twins ^= (1 << levels) - 1
        progress.draining, progress.overdue = levels, False

    def _drain(self) -> Iterator[Group]:
        progress = self._progress
        if not progress.draining:
            return
        if self._limit.is_reached:
            raise BundleFull
        bags = [self._bag(level, draining=True) for level in range(progress.draining)]
        more = True
        while more:
            groups, more = self._first_groups(bags, (progress.time, progress.name))
            for group in groups:
                if (progress.time, progress.name) != group[:2]:
                    progress.time, progress.name, progress.done = *group[:2], 0
                self._position = 0
                yield group
                progress.name, progress.done = group.name + b"\0", 0  # The next possible name.
                progress.nbytes = max(progress.nbytes - sum(map(len, group.entries)), 0)
        for bag in bags:
            bag.clear()
        progress.compacted = min(progress.compacted, progress.nbytes)
        vars(progress).update({n: _START[n] for n in ("draining", "time", "name", "version")})

    def _first_groups(self, bags: list[Any], start: tuple[int, bytes]) -> tuple[list[Group], bool]:
        """As many groups from `start` on as fit in memory, and whether there are others."""
        groups: defaultdict[tuple[int, bytes], list[bytes]] = defaultdict(list)
        stop, held, most = None, 0, 2 * SORTED_BYTES
        for time, entry in (item for bag in bags for item in bag.read()):
            if time < start[0] or (stop is not None and time > stop[0]):
                continue
            place = time, self._name_of(entry)
            if place < start or (stop is not None and place >= stop):
                continue
            groups[place].append(entry)
            if (held := held + len(entry)) > most:
                held = 0
                for place in sorted(groups):
                    if held < SORTED_BYTES:
                        held += sum(map(len, groups[place]))
                    else:
                        stop = place if stop is None else min(stop, place)
                        del groups[place]
                most = held + SORTED_BYTES
        return [Group(*place, sorted(groups[place])) for place in sorted(groups)], stop is not None

    def _bag(self, level: int, draining: bool = False) -> Any:
        return getattr(self._cells, _BAGS[level][(self._progress.twins >> level & 1) ^ draining])

    def _level(self, time: int) -> int:
        later, now = (
            (instant - BEGINNING_OF_TIME) // self._step
            for instant in (max(time, self.now), self.now)
        )
        highest_bit = max((later ^ now).bit_length() - 1, 0)
        return min(highest_bit // _DIGIT_BITS, len(_BAGS) - 1)
