"""A whole timeline in one process: every stream and window, and the ticks that wait."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.schedule import (
    BEGINNING_OF_TIME,
    END_OF_TIME,
    Span,
    Tick,
    TickSchedule,
)
from beam_robust.robust.timeline.scope import Scope
from beam_robust.robust.timeline.series import Ending, Series
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Keyring


class Timeline:
    """Updates wait in accumulators until the clock passes the end of their tick.

    Attributes:
        now: The clock, in microseconds since 1970.
        next_tick: When the first report is due, or `END_OF_TIME`.
        late: Updates that were left out of a window because it had closed.
    """

    def __init__(self, plan: Plan, keyring: Keyring, schedule: TickSchedule) -> None:
        self.plan = plan
        self.keyring = keyring
        self.schedule = schedule
        self.now = BEGINNING_OF_TIME
        self.next_tick = END_OF_TIME
        self.late = 0
        self._waiting: defaultdict[Scope, dict[int, Accumulator]] = defaultdict(dict)
        self._open: defaultdict[Span, dict[bytes, Series]] = defaultdict(dict)

    def place(self, stream: bytes, batch: Batch, times: np.ndarray | int) -> None:
        """Take updates that happened at one time, or each at its own."""
        if isinstance(times, np.ndarray):
            for ticks, run in self.schedule.split(times):
                self._wait(stream, batch.take(run), ticks)
        else:
            self._wait(stream, batch, self.schedule.ticks_at(times))

    def expect(self, scope: Scope, tick: int) -> Accumulator:
        """The accumulator of a tick, which now gets a report even if it stays empty."""
        waiting = self._waiting[scope]
        if tick not in waiting:
            waiting[tick] = Accumulator(scope.to_bytes())
            self.next_tick = min(self.next_tick, tick)
        return waiting[tick]

    def open_scopes(self) -> list[Scope]:
        """Those that have reported and not closed."""
        return [Scope(stream, span) for span, streams in self._open.items() for stream in streams]

    def move_to(self, now: int) -> list[tuple[Scope, Report]]:
        """Move the clock. Gives the reports that fall due, and forgets the windows that close."""
        self.now = max(now, self.now)
        reports: list[tuple[Scope, Report]] = []
        if self.now >= self.next_tick:
            reports = [(scope, due) for scope in list(self._waiting) for due in self._report(scope)]
            self.next_tick = min(map(min, self._waiting.values()), default=END_OF_TIME)
        for span in [span for span in self._open if self.schedule.expiry(span) <= self.now]:
            del self._open[span]
        return reports

    def _wait(self, stream: bytes, batch: Batch, ticks: list[Tick]) -> None:
        missed = False
        for span, own in ticks:
            if (tick := self.schedule.tick_for(span, own, self.now)) is None:
                missed = True
            else:
                self.expect(Scope(stream, span), tick).add(batch, self.plan, self.keyring)
        self.late += missed * len(batch)

    def _report(self, scope: Scope) -> Iterator[Report]:
        """All due ticks of one scope, so that a file needs only one engine at a time."""
        waiting = self._waiting[scope]
        if not (due := sorted(tick for tick in waiting if tick <= self.now)):
            return
        streams = self._open[scope.span]
        new_engine = partial(Engine, self.plan, self.keyring, scope.to_bytes())
        series = streams.pop(scope.stream, None)
        series = series or Series(self.schedule, Ending(), scope.span, new_engine)
        for step in series.run(((tick, waiting.pop(tick)) for tick in due), self.now):
            if step.refusal:
                raise step.refusal
            if step.report:
                yield step.report
        if not waiting:
            del self._waiting[scope]
        if series.end is not None:
            streams[scope.stream] = series
