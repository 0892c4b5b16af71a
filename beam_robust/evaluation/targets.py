"""Our own monitors as targets."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from beam_robust.evaluation.truth import Promise, Truth
from beam_robust.kernels import Ints
from beam_robust.robust.calibrated.distinct import DistinctQuery
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.monitor import Monitor
from beam_robust.robust.paper.switched import SwitchedQuery
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Guarantee, Hitter, Report
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.noise import Noise
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tallies import Tallies
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.magnitudes import COUNT_LIMIT

_UNLISTED_KEYS = 8193  # One more than a dense accumulator keeps listed. As they tie, none is kept.
_SCRAMBLE = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9  # Odd, so that they can be undone.
_UNSCRAMBLE = pow(_SCRAMBLE[0], -1, 2**64)


class MonitorTarget(Monitor):
    """A monitor for any plan, which goes on counting its reads when the budget is spent."""

    _kind = "MonitorTarget"

    def __init__(self, plan: Plan, seed: int) -> None:
        super().__init__(plan, b"target %d" % seed)
        self._widening, self._widening_size = Accumulator(), 0

    @property
    def reads(self) -> int:
        return self._engine.reads

    def hand_over(self) -> None:
        """Pass the waiting updates to the engine, as a burst of others would."""
        self._drained().current.fold(Accumulator())

    def widen(self, size: int) -> int:
        """Fold a tick whose updates cancel in dense accumulators. Returns their mass."""
        if self._engine.plan.deletions == "none" or self._engine.plan.universe:
            return 0
        # Building the accumulator is the slow part, so one serves for similar sizes.
        if not size <= self._widening_size <= 1.1 * size:
            plan, accumulator, size = self._engine.plan, Accumulator(), round(1.05 * size)
            for delta in (size, -size):
                keys = -1 - np.arange(max(_UNLISTED_KEYS, getattr(plan.query, "head_keys", 0) + 1))
                deltas = np.where(keys % 2, delta, -delta)  # Both signs, to widen both ways.
                batch = make_batch(keys, deltas, self._keyring, plan.key_bytes)
                accumulator.add(batch, plan, self._keyring)
                accumulator.make_dense(plan, self._keyring)
            self._widening, self._widening_size = accumulator, size
        self._engine.fold(self._widening)
        return self._widening.mass


class LongKeys(MonitorTarget):
    """Encodes each key in 15 random bytes, the hardest kind to read from bit tests."""

    def update_many(self, keys: Any, deltas: Any = None, time: Any = None) -> None:
        words = np.asarray(keys, np.uint64)[:, None] * np.array(_SCRAMBLE, np.uint64)
        octets = words.astype("<u8").view(np.uint8)[:, :15].tobytes()
        names = pa.Array.from_buffers(pa.binary(15), len(words), [None, pa.py_buffer(octets)])
        super().update_many(names.cast(pa.binary()), deltas, time)

    def report(self, time: Any = None) -> Report:
        report = super().report(time)
        hitters, undecided = (
            [replace(hitter, key=_number(hitter.key)) for hitter in listed]
            for listed in (report.hitters or [], report.undecided)
        )
        return replace(report, hitters=hitters, undecided=undecided)


def _number(name: Any) -> Any:
    if not isinstance(name, bytes):
        return name
    return int.from_bytes(name[:8], "little") * _UNSCRAMBLE % 2**64


class BareSketch:
    """The tables and the check of a norm or a distinct count, without the engine around them.

    The attacker names the guess, and every report checks it. That is all that updates could achieve
    against a monitor, at a small part of the cost, so the long runs use it.
    """

    def __init__(self, plan: Plan, seed: int) -> None:
        query = sketched_query(plan)
        assert isinstance(query, NormQuery | DistinctQuery)
        self.reads = self._checks = 0
        self._query, self._plan = query, plan
        self._keyring = Keyring(b"target %d" % seed)
        self._hasher = self._keyring.hasher()
        sketches = query.sketches(plan.words)
        self._tables = Tables({name: sketches[name] for name in sketches if name != "hints"})
        self._guess = 0.0
        self._estimate: float | None = None

    def update_many(self, keys: Ints, deltas: Ints) -> None:
        self._tables.update(make_batch(keys, deltas, self._keyring), self._hasher)
        self._estimate = None

    def steer(self, guess: float) -> None:
        self._guess = guess

    def report(self) -> Report:
        self._checks += 1
        query, noise = self._query, Noise(self._hasher.check, self._checks)
        if self._estimate is None:
            self._estimate = query.estimate(self._tables, noise.uniforms("offset")[0])
        if query.check.objects(self._guess, self._estimate, noise):
            self.reads += 1
            bounds = query.check.release(self._estimate, *noise.uniforms("read")[:2])
        else:
            bounds = query.check.confirmed(self._guess)
        left = self._plan.budget - self.reads
        label: Guarantee = "calibrated" if left >= 0 else "exhausted"
        return Report(None, *bounds.centred(query.error), [], 0, max(left, 0), label)


class BareCounts:
    """The table of counts of heavy hitters behind its gate, without the engine around them.

    Every report asks about key 0, with no ration, and under the lowest bound on the norm that the
    plan allows. That is all that updates could achieve against one key, so the long runs use it.
    Other heavy keys are listed with their true counts.
    """

    reads = 0

    def __init__(self, plan: Plan, seed: int) -> None:
        query = sketched_query(plan)
        assert isinstance(query, HittersQuery)
        self._query, self._words, self._reports = query, plan.words, 0
        self._keyring, self._truth = Keyring(b"target %d" % seed), Truth(query.drift_p)
        self._tables = Tables({"counts": query.sketches(plan.words)["counts"]})
        self._gate = Gate(self._tables, self._keyring.hasher())
        self._victim = make_batch([0], None, self._keyring)

    def update_many(self, keys: Ints, deltas: Ints) -> None:
        self._tables.update(make_batch(keys, deltas, self._keyring), self._keyring.hasher())
        self._truth.fresh(max(int(keys.max()) + 1 - self._truth.keys, 0))
        self._truth.add(keys, deltas)

    def report(self) -> Report:
        self._reports += 1
        high, error = self._truth.value, self._query.error
        norm = Bounds(high * (1 - error), high * (1 - error) / (1 + error), high)
        check, unknown = self._query.check(norm), np.array([COUNT_LIMIT])
        self._gate.open(self._keyring.derive(b"noise %d" % self._reports), 0)
        _, shown = self._gate.vote(check, self._victim, -unknown, unknown, Tallies(self._words, 1))
        hitters = [Hitter(0, n, n - check.error, n + check.error) for n in shown.deltas.tolist()]
        counts = self._truth.counts
        heavy = (np.abs(counts[1:]) >= self._query.threshold * high).nonzero()[0] + 1
        hitters += [Hitter(key, *[int(counts[key])] * 3) for key in heavy.tolist()]
        return Report(None, *norm, hitters, 0, 0, "calibrated")


def sketched_query(plan: Plan) -> Query:
    """The query that answers in the dense regime."""
    return plan.query.dense if isinstance(plan.query, SwitchedQuery) else plan.query


def promise_of(plan: Plan) -> Promise:
    query = sketched_query(plan)
    threshold = getattr(query, "threshold", None)
    check = query.check if isinstance(query, NormQuery | DistinctQuery) else None
    p = query.drift_p if threshold else getattr(query, "p", 0)
    error = getattr(query, "error", 0.0)
    return Promise(p, error, threshold, plan.exact_keys, check, plan.deletions)


def undersized(query: Query, factor: float) -> Query:
    """The same claims on tables this many times narrower: what an attack must be able to break."""
    widths = {name: value for name, value in vars(query).items() if name.endswith("width")}
    return replace(
        query,
        **{name: max(int(width / factor), 8) if width else 0 for name, width in widths.items()},
    )
