"""A priority queue by time in bag state, which every runner with state has."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from apache_beam import DoFn, coders
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_robust.transforms.schedule import BEGINNING_OF_TIME

_ENTRY = coders.TupleCoder([coders.VarIntCoder(), coders.BytesCoder()])
CLOCK = DoFn.StateParam(ReadModifyWriteStateSpec("clock", coders.VarIntCoder()))
NEXT, SOON, LATER, DISTANT = (
    DoFn.StateParam(BagStateSpec(name, _ENTRY)) for name in ("next", "soon", "later", "distant")
)
_DIGIT_BITS = 3  # The bags reach 8, 64 and 512 ticks ahead, and the last takes the rest.


class EventTimeQueue:
    """Entries that wait for the watermark.

    With one bag, a job that catches up on a backlog would read all waiting ticks for each tick
    that it folds. So this is a radix heap: an entry lies in the bag of the highest digit in which
    its time differs from the clock, and moves down as the clock approaches.
    """

    def __init__(self, step: int, clock: Any, *bags: Any) -> None:
        self._step = step
        self._clock = clock
        self._bags = bags
        now = clock.read()
        self.now: int = BEGINNING_OF_TIME if now is None else now

    def add(self, time: int, entry: bytes) -> None:
        self._bags[self._level(time)].add((time, entry))

    def advance(self, time: int) -> list[tuple[int, list[bytes]]]:
        """Move the clock forward, and take the entries that are due, earliest first."""
        entries = []
        for bag in self._bags[: self._level(time) + 1]:
            if found := list(bag.read()):
                entries += found
                bag.clear()
        if time > self.now:
            self.now = time
            self._clock.write(time)
        due = defaultdict(list)
        for when, entry in entries:
            if when <= self.now:
                due[when].append(entry)
            else:
                self.add(when, entry)
        return sorted(due.items())

    def clear(self) -> None:
        for state in (self._clock, *self._bags):
            state.clear()

    def _level(self, time: int) -> int:
        later, now = (
            (instant - BEGINNING_OF_TIME) // self._step
            for instant in (max(time, self.now), self.now)
        )
        highest_bit = max((later ^ now).bit_length() - 1, 0)
        return min(highest_bit // _DIGIT_BITS, len(self._bags) - 1)
