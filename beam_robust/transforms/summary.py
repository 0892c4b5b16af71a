"""A CombineFn for use by itself: Beam sums the updates, and a monitor answers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam
from apache_beam.utils.secret import Secret

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.monitor import Monitor
from beam_robust.storage import pack, unpack, well_formed
from beam_robust.transforms.secrets import as_secret, open_keyring
from beam_robust.updates.deltas import check_delta
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keys import decode_key, encode_key, show

_QUEUE = 4096  # Updates that are named together, which hides the cost of a batch.


@dataclass
class _Sum:
    accumulator: Accumulator = field(default_factory=Accumulator)
    queue: list[tuple[Any, Any]] = field(default_factory=list)


class SummaryCombineFn(beam.CombineFn):
    """Sums ``(key, delta)`` into bytes for `Monitor.fold`.

    It releases no estimate, since a CombineFn cannot count how often it is asked. The monitor does.

    Args:
        monitor: Lends its settings. Its counts and its secret stay out of the job graph.
        secret: The monitor's secret, as bytes or as a Beam `Secret`.
    """

    def __init__(self, monitor: Monitor, secret: Secret | bytes) -> None:
        super().__init__()
        if not isinstance(monitor, Monitor):
            raise TypeError(  # Not its value: swapped arguments would show the secret.
                f"a {type(monitor).__name__} is no monitor, such as RobustHeavyHitters(0.01)"
            )
        if secret is None:
            raise TypeError("secret must be the one that the monitor was made with, not None")
        self._plan = monitor._engine.plan
        self._secret = as_secret(secret)

    def setup(self) -> None:
        self._keyring = open_keyring(self._secret)

    def create_accumulator(self) -> _Sum:
        return _Sum()

    def add_input(self, accumulator: _Sum, update: tuple[Any, Any]) -> _Sum:
        if not isinstance(update, tuple | list) or len(update) != 2:
            raise TypeError(f"element {show(update)} is not (key, delta)")
        accumulator.queue.append(update)
        return self.compact(accumulator) if len(accumulator.queue) >= _QUEUE else accumulator

    def merge_accumulators(self, accumulators: Iterable[_Sum]) -> _Sum:
        others = iter(accumulators)
        merged = next(others, _Sum())  # Beam lets a merge change the first accumulator only.
        for other in others:
            merged.accumulator.merge(other.accumulator, self._plan, self._keyring)
            merged.queue += other.queue
            self.compact(merged)
        return merged

    def compact(self, accumulator: _Sum) -> _Sum:
        if accumulator.queue:
            keys, deltas = zip(*accumulator.queue, strict=True)
            batch = make_batch(keys, deltas, self._keyring, self._plan.key_bytes)
            accumulator.accumulator.add(batch, self._plan, self._keyring)
            accumulator.queue = []
        return accumulator

    def extract_output(self, accumulator: _Sum) -> bytes:
        return self.compact(accumulator).accumulator.to_summary(self._plan)

    def get_accumulator_coder(self) -> _SumCoder:
        return _SumCoder()


class _SumCoder(beam.coders.Coder):
    """Runners need not compact an accumulator before they store it, so the queue is stored too."""

    def encode(self, value: _Sum) -> bytes:
        queue = [(*encode_key(key), check_delta(delta, key)) for key, delta in value.queue]
        return pack("sum", {"partial": value.accumulator.to_bytes(), "queue": queue})

    def decode(self, encoded: bytes) -> _Sum:
        with well_formed():
            state = unpack("sum", encoded)
            queue = [(decode_key(kind, key), delta) for kind, key, delta in state["queue"]]
            return _Sum(Accumulator.from_bytes(state["partial"]), queue)

    def estimate_size(self, value: _Sum) -> int:
        return value.accumulator.nbytes + 64 * len(value.queue)
