"""The engine in one process, without Beam."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.engine.pending import Pending
from beam_robust.robust.guard import Guard
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Report
from beam_robust.storage import StoredStateError, pack, unpack, well_formed
from beam_robust.updates.batch import Batch
from beam_robust.updates.encoding import without_originals
from beam_robust.updates.fixed_width import Encoded
from beam_robust.updates.keyring import SECRET_BYTES, Keyring
from beam_robust.updates.keys import MAX_KEY_BYTES, Key
from beam_robust.updates.magnitudes import sums

_QUEUE = 4096  # Single updates wait in a list, to be encoded and netted together.
_FEW = 64  # More queued items than this are quicker to add to the engine than to look through.
_ONE = 1
_SMALL = 2**30 - 1  # Deltas below this may be queued, and CPython compares them fast.
_RESERVE = 2**48  # Far more than full queues can add to the counts.
_SHORT = MAX_KEY_BYTES // 4  # So many characters, or bits of an integer, surely fit the limit.

T = TypeVar("T")


class Monitor:
    """Counts a stream of ``(key, delta)`` updates. Threads may share it.

    `update` appends to a queue, which is atomic. Everything else runs under a `Guard`.
    """

    _kind: ClassVar[str]

    def __init__(self, plan: Plan, secret: bytes | None) -> None:
        drawn = os.urandom(SECRET_BYTES) if secret is None else None
        keyring = Keyring(drawn or secret)
        self._start(Pending(Engine(plan, keyring)), keyring, drawn)

    def _start(self, pending: Pending, keyring: Keyring, drawn: bytes | None) -> None:
        self._pending = pending
        self._engine = pending.engine
        self._keyring = keyring
        self._drawn = drawn  # The secret, unless the user named it.
        self._guard = Guard()
        self._ones: list[Any] = []  # The queued keys whose delta is 1.
        self._pairs: list[Any] = []  # The other queued updates: key, delta, key, delta, ...
        self._queued: dict[Encoded, int] = {}  # For `_bounds`: the queues' first items, by key.
        self._ones_seen = self._pairs_seen = 0  # How many items that is.
        self._places = 0  # How long `update` may let a queue grow, with no check but its own.
        self._least_delta = 0 if self._engine.plan.deletions == "none" else -_SMALL

    def update(self, key: Any, delta: int = 1) -> None:
        """Add `delta` to the count of `key`.

        Args:
            key: A number, text, bytes, an address, a UUID, a date or time, or a tuple of those.
            delta: A whole number. A negative one is a deletion.

        Raises:
            TypeError: The key or the delta is of a type that cannot be counted.
            ValueError: The key is None, NaN, too long or outside `universe`, or the delta is
                not whole, or is negative under ``deletions="none"``.
            OverflowError: The absolute counts could sum past ``2**60 - 1``.

        A call that raises changes nothing.

        Example:
            >>> from beam_robust import RobustLpNorm
            >>> monitor = RobustLpNorm(p=1)
            >>> monitor.update("a", 5)
            >>> monitor.update("a", -2)
            >>> monitor.report().value
            3.0
        """
        if (
            len(key) <= _SHORT
            if type(key) is str
            else type(key) is int and key.bit_length() < _SHORT
        ):
            # "is" accepts the int 1 and rejects True and 1.0, faster than a type check.
            if delta is _ONE:
                if len(self._ones) < self._places:
                    self._ones.append(key)
                    return
            elif type(delta) is int and self._least_delta <= delta < _SMALL:  # noqa: SIM102
                if len(self._pairs) < 2 * self._places:
                    self._pairs.extend((key, delta))
                    return
        self._alone(self._update_slowly, key, self._engine.plan.check_update(key, delta))

    def update_many(self, keys: Any, deltas: Any = None) -> None:
        """Add many updates, all or none. This is much faster than a loop over `update`.

        A call with more than about 50,000 different keys uses a second core, if there is one.

        Args:
            keys: A list or other iterable, or a NumPy, Arrow, pandas or Polars column.
            deltas: As many whole numbers, in any of those forms. Default: +1 each.

        Raises:
            TypeError, ValueError, OverflowError: As for `update`, or the two differ in length, or
                keys that look like ``(key, delta)`` pairs come without `deltas`.

        Example:
            >>> from beam_robust import RobustDistinctCount
            >>> monitor = RobustDistinctCount()
            >>> monitor.update_many(["a", "b", "c"])
            >>> monitor.update_many(["a", "b"], [-1, 4])
            >>> monitor.report().value
            2.0
        """
        self._alone(self._add, self._engine.plan.make_batch(keys, deltas, self._keyring))

    def fold(self, summary: bytes) -> None:
        """Add the updates that a `SummaryCombineFn` summed, all or none.

        Args:
            summary: Its output, made for a monitor with these settings and this secret. Fold
                each summary once.

        Raises:
            ValueError: It was made with other settings or under another secret.
            StoredStateError: The bytes are cut short, corrupt or no summary.
            OverflowError: The absolute counts could sum past ``2**60 - 1``.

        Example:
            >>> import beam_robust as br
            >>> monitor = br.RobustLpNorm(secret=b"example")
            >>> summarize = br.SummaryCombineFn(monitor, b"example")
            >>> summarize.setup()
            >>> summed = summarize.add_input(summarize.create_accumulator(), ("a", 3))
            >>> monitor.fold(summarize.extract_output(summed))
            >>> monitor.report().total
            3
        """
        self._alone(self._fold, Accumulator.from_summary(summary, self._engine.plan))

    def report(self) -> Report:
        """The answer for all updates so far.

        Returns:
            A `Report`. It spends at most one read of the budget. With no net update since the
            last one, it repeats that and spends nothing.

        Example:
            >>> from beam_robust import RobustHeavyHitters
            >>> monitor = RobustHeavyHitters(top=1)
            >>> monitor.update_many(["a", "b", "a"])
            >>> monitor.report().hitters
            [Hitter(key='a', count=2, low=2, high=2)]
        """
        return self._alone(lambda: self._drained().report())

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
            monitor._start(Pending.restore(state, keyring), keyring, state.get("drawn"))
        return monitor

    def __reduce__(self) -> NoReturn:
        self._keyring.__reduce__()  # Refuses, and so stops shallow copies too.

    def __repr__(self) -> str:
        plan = self._engine.plan
        return f"<{type(self).__name__}: exact_keys={plan.exact_keys}, budget={plan.budget}>"

    def _alone(self, work: Callable[..., T], *arguments: Any) -> T:
        """Call `work`, which counts or answers, while no other call uses the state."""
        if self._guard.forked:
            self._guard.run(self._leave_parent)
        return self._guard.run(work, *arguments)

    def _leave_parent(self) -> None:
        """After a fork. What one process shows of the hashes must be of no use against another."""
        if self._guard.forked and self._drawn:
            self._engine.change_hashes(os.urandom(16))
        self._guard.forked = False

    def _check(self, accumulator: Accumulator) -> None:
        self._engine.plan_for(accumulator)

    def _fold(self, accumulator: Accumulator) -> None:
        self._check(accumulator)
        self._drained(accumulator.mass).fold(accumulator)

    def _add(self, batch: Batch) -> None:
        mass = sums(batch.deltas).mass
        self._drained(mass).add(batch, mass)

    def _bounds(self, key: Any, encoded: Encoded) -> tuple[int, int]:
        """Emptying the queues for every call would take ten times as long, so they are tallied."""
        ones, pairs = self._ones[self._ones_seen :], self._pairs[self._pairs_seen :]
        if len(ones) + len(pairs) > _FEW:
            return self._drained().bounds(encoded)
        self._ones_seen += len(ones)
        for other in ones:
            self._tally(other, 1, encoded if other is key else None)
        if pairs:
            self._pairs_seen += len(pairs)
            for other, delta in zip(pairs[::2], pairs[1::2], strict=True):
                self._tally(other, delta, encoded if other is key else None)
        (low, high), queued = self._pending.bounds(encoded), self._queued.get(encoded, 0)
        return low + queued, high + queued

    def _tally(self, key: Any, delta: int, encoded: Encoded | None) -> None:
        encoded = encoded or self._engine.plan.encode_one(key, self._keyring)
        self._queued[encoded] = self._queued.get(encoded, 0) + delta

    def _update_slowly(self, key: Any, delta: int) -> None:
        if max(len(self._ones), len(self._pairs) // 2) >= _QUEUE:
            self._drained()
        if abs(delta) >= _SMALL or not self._open_queues(0):
            self._add(self._engine.plan.make_batch([key], [delta], self._keyring))
        elif delta == 1:
            self._ones.append(key)
        else:
            self._pairs.extend((key, delta))

    def _open_queues(self, mass: int) -> bool:
        """Let updates be queued only if there is room for them after `mass` more."""
        is_open = mass + 2 * _RESERVE <= self._pending.room
        self._places = _QUEUE if is_open and not self._engine.plan.universe else 0
        return is_open

    def _drained(self, mass: int = 0) -> Pending:
        """Add the queued updates, ahead of others of this `mass`. Threads may go on queueing."""
        self._open_queues(mass)
        self._queued, self._ones_seen, self._pairs_seen = {}, 0, 0
        if self._ones:
            keys = self._ones[:]
            self._add_queued(keys, np.ones(len(keys), np.int64), self._ones, len(keys))
        if self._pairs:
            pairs = self._pairs[:]
            deltas = np.fromiter(pairs[1::2], np.int64, len(pairs) // 2)
            self._add_queued(pairs[::2], deltas, self._pairs, len(pairs))
        return self._pending

    def _add_queued(self, keys: list[Any], deltas: Any, queue: list[Any], length: int) -> None:
        batch = self._engine.plan.encode(keys, deltas, self._keyring)
        del queue[:length]
        self._pending.add(batch, sums(deltas).mass)
