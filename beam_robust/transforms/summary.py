"""A CombineFn for use by itself: Beam sums the updates, and a monitor answers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.monitor import Monitor
from beam_robust.storage import looks_stored, pack, unpack, well_formed
from beam_robust.transforms.input.columns import Columns, column_names, slices
from beam_robust.transforms.input.elements import WHOLE_TABLE, ElementReader
from beam_robust.transforms.input.fields import Fields
from beam_robust.transforms.secrets import Secret, as_secret, open_keyring
from beam_robust.updates.deltas import check_delta
from beam_robust.updates.keys import decode_key, encode_key

_QUEUE = 4096  # Updates that are encoded together, which hides the cost of a batch.


@dataclass
class _Sum:
    accumulator: Accumulator = field(default_factory=Accumulator)
    queue: list[tuple[Any, Any]] = field(default_factory=list)


@beam.typehints.with_output_types(bytes)
class SummaryCombineFn(beam.CombineFn):
    """Sums updates into a summary: bytes that a monitor's ``fold`` takes.

    It gives no estimate, since a CombineFn cannot count how often it is asked. The monitor does.
    Fold each summary once, so use triggers that discard their panes. It takes the same elements as
    ``HeavyHitters.Globally``, and also summaries, which it merges. A bad element fails its bundle.
    So does a table with a column ``time``, which only `Summarize` can cut into windows.

    Args:
        monitor: Lends its settings, such as ``deletions``. Its counts and its secret stay out of
            the job graph.
        secret: The monitor's secret, as bytes or as a Beam `Secret`.
        key: The field that holds the key, or several that make a tuple. Default: ``"key"``.
        delta: The field that holds the delta, or 1 to count each element once. Default:
            ``"delta"`` where there is one, and otherwise 1.

    Raises:
        TypeError: An argument is of the wrong type.

    >>> import apache_beam as beam, beam_robust as br
    >>> def total(summary):
    ...     monitor = br.RobustLpNorm(secret=b"example")
    ...     monitor.fold(summary)
    ...     print(monitor.report().total)
    >>> summarize = br.SummaryCombineFn(br.RobustLpNorm(secret=b"example"), b"example")
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     updates = pipeline | beam.Create([("a", 3), ("b", 4)])
    ...     _ = updates | beam.CombineGlobally(summarize) | beam.Map(total)
    7
    """

    def __init__(
        self,
        monitor: Monitor,
        secret: Secret | bytes,
        *,
        key: str | tuple[str, ...] | None = None,
        delta: str | int | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(monitor, Monitor):
            raise TypeError(  # Not its value: swapped arguments would show the secret.
                f"a {type(monitor).__name__} is no monitor, such as RobustHeavyHitters(0.01)"
            )
        if secret is None:
            raise TypeError("secret must be the one that the monitor was made with, not None")
        self._plan = monitor._engine.plan
        self._secret = as_secret(secret)
        self._fields = Fields.of(key, delta)

    def setup(self) -> None:
        self._keyring = open_keyring(self._secret)
        self._reader = ElementReader(self._fields, keyed=False)

    def create_accumulator(self) -> _Sum:
        return _Sum()

    def add_input(self, accumulator: _Sum, element: Any) -> _Sum:
        if looks_stored(element):
            self._merge(accumulator, Accumulator.from_summary(element, self._plan))
            return accumulator
        _, key, delta = self._reader.read(element)
        if delta is WHOLE_TABLE:
            chosen = self._fields.in_table(column_names(key), needs_stream=False, timed=False)
            if chosen.time is not None:
                raise ValueError(
                    "the table has a column 'time', and a CombineFn would sum all its rows in the "
                    "table's own window; use beam_robust.Summarize, or drop the column"
                )
            for part in slices(key):
                self._add(accumulator, Columns.of(part, chosen))
        else:
            accumulator.queue.append((key, delta))
        return self.compact(accumulator) if len(accumulator.queue) >= _QUEUE else accumulator

    def merge_accumulators(self, accumulators: Iterable[_Sum]) -> _Sum:
        others = iter(accumulators)
        merged = next(others, _Sum())  # Beam lets a merge change the first accumulator only.
        for other in others:
            self._merge(merged, other.accumulator)
            merged.queue += other.queue
            self.compact(merged)
        return merged

    def compact(self, accumulator: _Sum) -> _Sum:
        if accumulator.queue:
            keys, deltas = zip(*accumulator.queue, strict=True)
            self._add(accumulator, Columns(list(keys), list(deltas)))
            accumulator.queue = []
        return accumulator

    def extract_output(self, accumulator: _Sum) -> bytes:
        return self.compact(accumulator).accumulator.to_summary(self._plan)

    def get_accumulator_coder(self) -> _SumCoder:
        return _SumCoder()

    def _add(self, accumulator: _Sum, updates: Columns) -> None:
        batch = self._plan.make_batch(updates.keys, updates.deltas, self._keyring)
        summed = accumulator.accumulator
        summed.add(batch, summed.plan or self._plan, self._keyring)

    def _merge(self, accumulator: _Sum, other: Accumulator) -> None:
        summed = accumulator.accumulator  # The tables of a stored summary bring their own sizes.
        summed.merge(other, summed.plan or other.plan or self._plan, self._keyring)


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
