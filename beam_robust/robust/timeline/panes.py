"""Panes: the updates that overlapping windows share, netted once and summed in few steps."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.settings import MOST_EXACT_KEYS
from beam_robust.robust.timeline.schedule import BEGINNING_OF_TIME, END_OF_TIME, TickSchedule
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Keyring

_LEAST_LIST_BYTES = 2 << 20  # A list of this size is no burden, however small the tables.

Block: TypeAlias = tuple[int, int]  # Its level, and its number among those of 2**level units.
Parts: TypeAlias = list[Accumulator]  # A sum: in one part, unless that list would be too long.


@dataclass(frozen=True)
class Terms:
    """What all the streams and windows of one query share."""

    plan: Plan
    keyring: Keyring
    schedule: TickSchedule

    @cached_property
    def pane_plan(self) -> Plan:
        """The plan under which a pane is netted. It never hashes.

        Windows must not share a hash. An attacker would learn in one pane which keys the sketch
        misses, and send only those once that pane has left. So where the plan has sketches, a pane
        stays a list. Totals and tables of intervals have no hashes, and serve as they are.
        """
        plan = self.plan
        return replace(plan, exact_keys=MOST_EXACT_KEYS) if plan.table_bytes else plan

    @cached_property
    def most_pane_bytes(self) -> float:
        return most_pane_bytes(self.plan)


def most_pane_bytes(plan: Plan) -> float:
    """A list beyond this has to go into the sketches of its windows."""
    return max(plan.table_bytes, _LEAST_LIST_BYTES) if plan.table_bytes else math.inf


class Panes:
    """One stream's panes, each known by its last instant.

    Time is cut into blocks of 1, 2, 4, ... units, and the sum of a block is kept until one of its
    panes changes. Any window is then the sum of about ``log2(panes)`` blocks.
    """

    def __init__(self, terms: Terms) -> None:
        self._terms, schedule = terms, terms.schedule
        assert schedule.size is not None
        self._unit = math.gcd(schedule.size, schedule.period, schedule.every or 0)
        self._levels = (schedule.size // self._unit).bit_length()
        self._panes: dict[int, Accumulator] = {}
        self._times: list[int] = []  # Of the panes, in order.
        self._blocks: dict[Block, Parts] = {}
        self._steps: list[tuple[Block, Parts]] = []  # The running sums of the last window's blocks.

    def __contains__(self, time: int) -> bool:
        return time in self._panes

    def __iter__(self) -> Iterator[tuple[int, Accumulator]]:
        return ((time, self._panes[time]) for time in self._times)

    def neighbours(self, time: int) -> tuple[int, int]:
        """The panes before and after a new one, or else the ends of time."""
        times, at = self._times, bisect_left(self._times, time)
        return times[at - 1] if at else BEGINNING_OF_TIME, (times[at : at + 1] or [END_OF_TIME])[0]

    def add(self, time: int, updates: Batch | Accumulator) -> Accumulator | None:
        """Add to a pane. If that makes its list too long, the pane is emptied and returned."""
        if time not in self._panes:
            insort(self._times, time)
            self._panes[time] = Accumulator()
        self._forget_blocks(time)
        self._steps.clear()
        pane, terms = self._panes[time], self._terms
        add_to(pane, updates, terms.pane_plan, terms.keyring)
        if pane.nbytes <= terms.most_pane_bytes:
            return None
        self._panes[time] = Accumulator()
        return pane

    def between(self, start: int, end: int) -> Parts:
        """The sum of the panes from `start` up to `end`, which must not be changed."""
        first, last, blocks = self._number(start), self._number(end), []
        while first < last:
            level = min((first & -first or last - first), last - first).bit_length() - 1
            blocks.append((level, first >> level))
            first += 1 << level
        # The next window has the same long blocks, so those come first, and each step is kept.
        parts: Parts = []
        for step, block in enumerate(sorted(blocks, reverse=True)):
            if step == len(self._steps) or self._steps[step][0] != block:
                self._steps[step:] = [(block, self._joined(parts + self._block(*block)))]
            parts = self._steps[step][1]
        return parts

    def drop(self, until: int) -> None:
        """Forget the panes up to this instant."""
        gone = bisect_left(self._times, until + 1)
        for time in self._times[:gone]:
            del self._panes[time]
            self._forget_blocks(time)
        del self._times[:gone]

    @property
    def nbytes(self) -> int:
        sums = [*self._blocks.values(), *(parts for _, parts in self._steps)]
        return sum(part.nbytes for part in set(self._panes.values()).union(*sums))

    def state(self) -> State:
        return {str(time): pane.to_bytes() for time, pane in self}

    def load(self, state: State) -> None:
        self._panes = {int(time): Accumulator.from_bytes(pane) for time, pane in state.items()}
        self._times = sorted(self._panes)
        for time, pane in self:
            require(self._terms.schedule.pane_of(time) == time, "a pane ends at no boundary")
            pane.check(self._terms.pane_plan, self._terms.keyring, b"")

    def _number(self, time: int) -> int:
        return (time - self._terms.schedule.offset) // self._unit

    def _block(self, level: int, number: int) -> Parts:
        if (level, number) in self._blocks:
            return self._blocks[level, number]
        length = self._unit << level
        start = self._terms.schedule.offset + number * length
        first, last = bisect_left(self._times, start), bisect_left(self._times, start + length)
        if last - first < 2:
            return [self._panes[time] for time in self._times[first:last]]
        halves = self._block(level - 1, 2 * number) + self._block(level - 1, 2 * number + 1)
        parts = self._blocks[level, number] = self._joined(halves)
        return parts

    def _joined(self, parts: Parts) -> Parts:
        terms, whole = self._terms, Accumulator()
        if len(parts) < 2 or sum(part.nbytes for part in parts) > terms.most_pane_bytes:
            return parts
        for part in parts:
            whole.merge(part, terms.pane_plan, terms.keyring)
        return [whole]

    def _forget_blocks(self, time: int) -> None:
        number = self._number(time)
        for level in range(1, self._levels if self._blocks else 0):
            self._blocks.pop((level, number >> level), None)


def add_to(whole: Accumulator, updates: Batch | Accumulator, plan: Plan, keyring: Keyring) -> None:
    """Add new updates, or a part that was summed under no window's hashes or under these."""
    if isinstance(updates, Batch):
        whole.add(updates, plan, keyring)
    else:
        whole.merge(updates.under(keyring, whole.scope), plan, keyring)
