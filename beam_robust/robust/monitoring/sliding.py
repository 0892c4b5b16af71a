"""A monitor's counts in a window that slides."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

from beam_robust.kernels import Ints
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.engine.pending import Pending
from beam_robust.robust.monitoring import times as clock
from beam_robust.robust.monitoring.ledger import Ledger
from beam_robust.robust.monitoring.tally import Check, Tally
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.backlog import Backlog
from beam_robust.robust.timeline.panes import Terms
from beam_robust.robust.timeline.schedule import (
    BEGINNING_OF_TIME,
    MICROS,
    MOST_OVERLAP,
    Tick,
    TickSchedule,
    tick_length,
)
from beam_robust.robust.timeline.scope import Scope
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import show
from beam_robust.updates.magnitudes import COUNT_LIMIT, over_limit, sums


def schedule_of(window: object, slide: object) -> TickSchedule | None:
    """The options `window` and `slide`, checked."""
    size, period = tick_length(window, "window"), tick_length(slide, "slide")
    if size is None:
        if period:
            raise ValueError("slide= needs the length of the window; add one, such as window=60")
        return None
    if size % (period := period or size):
        raise ValueError(f"window={show(window)} must be a whole number of slide={show(slide)}")
    if size > MOST_OVERLAP * period:
        raise ValueError(
            f"window={show(window)} is more than {MOST_OVERLAP:,} slides long; give a longer slide"
        )
    return TickSchedule(size, period)


class SlidingTally(Tally):
    """The window that ends with the unfinished pane has an engine, and later ones have a backlog.

    At each slide the engine is dropped, with its hashes and its budget. The next window gets a new
    one, which starts from the panes that it shares with the last.
    """

    def __init__(self, current: Pending, keyring: Keyring, schedule: TickSchedule) -> None:
        super().__init__(current, keyring)
        assert schedule.size is not None
        self.schedule, self._size, self._slide = schedule, schedule.size, schedule.period
        self.pane = BEGINNING_OF_TIME
        self._masses: dict[int, int] = {}  # By pane. Their sum bounds the counts of any window.
        # In the backlog a window lacks its last pane, and so falls due when that begins.
        earlier = TickSchedule(self._size - self._slide, self._slide)
        self._backlog = Backlog(Terms(current.engine.plan, keyring, earlier), b"")

    @property
    def room(self) -> int:
        return COUNT_LIMIT - sum(self._masses.values())

    def instant(self, time: Any) -> int:
        # This machine's clock may be set back, and that must not make an update late.
        return max(clock.now(), self._start(self.pane)) if time is None else clock.instant(time)

    def instants(self, times: Any, count: int) -> Ints | int:
        return self.instant(None) if times is None else clock.instants(times, count)

    def move_to(self, time: int | None) -> None:
        if time is None or time <= self.pane:
            return
        self.pane = self.schedule.pane_of(time)
        backlog, now, tick = self._backlog, self._start(self.pane), self._tick(self.pane)
        updates = backlog.take(tick)
        backlog.ticks = {later: own for later, own in backlog.ticks.items() if later[1] > now}
        backlog.drop_panes(now)
        self._masses = self._masses_from(self.pane)
        self.ledger.drop(before=tick[0][0])
        self.current = Pending(Engine(backlog.terms.plan, self.keyring, updates.scope))
        self.current.fold(updates)
        if updates.scope != self._scope(tick):  # They were summed before a fork.
            self.current.engine.change_hashes(self._scope(tick))

    def add(self, batch: Batch, times: Ints | int | None = None) -> None:
        if not len(batch):
            return
        panes = list(self.schedule.panes(self.pane if times is None else times))
        self._check_limit(sums(batch.deltas).mass, max(self.pane, panes[0][0]))
        for pane, rows in panes:  # Earliest first, so that no update makes another one late.
            self.move_to(pane)
            updates = batch.take(rows)
            if pane <= self.pane - self._size:
                self.late += len(updates)
                continue
            self.current.add(updates, mass := sums(updates.deltas).mass)
            self._backlog.add(pane, updates, self._start(self.pane))
            self._masses[pane] = self._masses.get(pane, 0) + mass
            self.ledger.mark(pane)

    def report(self, time: int | None) -> Report:
        assert time is not None
        time, start = max(time, self._start(self.pane)), self.pane + 1 - self._size
        return replace(self.current.report(), time=time / MICROS, window_start=start / MICROS)

    def fold(self, part: Self, check: Check) -> None:
        if part.pane == BEGINNING_OF_TIME:
            return
        part.move_to(self.pane)
        self.ledger.refuse_repeat(part.ledger)
        self._check_limit(sum(part._masses.values()), part.pane)
        # Whatever can be refused is converted before anything here changes.
        theirs = part._backlog
        current = self._suited(part.current.to_accumulator(), self._scope(self._tick(part.pane)))
        panes = [(pane, self._suited(updates, b"")) for pane, updates in theirs.panes or ()]
        owns = [(tick, own) for tick, own in theirs.ticks.items() if own]
        owns = [(tick, self._suited(own, self._scope(tick))) for tick, own in owns]
        check(current)
        self.move_to(part.pane)
        self.current.fold(current)
        for pane, updates in panes:
            self._backlog.add(pane, updates, self._start(self.pane))
        for tick, updates in owns:
            self._backlog.add_to_tick(tick, updates)
        for pane, mass in part._masses.items():
            self._masses[pane] = self._masses.get(pane, 0) + mass
        self.ledger.add(part.ledger)
        self.late += part.late

    def fold_summed(self, updates: Accumulator, ledger: Ledger, check: Check) -> None:
        raise ValueError("a summary has no times; fold it into a monitor without a window")

    def change_hashes(self, salt: bytes) -> None:
        self._backlog.stream = salt
        if self.pane != BEGINNING_OF_TIME:
            super().change_hashes(self._scope(self._tick(self.pane)))

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._backlog.nbytes

    def state(self) -> State:
        sliding = {
            "lengths": [self._size, self._slide],
            "pane": self.pane,
            "late": self.late,
            "masses": list(self._masses.items()),
            "backlog": self._backlog.state(),
        }
        return super().state() | {"sliding": sliding}

    @classmethod
    def restore(cls, state: State, keyring: Keyring) -> SlidingTally:
        sliding = state["sliding"]
        schedule = schedule_of(*(length / MICROS for length in sliding["lengths"]))
        assert schedule is not None
        tally = cls(Pending.restore(state, keyring), keyring, schedule)
        tally.ledger.load(state["marks"])
        tally.pane, tally.late = int(sliding["pane"]), int(sliding["late"])
        require(tally.pane in (BEGINNING_OF_TIME, schedule.pane_of(tally.pane)), "its clock is bad")
        tally._masses = {int(pane): int(mass) for pane, mass in sliding["masses"]}
        tally._backlog = Backlog.restore(sliding["backlog"], tally._backlog.terms)
        return tally

    def _suited(self, updates: Accumulator, scope: bytes) -> Accumulator:
        """A part's updates as this scope takes them. Raises if it would not."""
        if updates.plan and not updates.plan.has_tables_of(self._backlog.terms.plan):
            raise ValueError("this part has tables of other sizes; give both the same options")
        return updates.under(self.keyring, scope)

    def _check_limit(self, mass: int, pane: int) -> None:
        """Raise unless there is room for this mass once the clock is in this pane."""
        if mass <= self.room:
            return
        if (mass := mass + sum(self._masses_from(pane).values())) > COUNT_LIMIT:
            raise over_limit(mass)

    def _masses_from(self, pane: int) -> dict[int, int]:
        """Of the window that ends with this pane."""
        return {own: mass for own, mass in self._masses.items() if own > pane - self._size}

    def _start(self, pane: int) -> int:
        return pane + 1 - self._slide

    def _tick(self, pane: int) -> Tick:
        """How the backlog knows the window that ends with this pane."""
        return (pane + 1 - self._size, self._start(pane)), self._start(pane)

    def _scope(self, tick: Tick) -> bytes:
        return Scope(self._backlog.stream, tick[0]).to_bytes()
