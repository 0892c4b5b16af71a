"""Our own monitors as targets."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from beam_robust.evaluation.truth import Promise
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.monitor import Monitor
from beam_robust.robust.paper.switched import SwitchedQuery
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.report import Report
from beam_robust.robust.tracking.query import Query
from beam_robust.updates.encoding import make_batch

_UNLISTED_KEYS = 8193  # One more than a dense accumulator keeps listed. As they tie, none is kept.
_SCRAMBLE = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9  # Odd, so that they can be undone.
_UNSCRAMBLE = pow(_SCRAMBLE[0], -1, 2**64)


class MonitorTarget(Monitor):
    """A monitor for any plan, which goes on counting its reads when the budget is spent."""

    _kind = "MonitorTarget"

    def __init__(self, plan: Plan, seed: int) -> None:
        super().__init__(plan, b"target %d" % seed)
        self._blur, self._blur_size = Accumulator(), 0

    @property
    def reads(self) -> int:
        return self._engine.reads

    def blur(self, size: int) -> int:
        """Fold a tick whose updates cancel in dense accumulators. Returns their mass."""
        if not size <= self._blur_size <= 1.1 * size:  # Building the accumulator is the slow part.
            plan, accumulator, size = self._engine.plan, Accumulator(), round(1.05 * size)
            for delta in (size, -size):
                keys, deltas = -1 - np.arange(_UNLISTED_KEYS), np.full(_UNLISTED_KEYS, delta)
                batch = make_batch(keys, deltas, self._keyring, plan.key_bytes)
                accumulator.add(batch, plan, self._keyring)
                accumulator.make_dense(plan, self._keyring)
            self._blur, self._blur_size = accumulator, size
        self._engine.fold(self._blur)
        return self._blur.mass


class LongKeys(MonitorTarget):
    """Spells each key in 15 random-looking bytes, the hardest name to read from bit tests."""

    def update_many(self, keys: Any, deltas: Any = None) -> None:
        words = np.asarray(keys, np.uint64)[:, None] * np.array(_SCRAMBLE, np.uint64)
        octets = words.astype("<u8").view(np.uint8)[:, :15].tobytes()
        names = pa.Array.from_buffers(pa.binary(15), len(words), [None, pa.py_buffer(octets)])
        super().update_many(names.cast(pa.binary()), deltas)

    def report(self) -> Report:
        report = super().report()
        hitters = [replace(hitter, key=_number(hitter.key)) for hitter in report.hitters or []]
        return replace(report, hitters=hitters)


def _number(name: Any) -> Any:
    if not isinstance(name, bytes):
        return name
    return int.from_bytes(name[:8], "little") * _UNSCRAMBLE % 2**64


def sketched_query(plan: Plan) -> Query:
    """The query that answers in the dense regime."""
    return plan.query.dense if isinstance(plan.query, SwitchedQuery) else plan.query


def promise_of(plan: Plan) -> Promise:
    query = sketched_query(plan)
    if isinstance(query, HittersQuery):
        return Promise(query.drift_p, query.error, query.threshold, plan.exact_keys)
    settings = query.state()
    return Promise(settings.get("p", 0), settings["error"], None, plan.exact_keys)


def undersized(query: Query, factor: int) -> Query:
    """The same claims on tables this many times narrower: what an attack must be able to break."""
    widths = {name: value for name, value in vars(query).items() if name.endswith("width")}
    return replace(query, **{name: max(width // factor, 8) for name, width in widths.items()})
