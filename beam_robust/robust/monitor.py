"""The engine in one process, without Beam."""

from __future__ import annotations

from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Report
from beam_robust.storage import pack, unpack, well_formed
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.encoding import encode_keys, without_originals
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import MAX_KEY_BYTES, Key
from beam_robust.updates.magnitudes import COUNT_LIMIT, NETTING_LIMIT, over_limit, sums

_QUEUE = 4096  # Single updates wait in a list, to be named and netted together.
_NO_DELTAS = np.ones(0, np.int64).data
_ONE = 1  # Its identity is the quickest test that leaves out True and 1.0.
_SMALL = 2**30 - 1  # A queue of such deltas can be promised room, and CPython compares them fast.
_SHORT = MAX_KEY_BYTES // 4  # So many characters, or bits of an integer, surely fit the limit.


class Monitor:
    """Counts a stream of ``(key, delta)`` updates. Not safe to share between threads."""

    _kind: ClassVar[str]

    def __init__(self, plan: Plan, secret: bytes | None) -> None:
        keyring = Keyring(secret)
        self._start(Engine(plan, keyring), keyring)

    def _start(self, engine: Engine, keyring: Keyring) -> None:
        self._engine = engine
        self._keyring = keyring
        self._pending = Counts(engine.plan.words)
        self._pending_mass = 0
        self._keys: list[Any] = []
        self._deltas = _NO_DELTAS  # One for each place in the queue, and 1 until it is set.
        self._places = 0

    def update(self, key: Any, delta: int = 1) -> None:
        """Add `delta` to the count of `key`. A bad update raises, and changes nothing."""
        keys = self._keys
        if len(keys) < self._places and (
            key.bit_length() < _SHORT
            if type(key) is int
            else type(key) is str and len(key) <= _SHORT
        ):
            if delta is _ONE:
                keys.append(key)
                return
            if type(delta) is int and -_SMALL < delta < _SMALL:
                self._deltas[len(keys)] = delta
                keys.append(key)
                return
        self._update_slowly(key, self._engine.plan.check_update(key, delta))

    def update_many(self, keys: Any, deltas: Any = None) -> None:
        """Add updates from lists, NumPy arrays or Arrow arrays. No deltas means +1 each.

        If any update is bad this raises, and none is applied.
        """
        batch = self._engine.plan.make_batch(keys, deltas, self._keyring)
        self._drain()
        self._add(batch)
        self._offer_places()

    def fold(self, summary: bytes) -> None:
        """Add the updates that a `SummaryCombineFn` summed, all or none."""
        accumulator = Accumulator.from_summary(summary, self._engine.plan)
        self._check(accumulator)
        self._drain()
        listed = accumulator.listed(self._pending.words)
        mass = self._pending_mass + accumulator.unlisted.mass + sums(listed.deltas).mass
        if mass <= self._engine.room:
            self._flush()
            self._engine.fold(accumulator)
        elif accumulator.is_dense:
            raise over_limit(COUNT_LIMIT - self._engine.room + mass)
        else:
            self._add(listed)
        self._offer_places()

    def report(self) -> Report:
        """The answer for all updates so far. Spends at most one read of the budget."""
        if not self._keys and not self._pending.size:
            return self._engine.report()
        self._drain()
        self._flush()
        report = self._engine.report()
        self._fit_pending()
        self._offer_places()
        return report

    def fingerprint(self, key: Key) -> Key:
        """How reports show `key` if the original was lost: a `Fingerprint`, or the key itself."""
        return without_originals(key, self._keyring, self._engine.plan.key_bytes)

    @property
    def nbytes(self) -> int:
        """The size of all the state that the monitor holds now."""
        self._drain()
        return self._engine.nbytes + self._pending.nbytes

    def to_bytes(self) -> bytes:
        """The whole state, without the secret. Keep it as private as the stream itself."""
        self._drain()
        pending = {"pending": self._pending.rows().state(), "mass": self._pending_mass}
        return pack(self._kind, {"engine": self._engine.state(), **pending})

    @classmethod
    def from_bytes(cls, data: bytes, secret: bytes) -> Self:
        """Open what `to_bytes` stored, under the secret that it was made with."""
        keyring, monitor = Keyring(secret), cls.__new__(cls)
        state = unpack(cls._kind, data)
        with well_formed():
            monitor._start(Engine.restore(state["engine"], keyring), keyring)
            monitor._pending.add(Batch.restore(state["pending"], monitor._pending.words))
            monitor._pending_mass = int(state["mass"])
        monitor._fit_pending()
        return monitor

    def __reduce__(self) -> NoReturn:
        self._keyring.__reduce__()  # Refuses, and so stops shallow copies too.

    def __repr__(self) -> str:
        plan = self._engine.plan
        return f"<{type(self).__name__}: exact_keys={plan.exact_keys}, budget={plan.budget}>"

    def _check(self, accumulator: Accumulator) -> None:
        self._engine.plan_for(accumulator)

    def _update_slowly(self, key: Any, delta: int) -> None:
        if len(self._keys) >= self._places:
            self._drain()
            # The queue grows with its use, so that a quiet monitor stays small.
            self._deltas = np.ones(min(2 * len(self._deltas) + 16, _QUEUE), np.int64).data
            self._offer_places()
        if self._places and abs(delta) < _SMALL:
            self._deltas[len(self._keys)] = delta
            self._keys.append(key)
        else:
            self.update_many([key], [delta])

    def _drain(self) -> None:
        if self._keys:
            deltas = np.asarray(self._deltas)[: len(self._keys)]
            self._add(encode_keys(self._keys, deltas, self._pending.words, self._keyring))
            self._keys = []
            deltas.fill(1)
        self._offer_places()

    def _offer_places(self) -> None:
        self._places = min(len(self._deltas), (self._engine.room - self._pending_mass) // _SMALL)

    def _add(self, batch: Batch) -> None:
        plan = self._engine.plan
        if not plan.query.lists_keys:
            batch = batch.without_originals()
        mass = sums(batch.deltas).mass
        if self._pending_mass + mass > self._engine.room:
            self._add_near_limit(batch, mass)
            return
        rest = batch
        while (done := self._pending.add(rest, plan.pending_keys)) < len(rest):
            self._flush()
            rest = rest.take(slice(done, None))
        if rest is not batch:
            mass = sums(rest.deltas).mass
        self._pending_mass += mass

    def _add_near_limit(self, batch: Batch, mass: int) -> None:
        """Net everything on the side, so that a refusal leaves nothing half applied."""
        if mass > NETTING_LIMIT:
            raise over_limit(mass)
        together = Counts.of(self._pending.net())
        together.add(batch)
        self._engine.add(together.net())
        self._pending.clear()
        self._pending_mass = 0

    def _flush(self) -> None:
        self._engine.add(self._pending.net())
        self._pending.clear()
        self._pending_mass = 0

    def _fit_pending(self) -> None:
        """The dense regime has a fixed size; a small stream gives its buffer back."""
        if self._engine.is_dense:
            self._pending.reserve(self._engine.plan.pending_keys)
        elif not self._pending.size and self._pending.nbytes > 2 * self._engine.nbytes:
            self._pending = Counts(self._pending.words)
