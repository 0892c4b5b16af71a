"""The DoFns of an unbounded query on a small runner that counts their encoded bytes.

Real runners do not say how much they store or commit.
This one makes bundles as large as Dataflow may: all due timers of a key fire in one.
"""

from __future__ import annotations

import heapq
import inspect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

from apache_beam import DoFn, PCollection, Pipeline, Windowing, coders
from apache_beam.pvalue import TaggedOutput
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.transforms.userstate import BagStateSpec, get_dofn_specs
from apache_beam.transforms.window import FixedWindows, GlobalWindows, SlidingWindows, WindowFn
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_robust import Report
from beam_robust.robust.timeline.schedule import MICROS
from beam_robust.transforms import messages
from beam_robust.transforms.base import QueryTransform
from beam_robust.transforms.input.batching import BatchUpdates
from beam_robust.transforms.secrets import new_seal
from beam_robust.transforms.streaming import event_queue, limits, sorted_groups
from beam_robust.transforms.streaming.apply_in_order import ApplyInOrder
from beam_robust.transforms.streaming.preaggregate import PreAggregate
from beam_robust.transforms.streaming.results import ShardOutput
from beam_robust.transforms.streaming.route import Route, ShardInput

_INPUT, _OUTPUT, _REPORT, _ANY = map(
    coders.registry.get_coder, (tuple[int, ShardInput], ShardOutput, tuple[bytes, Report], Any)
)


@contextmanager
def scaled_limits(scale: int) -> Iterator[None]:
    """Divide every limit on size alike."""
    with ExitStack() as stack:
        for module, name in [
            (messages, "CHUNK_BYTES"),
            (limits, "BUNDLE_BYTES"),
            (limits, "REPORT_BYTES"),
            (sorted_groups, "SORTED_BYTES"),
        ]:
            stack.enter_context(mock.patch.object(module, name, getattr(module, name) // scale))
        yield


@dataclass
class Meter:
    held: int = 0
    most_held: int = 0
    read: int = 0
    messages: int = 0  # Reads, writes and timers, each of which a portable runner sends.
    written: int = 0
    shuffled: int = 0
    largest_value: int = 0  # An element or a value in state.
    largest_commit: int = 0  # All that one bundle of one key writes and emits.
    commit: int = 0

    def count(self, nbytes: int) -> int:
        self.messages += 1
        self.commit += nbytes
        self.largest_value = max(self.largest_value, nbytes)
        self.largest_commit = max(self.largest_commit, self.commit)
        return nbytes


class Cell:
    """A bag or a single value."""

    def __init__(self, spec: Any, cells: dict[str, list[bytes]], meter: Meter) -> None:
        self._spec, self._cells, self._meter = spec, cells, meter

    def read(self) -> Any:
        self._meter.messages += 1
        values = map(self._decode, self._cells.get(self._spec.name, [])[::-1])  # In no order.
        return values if isinstance(self._spec, BagStateSpec) else next(values, None)

    def add(self, value: Any) -> None:
        meter, encoded = self._meter, self._spec.coder.encode(value)
        self._cells.setdefault(self._spec.name, []).append(encoded)
        meter.written += meter.count(len(encoded))
        meter.held += len(encoded)
        meter.most_held = max(meter.most_held, meter.held)

    def write(self, value: Any) -> None:
        self.clear()
        self.add(value)

    def clear(self) -> None:
        self._meter.messages += 1
        self._meter.held -= sum(map(len, self._cells.pop(self._spec.name, [])))

    def _decode(self, encoded: bytes) -> Any:
        self._meter.read += len(encoded)
        return self._spec.coder.decode(encoded)


@dataclass
class Timer:
    step: Stateful
    key: Any
    family: str

    def set(self, time: Timestamp, dynamic_timer_tag: str) -> None:
        timer = time.micros, self.key, self.family, dynamic_timer_tag
        self.step.meter.count(len(dynamic_timer_tag) + 16)
        if self.step.timers.get(timer[1:]) != time.micros:
            self.step.timers[timer[1:]] = time.micros
            heapq.heappush(self.step.by_time, timer)

    def clear(self, dynamic_timer_tag: str) -> None:
        self.step.timers.pop((self.key, self.family, dynamic_timer_tag), None)


class Stateful:
    """One step: its state by key, and its timers by key, family and tag."""

    def __init__(self, inputs: Any, outputs: Any, meter: Meter) -> None:
        self.meter, self._inputs, self._outputs = meter, inputs, outputs
        self.cells: dict[Any, dict[str, list[bytes]]] = {}
        self.timers: dict[tuple[Any, str, str], int] = {}
        self.by_time: list[tuple[int, Any, str, str]] = []
        self.rejected: list[Any] = []

    def load(self, stage: DoFn) -> None:
        stage.setup()
        self._stage = stage
        callbacks = {spec.name: spec._attached_callback for spec in get_dofn_specs(stage)[1]}
        methods = {name: getattr(stage, callback.__name__) for name, callback in callbacks.items()}
        self._methods = {
            name: (method, inspect.signature(method).parameters)
            for name, method in {"process": stage.process, **methods}.items()
        }

    def receive(self, elements: Iterable[Any]) -> list[Any]:
        """A key's bundle takes elements until they reach the size of a chunk."""
        outputs, bundles, sizes = [], defaultdict(list), defaultdict[Any, int](int)
        for element in elements:
            key, nbytes = element[0], len(self._inputs.encode(element))
            self.meter.shuffled += nbytes
            self.meter.largest_value = max(self.meter.largest_value, nbytes)
            bundles[key].append(("process", element))
            sizes[key] += nbytes
            if sizes[key] >= messages.CHUNK_BYTES:
                outputs += self._bundle(key, bundles.pop(key))
                del sizes[key]
        return outputs + [out for key in bundles for out in self._bundle(key, bundles[key])]

    def advance(self, watermark: int) -> list[Any]:
        outputs: list[Any] = []
        while self.by_time and self.by_time[0][0] < watermark:
            bundles = defaultdict(list)
            while self.by_time and self.by_time[0][0] < watermark:
                time, key, family, tag = heapq.heappop(self.by_time)
                if self.timers.get((key, family, tag)) == time:
                    del self.timers[key, family, tag]
                    bundles[key].append((family, tag))
            outputs += [out for key in bundles for out in self._bundle(key, bundles[key])]
        return outputs

    def _bundle(self, key: Any, calls: list[tuple[str, Any]]) -> list[Any]:
        self.meter.commit, outputs = 0, []
        cells = self.cells.setdefault(key, {})
        self._stage.start_bundle()
        for name, given in calls:
            method, parameters = self._methods[name]
            arguments = {
                name: self._argument(parameter.default, key, cells, given)
                for name, parameter in parameters.items()
            }
            for output in method(**arguments) or ():
                if isinstance(output, TaggedOutput):
                    self.meter.count(len(_ANY.encode(output.value)))
                    self.rejected.append(output.value)
                else:
                    self.meter.count(len(self._outputs.encode(output.value)))
                    outputs.append(output.value)
        if not cells:
            del self.cells[key]
        return outputs

    def _argument(self, wanted: Any, key: Any, cells: dict[str, list[bytes]], given: Any) -> Any:
        if isinstance(wanted, DoFn.StateParam):
            return Cell(wanted.state_spec, cells, self.meter)
        if isinstance(wanted, DoFn.TimerParam):
            return Timer(self, key, wanted.timer_spec.name)
        return key if wanted is DoFn.KeyParam else given


class Stages:
    """A query in the global window, or in fixed or sliding windows of some seconds."""

    def __init__(
        self, query: QueryTransform, window: int | None = None, lateness: int = 0, slide: int = 0
    ) -> None:
        windows = GlobalWindows() if window is None else FixedWindows(window)
        windows = SlidingWindows(window, slide) if slide else windows
        self._windowing = Windowing(windows, allowed_lateness=lateness)
        event_queue._random.seed(0)
        self.meter = Meter()
        self.now = 0  # The watermark, in microseconds.
        self.shards = Stateful(_INPUT, _OUTPUT, self.meter)
        self.engines = Stateful(_OUTPUT, _REPORT, self.meter)
        self._drawn = new_seal()
        self.update(query)

    def update(self, query: QueryTransform) -> None:
        """Go on with the same state under another query."""
        pipeline = Pipeline(BundleBasedDirectRunner(), argv=[])
        updates = PCollection(pipeline, windowing=self._windowing, is_bounded=False)
        self.job = query._make_job(updates)
        self.job = replace(self.job, in_all_windows=self.job.schedule.overlap > 1)
        self._batch, self._route = BatchUpdates(self.job, query._fields), Route(self.job)
        self._batch.setup()
        if self.job.secret is None:
            self._batch.secret.accept(self._drawn)
        self._route.setup()
        self.shards.load(PreAggregate(self.job))
        self.engines.load(ApplyInOrder(self.job))

    def send(self, elements: Iterable[Any], time: float | None = None) -> None:
        """One bundle, stamped with `time` in seconds, or else with the watermark."""
        stamp = Timestamp(micros=self.now) if time is None else Timestamp.of(time)
        windows = self._windowing.windowfn.assign(WindowFn.AssignContext(stamp))
        batches = _bundle(self._batch, elements, WindowedValue(None, stamp, windows))
        self.engines.receive(self.shards.receive(_bundle(self._route, batches)))

    def advance(self, seconds: float) -> list[tuple[bytes, Report]]:
        """Move the watermark. Gives each report with its scope."""
        self.now = round(seconds * MICROS)
        self.engines.receive(self.shards.advance(self.now))
        return self.engines.advance(self.now)

    def tick(self, elements: Iterable[Any]) -> list[Report]:
        """Send one bundle, and move the watermark to the end of its tick."""
        self.send(elements)
        return [report for _, report in self.advance((self.now + self.job.schedule.step) / MICROS)]


def _bundle(stage: BatchUpdates | Route, elements: Iterable[Any], *arguments: Any) -> list[Any]:
    stage.start_bundle()
    outputs = [out for element in elements for out in stage.process(element, *arguments) or ()]
    return [windowed.value for windowed in (*outputs, *stage.finish_bundle())]
