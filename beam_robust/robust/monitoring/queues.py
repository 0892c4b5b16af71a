"""Single updates, which wait in lists to be encoded and netted together."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from time import time as machine_time
from typing import Any, TypeVar

import numpy as np

from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.guard import Guard
from beam_robust.robust.monitoring.tally import Tally
from beam_robust.robust.timeline.schedule import MICROS
from beam_robust.updates.batch import Batch
from beam_robust.updates.fixed_width import Encoded
from beam_robust.updates.keys import MAX_KEY_BYTES
from beam_robust.updates.magnitudes import sums

_QUEUE = 4096
_FEW = 64  # More queued items than this are quicker to add to the engine than to look through.
_ONE = 1
_SMALL = 2**30 - 1  # Deltas below this may be queued, and CPython compares them fast.
_RESERVE = 2**48  # Far more than full queues can add to the counts.
_SHORT = MAX_KEY_BYTES // 4  # So many characters, or bits of an integer, surely fit the limit.

T = TypeVar("T")


class Queues:
    """The base of `Monitor`, so that `update` reaches its lists without a further call.

    Without a window `update` only appends, which is atomic. Everything else runs under a `Guard`.
    Whatever is queued belongs to the pane in which the clock is.
    """

    # `update` reads these faster from slots than from the dict, which holds all the rest.
    __slots__ = ("__dict__", "_least_delta", "_ones", "_pairs", "_places")

    def _start(self, tally: Tally, drawn: bytes | None) -> None:
        self._tally, self._keyring = tally, tally.keyring
        self._drawn = drawn  # The secret, unless the user named it.
        self._guard = Guard()
        self._ones: list[Any] = []  # The queued keys whose delta is 1.
        self._pairs: list[Any] = []  # The other queued updates: key, delta, key, delta, ...
        # For `_bounds`: those of each key among the queues' first items, with these items added.
        self._queued: dict[Encoded, tuple[int, int]] = {}
        self._ones_seen = self._pairs_seen = 0  # How many items that is.
        self._places = 0  # How long `update` may let a queue grow, with no check but its own.
        self._opens = self._closes = -math.inf  # With a window, the same for a pane, in seconds.
        self._least_delta = 0 if self._engine.plan.deletions == "none" else -_SMALL

    def update(self, key: Any, delta: int = 1, time: Any = None) -> None:
        """Add `delta` to the count of `key`.

        Args:
            key: A number, text, bytes, an address, a UUID, a date or time, or a tuple of those.
            delta: A whole number. A negative one is a deletion.
            time: With a `window`, when it happened, in seconds since 1970 or as a `datetime`
                with a zone. Default: now, by this machine's clock.

        Raises:
            TypeError: The key, the delta or the time is of a type that cannot be counted.
            ValueError: The key is None, NaN, too long or outside `universe`; the delta is not
                whole, or is negative under ``deletions="none"``; or the time is out of range,
                or comes without a `window`.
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
                ones = self._ones
                if len(ones) < self._places and time is None:
                    ones.append(key)
                    return
                with self._guard.lock:  # No other thread may slide between the test and the append.
                    if len(ones) < _QUEUE and self._is_in_pane(time):
                        ones.append(key)
                        return
            elif type(delta) is int and self._least_delta <= delta < _SMALL:  # noqa: SIM102
                if len(self._pairs) < 2 * self._places and time is None:
                    self._pairs.extend((key, delta))
                    return
        delta = self._engine.plan.check_update(key, delta)
        self._at(time, self._update_slowly, key, delta)

    @property
    def _engine(self) -> Engine:
        return self._tally.current.engine

    def _at(self, time: Any, work: Callable[..., T], *arguments: Any) -> T:
        """`_alone`, with a user's time as the last argument, in microseconds."""
        return self._alone(work, *arguments, self._tally.instant(time))

    def _alone(self, work: Callable[..., T], *arguments: Any) -> T:
        """Call `work`, which counts or answers, while no other call uses the state."""
        if self._guard.forked:
            self._guard.run(self._leave_parent)
        return self._guard.run(work, *arguments)

    def _leave_parent(self) -> None:
        """After a fork. What one process shows of the hashes must be of no use against another."""
        if self._guard.forked and self._drawn:
            self._tally.change_hashes(os.urandom(16))
        self._guard.forked = False

    def _is_in_pane(self, time: Any) -> bool:
        """Whether the queues are open to an update at this time, on a monitor with a window."""
        if time is None:
            return machine_time() < self._closes
        return type(time) in (float, int) and self._opens <= time < self._closes

    def _add(self, batch: Batch, times: Any) -> None:
        self._drained(sums(batch.deltas).mass).add(batch, times)

    def _moved(self, time: int | None) -> Tally:
        """The counts with all that was queued, and with the clock at this time."""
        tally = self._drained()
        tally.move_to(time)
        return tally

    def _bounds(self, key: Any, encoded: Encoded, time: int | None) -> tuple[int, int]:
        """Emptying the queues for every call would take ten times as long, so they are summed."""
        ones, pairs = self._ones[self._ones_seen :], self._pairs[self._pairs_seen :]
        if len(ones) + len(pairs) > _FEW or (time is not None and time > self._tally.pane):
            return self._moved(time).current.bounds(encoded)
        self._ones_seen += len(ones)
        for other in ones:
            self._see(other, 1, encoded if other is key else None)
        if pairs:
            self._pairs_seen += len(pairs)
            for other, delta in zip(pairs[::2], pairs[1::2], strict=True):
                self._see(other, delta, encoded if other is key else None)
        return self._queued.get(encoded) or self._tally.current.bounds(encoded)

    def _see(self, key: Any, delta: int, encoded: Encoded | None) -> None:
        encoded = encoded or self._engine.plan.encode_one(key, self._keyring)
        low, high = self._queued.get(encoded) or self._tally.current.bounds(encoded)
        self._queued[encoded] = low + delta, high + delta

    def _update_slowly(self, key: Any, delta: int, time: int | None) -> None:
        tally, plan = self._tally, self._engine.plan
        if max(len(self._ones), len(self._pairs) // 2) >= _QUEUE:
            self._drained()
        is_elsewhen = time is not None and not 0 <= tally.pane - time < tally.schedule.period
        if is_elsewhen or abs(delta) >= _SMALL or tally.room < 2 * _RESERVE:
            self._add(plan.make_batch([key], [delta], self._keyring), time)
            return
        if delta == 1:
            self._ones.append(key)
        else:
            self._pairs.extend((key, delta))
        tally.ledger.mark(tally.pane)
        if not plan.key_space and time is None:  # A key space has to check each key.
            self._places = _QUEUE
        elif not plan.key_space:
            end = tally.pane + 1
            self._opens, self._closes = (end - tally.schedule.period) / MICROS, end / MICROS

    def _drained(self, mass: int = 0) -> Tally:
        """Add the queued updates, ahead of others of this `mass`.

        Threads may go on queueing if there is no window, and there is room for them.
        """
        self._closes = -math.inf
        if self._places and mass + 2 * _RESERVE > self._tally.room:
            self._places = 0
        self._queued, self._ones_seen, self._pairs_seen = {}, 0, 0
        if self._ones:
            keys = self._ones[:]
            self._add_queued(keys, np.ones(len(keys), np.int64), self._ones, len(keys))
        if self._pairs:
            pairs = self._pairs[:]
            deltas = np.fromiter(pairs[1::2], np.int64, len(pairs) // 2)
            self._add_queued(pairs[::2], deltas, self._pairs, len(pairs))
        return self._tally

    def _add_queued(self, keys: list[Any], deltas: Any, queue: list[Any], length: int) -> None:
        batch = self._engine.plan.encode(keys, deltas, self._keyring)
        del queue[:length]
        self._tally.add(batch)
