"""A whole timeline in one process: every stream and window, and the ticks that wait."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import groupby, islice
from operator import itemgetter

import numpy as np

from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.backlog import Backlog
from beam_robust.robust.timeline.panes import Terms
from beam_robust.robust.timeline.schedule import BEGINNING_OF_TIME, END_OF_TIME, Span, TickSchedule
from beam_robust.robust.timeline.scope import Scope
from beam_robust.robust.timeline.series import Ending, Series
from beam_robust.storage import State, StoredStateError, require, well_formed
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Keyring


class Timeline:
    """Updates wait in each stream's backlog until the clock passes the end of their tick.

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
        self._waiting = 0
        self._terms = Terms(plan, keyring, schedule)
        self._backlogs: dict[bytes, Backlog] = {}
        self._open: defaultdict[Span, dict[bytes, Series]] = defaultdict(dict)

    def place(self, stream: bytes, batch: Batch, times: np.ndarray | int) -> None:
        """Take updates that happened at one time, or each at its own."""
        lag = self.schedule.lag(self.plan)
        for pane, rows in self.schedule.panes(times):
            backlog, updates = self._backlog(stream), batch.take(rows)
            waited = len(backlog.ticks)
            self.late += backlog.add(pane, updates, self.now) * len(updates)
            if lag:
                backlog.add(pane + lag, updates.with_deltas(-updates.deltas), self.now)
            self._note_ticks(backlog, waited)

    def expect(self, scope: Scope, tick: int) -> None:
        """Give a tick a report even if it stays empty."""
        backlog = self._backlog(scope.stream)
        waited = len(backlog.ticks)
        backlog.ticks.setdefault((scope.span, tick))
        self._note_ticks(backlog, waited)

    def open_scopes(self) -> list[Scope]:
        """Those that have reported and not closed."""
        return [Scope(stream, span) for span, streams in self._open.items() for stream in streams]

    def move_to(self, now: int) -> list[tuple[Scope, Report]]:
        """Move the clock. Gives the reports that fall due, and forgets the windows that close."""
        self.now = max(now, self.now)
        reports: list[tuple[Scope, Report]] = []
        if self.now >= self.next_tick:
            reports = [due for stream in list(self._backlogs) for due in self._report(stream)]
            self._recount()
        for span in [span for span in self._open if self.schedule.expiry(span) <= self.now]:
            del self._open[span]
        return reports

    def report_early(self) -> list[tuple[Scope, Report]]:
        """Report on the unfinished ticks now, and again when each is due.

        The clock must have reached every update. The engines that answer are those that go on, so
        whatever these reports spend stays spent.
        """
        reports = []
        for stream, backlog in self._backlogs.items():
            for span, end in sorted(backlog.ticks):
                if span[0] > self.now or end > self.schedule.tick_after(span, self.now):
                    # It has not begun, and holds only the negated updates of a change.
                    backlog.ticks[span, end] = backlog.take((span, end))
                    continue
                scope, streams = Scope(stream, span), self._open[span]
                if stream not in streams:
                    new_engine = partial(Engine, self.plan, self.keyring, scope.to_bytes())
                    streams[stream] = Series(self.schedule, Ending(), span, new_engine, self.now)
                engine = streams[stream].engine
                engine.fold(backlog.take((span, end)))
                backlog.ticks[span, end] = None
                reports.append((scope, engine.report(self.schedule.report_time(end))))
            backlog.drop_panes(END_OF_TIME)  # Every window has taken them in.
        return reports

    def state(self) -> State:
        """All the counts and the clock, for `storage.pack`. It holds no secret."""
        open_series = [
            [stream, *span, series.last_tick, series.engine.to_bytes()]
            for span, streams in self._open.items()
            for stream, series in streams.items()
        ]
        return {
            "secret": self.keyring.check,
            "plan": self.plan.state(),
            "schedule": asdict(self.schedule),
            "now": self.now,
            "late": self.late,
            "backlogs": [backlog.state() for backlog in self._backlogs.values()],
            "open": open_series,
        }

    def restore(self, state: State) -> None:
        """Go on from what `state` gave, all or nothing. Its tables keep their sizes.

        Raises:
            StoredStateError: It is malformed, or of another secret, question or schedule.
        """
        with well_formed():
            stored = Plan.restore(state["plan"])
            if state["secret"] != self.keyring.check:
                raise StoredStateError("the stored state was made under a different secret")
            if not stored.asks_the_same(self.plan):
                raise StoredStateError("the stored state answers another question")
            if state["schedule"] != asdict(self.schedule):
                raise StoredStateError("the stored state has other windows, ticks or lateness")
            terms = Terms(self._listing(stored), self.keyring, self.schedule)
            now, late = int(state["now"]), int(state["late"])
            require(BEGINNING_OF_TIME <= now <= END_OF_TIME and late >= 0, "its clock is bad")
            backlogs = [Backlog.restore(backlog, terms) for backlog in state["backlogs"]]
            open_series: defaultdict[Span, dict[bytes, Series]] = defaultdict(dict)
            for stream, start, end, last_tick, data in state["open"]:
                scope = Scope(stream, (start, end))
                open_series[scope.span][stream] = self._reopen(scope, int(last_tick), data)
        self.plan, self._terms, self.now, self.late = terms.plan, terms, now, late
        self._backlogs, self._open = {each.stream: each for each in backlogs}, open_series
        self._recount()

    def _reopen(self, scope: Scope, last_tick: int, data: bytes) -> Series:
        engine = Engine.from_bytes(data, self.keyring)
        require(engine.scope == scope.to_bytes(), "an engine is in another's window")
        engine.plan = self._listing(engine.plan)
        return Series(self.schedule, Ending(), scope.span, lambda: engine, last_tick)

    def _listing(self, stored: Plan) -> Plan:
        """A stored plan that lists the keys which are asked for now."""
        return replace(stored, top=self.plan.top, at_least=self.plan.at_least)

    def _backlog(self, stream: bytes) -> Backlog:
        if stream not in self._backlogs:
            self._backlogs[stream] = Backlog(self._terms, stream)
        return self._backlogs[stream]

    def _note_ticks(self, backlog: Backlog, waited: int) -> None:
        """Take note of the ticks that a backlog has gained. A dict keeps the newest last."""
        if gained := len(backlog.ticks) - waited:
            ends = map(itemgetter(1), islice(reversed(backlog.ticks), gained))
            self.next_tick = min(self.next_tick, *ends)
            self._hold(self._waiting + gained)
        elif not backlog.ticks:
            del self._backlogs[backlog.stream]

    def _hold(self, waiting: int) -> None:
        """So many ticks wait, over all streams and windows. A subclass may refuse that."""
        self._waiting = waiting

    def _recount(self) -> None:
        self.next_tick, self._waiting = END_OF_TIME, 0
        for backlog in list(self._backlogs.values()):
            self._note_ticks(backlog, 0)

    def _report(self, stream: bytes) -> Iterator[tuple[Scope, Report]]:
        """A stream's due ticks, window by window, so that a file needs one engine at a time."""
        backlog = self._backlogs[stream]
        due = sorted(tick for tick in backlog.ticks if tick[1] <= self.now)
        for span, ticks in groupby(due, itemgetter(0)):
            scope, streams = Scope(stream, span), self._open[span]
            new_engine = partial(Engine, self.plan, self.keyring, scope.to_bytes())
            series = streams.pop(stream, None) or Series(self.schedule, Ending(), span, new_engine)
            for step in series.run(((tick[1], backlog.take(tick)) for tick in ticks), self.now):
                if step.refusal:
                    raise step.refusal
                if step.report:
                    yield scope, step.report
            if series.end is not None:
                streams[stream] = series
            if backlog.panes is not None:  # The windows that follow begin later.
                backlog.panes.drop(span[0])
        backlog.drop_panes(self.now)
