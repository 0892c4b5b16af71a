"""One stream's updates that wait for their ticks."""

from __future__ import annotations

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.timeline.panes import Panes, Terms, add_to
from beam_robust.robust.timeline.schedule import END_OF_TIME, Tick
from beam_robust.robust.timeline.scope import Scope
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch


class Backlog:
    """Where windows overlap, an update waits once, in its pane. Otherwise it waits in its tick.

    Attributes:
        ticks: Each tick that is to be reported, with the updates that it shares with no other.
        panes: The shared updates, or None where windows do not overlap.
    """

    def __init__(self, terms: Terms, stream: bytes) -> None:
        self.terms, self.stream = terms, stream
        self.ticks: dict[Tick, Accumulator | None] = {}
        self.panes = Panes(terms) if terms.schedule.overlap > 1 else None

    def add(self, pane: int, updates: Batch | Accumulator, now: int) -> bool:
        """Take updates of this pane that arrive `now`. Returns whether a window missed them."""
        schedule, missed = self.terms.schedule, False
        if self.panes is None:
            apart = schedule.ticks_at(pane)
        else:
            apart = schedule.ticks_at(pane, until=now) if pane < now else []
            if pane > self._spent(now):
                self._share(self.panes, pane, updates, now)
        for span, own in apart:
            if (tick := schedule.tick_for(span, own, now)) is None:
                missed = True
            else:
                self.add_to_tick((span, tick), updates)
        return missed

    def add_to_tick(self, tick: Tick, updates: Batch | Accumulator) -> None:
        own = self.ticks[tick] = self.ticks.get(tick) or self._empty(tick)
        add_to(own, updates, self.terms.plan, self.terms.keyring)

    def take(self, tick: Tick) -> Accumulator:
        """All the updates of a tick, to be folded under its window's hashes. It stops waiting."""
        start = self.terms.schedule.tick_start(*tick)
        parts = [] if self.panes is None else self.panes.between(start, tick[1])
        if len(parts) == 1 and self.ticks.get(tick) is None:
            self.ticks.pop(tick, None)
            return parts[0].under(self.terms.keyring, self._empty(tick).scope)
        for part in parts:
            self.add_to_tick(tick, part)
        return self.ticks.pop(tick, None) or self._empty(tick)

    def drop_panes(self, now: int) -> None:
        """Forget the panes that only ticks up to `now` had use for."""
        if self.panes is not None:
            self.panes.drop(self._spent(now))

    @property
    def nbytes(self) -> int:
        own = sum(updates.nbytes for updates in self.ticks.values() if updates)
        return own + (0 if self.panes is None else self.panes.nbytes)

    def state(self) -> State:
        ticks = [[*span, end, own and own.to_bytes()] for (span, end), own in self.ticks.items()]
        panes = self.panes and self.panes.state()
        return {"stream": self.stream, "ticks": ticks, "panes": panes}

    @classmethod
    def restore(cls, state: State, terms: Terms) -> Backlog:
        require(isinstance(state["stream"], bytes), "a stream's name is not bytes")
        backlog, schedule = cls(terms, state["stream"]), terms.schedule
        for start, stop, end, stored in state["ticks"]:
            tick = (int(start), int(stop)), int(end)
            require(tick[0] in schedule.spans_at(tick[0][0], tick[0][1] - 1), "a window is bad")
            require(schedule.tick_after(tick[0], tick[1] - 1) == end, "a tick is bad")
            own = backlog.ticks[tick] = None if stored is None else Accumulator.from_bytes(stored)
            if own:
                own.check(terms.plan, terms.keyring, own.scope)
        if backlog.panes is not None:
            backlog.panes.load(state["panes"])
        return backlog

    def _share(self, panes: Panes, pane: int, updates: Batch | Accumulator, now: int) -> None:
        schedule = self.terms.schedule
        if pane not in panes:
            after, until = now, END_OF_TIME
            if schedule.size and not schedule.every:  # Its neighbours' windows wait already.
                before, until = panes.neighbours(pane)
                after = max(now, before + schedule.size)
            for tick in schedule.ticks_at(pane, after, until):
                self.ticks.setdefault(tick)
        if long_list := panes.add(pane, updates):
            for tick in schedule.ticks_at(pane, after=now):
                self.add_to_tick(tick, long_list)

    def _spent(self, now: int) -> int:
        """The panes up to this instant are in no tick after `now`."""
        schedule = self.terms.schedule
        assert schedule.size is not None
        return now - min(schedule.size, schedule.every or schedule.size)

    def _empty(self, tick: Tick) -> Accumulator:
        return Accumulator(Scope(self.stream, tick[0]).to_bytes())
