"""The engine in one process, without Beam."""

from __future__ import annotations

import os
from typing import Any, ClassVar, NoReturn, Self

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.engine.pending import Pending
from beam_robust.robust.monitoring.ledger import Ledger
from beam_robust.robust.monitoring.queues import Queues
from beam_robust.robust.monitoring.sliding import SlidingTally
from beam_robust.robust.monitoring.stored import open_part, open_tally
from beam_robust.robust.monitoring.tally import Tally
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.schedule import TickSchedule
from beam_robust.storage import StoredStateError, kind_of, pack, unpack, well_formed
from beam_robust.updates.encoding import PIECE, Updates, without_originals
from beam_robust.updates.keyring import SECRET_BYTES, Keyring
from beam_robust.updates.keys import Key
from beam_robust.updates.magnitudes import COUNT_LIMIT


class Monitor(Queues):
    """Counts a stream of ``(key, delta)`` updates. Threads may share it."""

    _kind: ClassVar[str]

    def __init__(
        self, plan: Plan, secret: bytes | None, windows: TickSchedule | None = None
    ) -> None:
        drawn = os.urandom(SECRET_BYTES) if secret is None else None
        keyring = Keyring(drawn or secret)
        counts = Pending(Engine(plan, keyring))
        tally = SlidingTally(counts, keyring, windows) if windows else Tally(counts, keyring)
        self._start(tally, drawn)

    def update_many(self, keys: Any, deltas: Any = None, time: Any = None) -> None:
        """Add many updates, all or none. This is much faster than a loop over `update`.

        A call with more than about 50,000 different keys uses a second core, if there is one.

        Args:
            keys: A list or other iterable, or a NumPy, Arrow, pandas or Polars column.
            deltas: As many whole numbers, in any of those forms. Default: +1 each.
            time: With a `window`, one time as for `update`, or a column of them in any order.

        Raises:
            TypeError, ValueError, OverflowError: As for `update`, or the columns differ in length,
                or keys that look like ``(key, delta)`` pairs come without `deltas`.

        Example:
            >>> from beam_robust import RobustDistinctCount
            >>> monitor = RobustDistinctCount()
            >>> monitor.update_many(["a", "b", "c"])
            >>> monitor.update_many(["a", "b"], [-1, 4])
            >>> monitor.report().value
            2.0
        """
        plan, updates = self._engine.plan, Updates(keys, deltas)
        times = self._tally.instants(time, len(updates))
        if len(updates) > PIECE and times is None and not plan.may_refuse(updates):
            self._alone(self._add_in_pieces, updates)
        else:
            self._alone(self._add, plan.batch_of(updates, self._keyring), times)

    def fold(self, part: Monitor | bytes) -> None:
        """Add another's counts, all or none, and window by window. The part stays as it is.

        Exact counts, totals and the heavy hitters of ``deletions="none"`` fold under any secret.
        Hashed tables fold under one named secret, and only if no report has come from them.

        Args:
            part: A monitor with the same settings, its `to_bytes`, or a summary from Beam.

        Raises:
            TypeError: It is neither a monitor nor bytes.
            ValueError: It has other settings; some of its updates are here already, as when it
                was folded before; or its hashed tables have answered, or have another secret.
            StoredStateError: The bytes are cut short, corrupt or of something else.
            OverflowError: The absolute counts could sum past ``2**60 - 1``.

        Example:
            >>> from beam_robust import RobustHeavyHitters
            >>> total, *workers = (RobustHeavyHitters(top=1, window=60, slide=5) for _ in range(5))
            >>> for worker in workers:
            ...     worker.update("10.0.0.7", 150)
            ...     total.fold(worker.to_bytes())
            >>> total.bounds("10.0.0.7")
            (600, 600)
        """
        data = part.to_bytes() if isinstance(part, Monitor) else part
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"a part is a monitor or bytes, not a {type(part).__name__}")
        if kind_of(data) == "summary":
            self._alone(self._fold_summary, Accumulator.from_summary(data, self._engine.plan))
        else:
            self._alone(self._fold, open_part(unpack(self._kind, data), self._tally))

    def report(self, time: Any = None) -> Report:
        """The answer for all updates so far, or for those in the `window`.

        Args:
            time: With a `window`, the present time, as for `update`. The window never slides back.

        Returns:
            A `Report`. It spends at most one read of the budget. With no net update since the
            last one, it repeats that and spends nothing.

        Raises:
            TypeError, ValueError: The time is bad, or comes without a `window`.

        Example:
            >>> from beam_robust import RobustHeavyHitters
            >>> monitor = RobustHeavyHitters(top=1)
            >>> monitor.update_many(["a", "b", "a"])
            >>> monitor.report().hitters
            [Hitter(key='a', count=2, low=2, high=2)]
        """
        return self._at(time, lambda now: self._moved(now).report(now))

    def fingerprint(self, key: Key) -> Key:
        """How reports show `key` when they have only the sketch's record of it.

        Args:
            key: The key that you suspect is behind a `Fingerprint` in a report.

        Returns:
            A `Fingerprint` if the key is longer than `key_bytes`, and otherwise the key itself.

        Raises:
            TypeError, ValueError: The key cannot be counted.

        Example:
            >>> from beam_robust import RobustHeavyHitters
            >>> RobustHeavyHitters(0.01, secret=b"example").fingerprint("/account/reset-password")
            Fingerprint(hex='120a1571ef205c6443590ef54b2fc529')
        """
        return without_originals(key, self._keyring, self._engine.plan.key_bytes)

    @property
    def late(self) -> int:
        """How many updates were left out because they were older than the `window`.

        Example:
            >>> from beam_robust import RobustDistinctCount
            >>> monitor = RobustDistinctCount(window=60, slide=5)
            >>> monitor.update("a", time=100)
            >>> monitor.update("b", time=30)
            >>> monitor.late, monitor.report(time=100).value
            (1, 1.0)
        """
        return self._tally.late

    @property
    def nbytes(self) -> int:
        """The bytes of all the state that the monitor holds at present.

        Example:
            >>> from beam_robust import RobustHeavyHitters
            >>> RobustHeavyHitters(0.01).nbytes < 2000
            True
        """
        return self._guard.run(lambda: self._drained().nbytes)

    def to_bytes(self) -> bytes:
        """The whole state. Keep it as private as the stream itself.

        It holds a secret that the monitor drew, and never one that you named.

        Returns:
            Bytes that `from_bytes` opens, in this release and every later one.

        Example:
            >>> from beam_robust import RobustLpNorm
            >>> RobustLpNorm(secret=b"example").to_bytes()[:4]
            b'BRSK'
        """
        drawn = {"drawn": self._drawn} if self._drawn else {}
        return self._guard.run(lambda: pack(self._kind, self._drained().state() | drawn))

    @classmethod
    def from_bytes(cls, data: bytes, secret: bytes | None = None) -> Self:
        """Open what `to_bytes` stored. Continue a stored state only once.

        Args:
            data: The stored bytes, which hold the settings too.
            secret: The secret that the monitor was made with, if you named one.

        Returns:
            A monitor with the same counts, and the same budget left.

        Raises:
            StoredStateError: The bytes are cut short, corrupt, from another class of monitor or
                a newer release, or were made under another secret.

        Example:
            >>> from beam_robust import RobustLpNorm
            >>> monitor = RobustLpNorm()
            >>> monitor.update("a", 3)
            >>> RobustLpNorm.from_bytes(monitor.to_bytes()).report().total
            3
        """
        state, monitor = unpack(cls._kind, data), cls.__new__(cls)
        if secret is None and "drawn" not in state:
            raise StoredStateError("the stored state was made under a named secret; pass it too")
        named = None if secret is None else Keyring(secret)
        with well_formed():
            keyring = named or Keyring(state["drawn"])
            monitor._start(open_tally(state, keyring), state.get("drawn"))
        return monitor

    def __reduce__(self) -> NoReturn:
        self._keyring.__reduce__()  # Refuses, and so stops shallow copies too.

    def __repr__(self) -> str:
        plan = self._engine.plan
        return f"<{type(self).__name__}: exact_keys={plan.exact_keys}, budget={plan.budget}>"

    def _check(self, accumulator: Accumulator) -> None:
        """Raise for updates that this kind of monitor cannot fold."""

    def _add_in_pieces(self, updates: Updates) -> None:
        tally, words = self._drained(updates.most_mass), self._engine.plan.words
        if updates.most_mass > tally.room:  # The limit on the counts may refuse them, as a whole.
            tally.add(updates.batch(words, self._keyring))
            return
        for piece in updates.pieces(words, self._keyring):
            tally.add(piece)

    def _fold(self, part: Tally) -> None:
        self._drained(COUNT_LIMIT).fold(part, self._check)

    def _fold_summary(self, summary: Accumulator) -> None:
        self._drained(summary.mass).fold_summed(summary, Ledger(summary.marks), self._check)
