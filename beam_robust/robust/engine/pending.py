"""A monitor's updates since its last report, netted before they reach the engine."""

from __future__ import annotations

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.report import Report
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.fixed_width import Encoded
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.magnitudes import NETTING_LIMIT, over_limit, sums

_KEPT_ROWS = 64  # A table this small is kept after a report, since making one takes time too.
_RUN_ROWS = 1 << 17  # Sketches take long runs faster.


class Pending:
    """An engine with a table in front, in which opposite updates cancel and repeats add up."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._counts = Counts(engine.plan.words)
        self._mass = 0  # Of the updates in the table, before netting.

    @property
    def room(self) -> int:
        """Updates of this much mass are sure to be accepted."""
        return self.engine.room - self._mass

    def add(self, batch: Batch, mass: int) -> None:
        """Add any updates, all or none. `mass` is the sum of their absolute deltas."""
        engine = self.engine
        if not engine.plan.query.lists_keys:
            batch = batch.without_originals()
        if mass > self.room:
            self._add_near_limit(batch, mass)
            return
        rest, run = batch, list[Batch]()
        while engine.plan.query.needs_netting or engine.plan.networks or not engine.is_dense:
            if (done := self._counts.add(rest, engine.plan.pending_keys)) == len(rest):
                self._mass += mass if rest is batch else sums(rest.deltas).mass
                if run:
                    engine.add_run(run)
                return
            rest = rest.take(slice(done, None))
            if not engine.is_dense:
                self._flush()
                continue
            run.append(self._counts.net())  # A view, so the table cannot be used again.
            self._counts, self._mass = Counts(batch.words, engine.plan.pending_keys), 0
            if sum(map(len, run)) >= _RUN_ROWS:
                engine.add_run(run)
                run = []
        self._give_back()
        if mass:
            engine.add(rest)

    def fold(self, accumulator: Accumulator) -> None:
        """Add an accumulator's updates, all or none."""
        listed = accumulator.listed(self._counts.words)
        mass = accumulator.unlisted.mass + sums(listed.deltas).mass
        if mass <= self.room or accumulator.is_dense:
            self._flush()
            self.engine.fold(accumulator)
        else:
            self.add(listed, mass)

    def report(self) -> Report:
        if self._counts.size:
            self._flush()
        self._give_back()
        return self.engine.report()

    def bounds(self, key: Encoded) -> tuple[int, int]:
        """`Engine.bounds`, with the updates that wait here. They go on waiting."""
        (low, high), (_, waiting) = self.engine.bounds(key), self._counts.find(key)
        return low + waiting, high + waiting

    def to_accumulator(self) -> Accumulator:
        """`Engine.to_accumulator`, with the updates that wait here. They go on waiting."""
        return self.engine.to_accumulator(self._counts.net())

    @property
    def nbytes(self) -> int:
        return self.engine.nbytes + self._counts.nbytes

    def state(self) -> State:
        pending = self._counts.rows().state()
        return {"engine": self.engine.state(), "pending": pending, "mass": self._mass}

    @classmethod
    def restore(cls, state: State, keyring: Keyring) -> Pending:
        pending = cls(Engine.restore(state["engine"], keyring))
        pending._counts.add(Batch.restore(state["pending"], pending._counts.words))
        pending._mass = int(state["mass"])
        return pending

    def _add_near_limit(self, batch: Batch, mass: int) -> None:
        """Net everything on the side, so that a refusal leaves nothing half applied."""
        if mass > NETTING_LIMIT:
            raise over_limit(mass)
        together = Counts.of(self._counts.net())
        together.add(batch)
        self.engine.add(together.net())
        self._counts.clear()
        self._mass = 0

    def _flush(self) -> None:
        self.engine.add(self._counts.net())
        self._counts.clear()
        self._mass = 0

    def _give_back(self) -> None:
        words = self._counts.words
        if not self._counts.size and self._counts.nbytes > Counts.bytes_for(words, _KEPT_ROWS):
            self._counts = Counts(words)
