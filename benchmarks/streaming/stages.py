"""The DoFns of an unbounded query, over state cells that count their encoded bytes.

Runners do not say how much state they hold, and their own cost per tick would hide ours.
"""

from __future__ import annotations

import heapq
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from apache_beam import DoFn, PCollection, Pipeline, Windowing
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.transforms.userstate import BagStateSpec
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp

from beam_robust import Report
from beam_robust.transforms.base import QueryTransform
from beam_robust.transforms.input.batching import BatchUpdates
from beam_robust.transforms.streaming.apply_in_order import ApplyInOrder
from beam_robust.transforms.streaming.preaggregate import PreAggregate, Route


@dataclass
class Meter:
    held: int = 0
    written: int = 0


class Cell:
    """A bag or a single value."""

    def __init__(self, spec: Any, encoded: list[bytes], meter: Meter) -> None:
        self._spec, self._encoded, self._meter = spec, encoded, meter

    def read(self) -> Any:
        values = map(self._spec.coder.decode, self._encoded)
        return values if isinstance(self._spec, BagStateSpec) else next(values, None)

    def add(self, value: Any) -> None:
        self._encoded.append(encoded := self._spec.coder.encode(value))
        self._meter.held += len(encoded)
        self._meter.written += len(encoded)

    def write(self, value: Any) -> None:
        self.clear()
        self.add(value)

    def clear(self) -> None:
        self._meter.held -= sum(map(len, self._encoded))
        self._encoded.clear()


class Stateful:
    """Calls a DoFn with the cells of a key, and is its one family of timers."""

    def __init__(self, stage: PreAggregate | ApplyInOrder, meter: Meter) -> None:
        stage.setup()
        self._stage, self._meter = stage, meter
        self.cells: dict[Any, dict[str, list[bytes]]] = {}
        self.timers: list[tuple[int, Any, str]] = []
        self._key: Any = None
        self._parameters = {
            method: inspect.signature(method).parameters
            for method in (stage.process, stage.end_tick)
        }

    def set(self, time: Timestamp, dynamic_timer_tag: str) -> None:
        heapq.heappush(self.timers, (time.micros, self._key, dynamic_timer_tag))

    def run(self, elements: Iterable[Any], watermark: int) -> list[Any]:
        outputs, fired = [], None
        for element in elements:
            outputs += self._call(self._stage.process, element[0], element=element)
        while self.timers and self.timers[0][0] < watermark:
            if (timer := heapq.heappop(self.timers)) != fired:
                _, key, tag = fired = timer
                outputs += self._call(self._stage.end_tick, key, tag=tag)
        return outputs

    def _call(self, method: Callable[..., Any], key: Any, **arguments: Any) -> list[Any]:
        self._key, cells = key, self.cells.setdefault(key, {})
        for name, parameter in self._parameters[method].items():
            if isinstance(default := parameter.default, DoFn.StateParam):
                spec = default.state_spec
                arguments[name] = Cell(spec, cells.setdefault(spec.name, []), self._meter)
            elif isinstance(default, DoFn.TimerParam):
                arguments[name] = self
            elif default is DoFn.KeyParam:
                arguments[name] = key
        return list(method(**arguments))


class Stages:
    """A query in one endless global window."""

    def __init__(self, query: QueryTransform) -> None:
        pipeline, windowing = (
            Pipeline(BundleBasedDirectRunner(), argv=[]),
            Windowing(GlobalWindows()),
        )
        self.job = query._make_job(PCollection(pipeline, windowing=windowing, is_bounded=False))
        self.meter = Meter()
        self.now = 0
        self._gather, self._route = BatchUpdates(self.job), Route(self.job)
        self._gather.setup()
        self.collect = Stateful(PreAggregate(self.job), self.meter)
        self.fold = Stateful(ApplyInOrder(self.job), self.meter)

    def tick(self, elements: Iterable[Any]) -> list[Report]:
        """Send one bundle, and move the watermark to the end of its tick."""
        windowed = GlobalWindows.windowed_value(None, Timestamp(micros=self.now))
        pieces = _bundle(self._gather, elements, windowed)
        self.now += self.job.schedule.step
        parts = self.collect.run(_bundle(self._route, pieces), self.now)
        return [stamped.value[1] for stamped in self.fold.run(parts, self.now)]


def _bundle(stage: BatchUpdates | Route, elements: Iterable[Any], *arguments: Any) -> list[Any]:
    stage.start_bundle()
    outputs = [out for element in elements for out in stage.process(element, *arguments) or ()]
    return [windowed.value for windowed in (*outputs, *stage.finish_bundle())]
