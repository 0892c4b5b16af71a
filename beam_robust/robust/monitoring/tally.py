"""A monitor's counts, where they are for all time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn, Self, TypeAlias

from beam_robust.kernels import Ints
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.pending import Pending
from beam_robust.robust.monitoring.ledger import Ledger
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.schedule import END_OF_TIME, TickSchedule
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.magnitudes import sums

Check: TypeAlias = Callable[[Accumulator], None]  # Raises for updates that a monitor cannot fold.


class Tally:
    """An engine, and the marks of its updates. Every change is all or none.

    Attributes:
        current: The counts that a report is on.
        pane: The last instant of the pane in which the clock is.
        late: Updates that were too old for the window.
    """

    def __init__(self, current: Pending, keyring: Keyring) -> None:
        self.current, self.keyring = current, keyring
        self.schedule = TickSchedule()
        self.ledger = Ledger()
        self.pane = END_OF_TIME
        self.late = 0

    @property
    def room(self) -> int:
        """Updates of this much mass are sure to be accepted."""
        return self.current.room

    def instant(self, time: Any) -> int | None:
        """A user's time in microseconds, or None where there is no clock."""
        return None if time is None else _refuse_time()

    def instants(self, times: Any, count: int) -> Ints | int | None:
        """The same for the times of several updates."""
        return self.instant(times)

    def move_to(self, time: int | None) -> None:
        """Move the clock, unless it is further already."""

    def add(self, batch: Batch, times: Ints | int | None = None) -> None:
        """Add updates. Without times they count in the pane in which the clock is."""
        self.current.add(batch, mass := sums(batch.deltas).mass)
        if mass:
            self.ledger.mark(self.pane)

    def report(self, time: int | None) -> Report:
        return self.current.report()

    def fold(self, part: Self, check: Check) -> None:
        """Add a copy of another monitor's counts, which may be used up."""
        self.ledger.refuse_repeat(part.ledger)
        self.fold_summed(part.current.to_accumulator(), part.ledger, check)

    def fold_summed(self, updates: Accumulator, ledger: Ledger, check: Check) -> None:
        self.ledger.refuse_repeat(ledger)
        updates = updates.under(self.keyring, self.current.engine.scope)
        self.current.engine.plan_for(updates)
        check(updates)
        self.current.fold(updates)
        self.ledger.add(ledger)

    def change_hashes(self, salt: bytes) -> None:
        """Go on under other hashes, as a fork must."""
        self.current.engine.change_hashes(salt)

    @property
    def nbytes(self) -> int:
        return self.current.nbytes

    def state(self) -> State:
        return self.current.state() | {"marks": self.ledger.state()}

    @classmethod
    def restore(cls, state: State, keyring: Keyring) -> Tally:
        tally = cls(Pending.restore(state, keyring), keyring)
        tally.ledger.load(state["marks"])
        return tally


def _refuse_time() -> NoReturn:
    raise ValueError("this monitor counts for all time; give it a window=, or leave time= out")
