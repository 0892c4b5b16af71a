"""The pipeline that every query expands to."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Callable, Iterator
from dataclasses import astuple
from datetime import timedelta
from typing import Any, ClassVar, NamedTuple, Self

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows, SlidingWindows
from apache_beam.utils.secret import Secret

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.planner import DEFAULT_BUDGET
from beam_robust.robust.report import Report
from beam_robust.transforms.bounded import report_bounded
from beam_robust.transforms.input.batching import BatchSlidingUpdates, BatchUpdates
from beam_robust.transforms.job import Job
from beam_robust.transforms.messages import REFUSED, Rejected, Scope, TickBatch, decode_stream
from beam_robust.transforms.schedule import MICROS, TickSchedule, tick_length
from beam_robust.transforms.secrets import as_secret, check_secret
from beam_robust.transforms.streaming.apply_in_order import report_unbounded
from beam_robust.updates.keys import show

# Runners combine bounded input on each worker before the shuffle, which is parallel already, and
# each further shard could cost a set of dense tables. In streaming, shards are the parallelism.
BOUNDED_SHARDS = 1
UNBOUNDED_SHARDS = 8
MAX_SHARDS = 4096  # Every bundle tells every shard of its windows.


class Outputs(NamedTuple):
    """The result of a transform `with_side_outputs`. Both of those are in the global window."""

    reports: beam.PCollection
    late: beam.PCollection
    refused: beam.PCollection


class QueryTransform(beam.PTransform):
    keyed: ClassVar[bool]

    def __init__(
        self,
        planner: Callable[..., Plan],
        every: float | timedelta | None = None,
        secret: Secret | bytes | None = None,
        shards: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        check_secret(secret)
        _check_shards(shards)
        self._planner = planner
        self._every = tick_length(every)
        self._secret = secret
        self._shards = shards
        self._options = {name: value for name, value in options.items() if value is not None}
        self._side_outputs = False
        # The default budget depends on the windows, so for now check the cheapest plan.
        self._plan = planner(**{"budget": 1, **self._options})

    def with_side_outputs(self) -> Self:
        """Return `Outputs`, and send bad elements to ``refused`` instead of failing on them."""
        transform = copy.copy(self)
        transform._side_outputs = True
        return transform

    def default_label(self) -> str:
        return type(self).__qualname__

    def display_data(self) -> dict[str, Any]:
        shown = {name: str(value) for name, value in self._options.items()}
        if self._every is not None:
            shown["every"] = str(self._every / MICROS)
        planned = {"budget": self._plan.budget, "exact_keys": self._plan.exact_keys}
        return {**shown, **planned, "dense_bytes": self._plan.nbytes}

    def expand(self, updates: beam.PCollection) -> Any:
        job = self._make_job(updates)
        sliding = isinstance(updates.windowing.windowfn, SlidingWindows)
        gather = beam.ParDo(
            BatchSlidingUpdates(job) if sliding else BatchUpdates(job)
        ).with_output_types(TickBatch)
        gathered = updates | "Gather" >> gather.with_outputs(REFUSED, main="pieces")
        # A scope names its window, so the stages between need none of their own.
        pieces = gathered.pieces | "LeaveWindows" >> beam.WindowInto(GlobalWindows())
        fold = report_bounded if updates.is_bounded else report_unbounded
        folded, late, refused = fold(pieces, job)

        windowing = updates.windowing
        enter = beam.WindowInto(windowing, allowed_lateness=windowing.allowed_lateness)
        present = beam.ParDo(_Present(job)).with_output_types(
            tuple[Any, Report] if self.keyed else Report
        )
        reports = folded | "EnterWindows" >> enter | "Present" >> present
        if not self._side_outputs:
            return reports
        if late is None:
            late = updates.pipeline | "NothingLate" >> beam.Create([]).with_output_types(Rejected)
        malformed = gathered[REFUSED] | "RefusedLeaveWindows" >> beam.WindowInto(GlobalWindows())
        return Outputs(reports, late, (malformed, refused) | "Refused" >> beam.Flatten())

    def _make_job(self, updates: beam.PCollection) -> Job:
        runner = type(updates.pipeline.runner).__name__
        if runner == "DaskRunner":
            raise ValueError(
                "DaskRunner has no state and merges windows silently; use another runner"
            )
        schedule = TickSchedule.of(updates.windowing, self._every, updates.is_bounded)
        if not updates.is_bounded and schedule.size is None:
            if self._every is None:
                raise ValueError(
                    "an unbounded input in the global window never ends, so it would never be "
                    "reported; give every=SECONDS, or apply fixed or sliding windows first"
                )
            if "budget" not in self._options:
                raise ValueError(
                    "an unbounded input in the global window outlives any budget; state one, "
                    f"such as budget={DEFAULT_BUDGET}, or apply fixed or sliding windows first"
                )
        if not updates.is_bounded and runner == "FnApiRunner":
            raise ValueError(
                "FnApiRunner fires timers ahead of an unbounded input's watermark, which would "
                "make punctual updates late; use PrismRunner or another streaming runner"
            )
        budget = min(schedule.ticks_per_window or DEFAULT_BUDGET, DEFAULT_BUDGET)
        self._plan = self._planner(**{"budget": budget, **self._options})
        options = {name: v for name, v in self._options.items() if name != "max_memory"}
        shards = self._shards or (BOUNDED_SHARDS if updates.is_bounded else UNBOUNDED_SHARDS)
        secret = as_secret(self._secret)
        settings: dict[str, Any] = {
            name: value if isinstance(value, str) else float(value)
            for name, value in options.items()
        }
        settings |= {"query": type(self).__qualname__, "schedule": list(astuple(schedule))}
        return Job(
            self._plan, settings, schedule, secret, int(shards), self.keyed, self._side_outputs
        )


class _Present(beam.DoFn):
    def __init__(self, job: Job) -> None:
        super().__init__()
        self._schedule = job.schedule

    def process(
        self, element: tuple[bytes, Report], window: Any = beam.DoFn.WindowParam
    ) -> Iterator[Any]:
        scope, report = Scope.from_bytes(element[0]), element[1]
        # Its timestamp puts a report in every sliding window around it, but it is about one.
        if self._schedule.span_of(window) == scope.span:
            yield (decode_stream(scope.stream), report) if scope.stream else report


def _check_shards(shards: object) -> None:
    if shards is None:
        return
    if isinstance(shards, bool) or not isinstance(shards, numbers.Integral):
        raise TypeError(f"shards={show(shards)} is not a whole number")
    if not 1 <= int(shards) <= MAX_SHARDS:
        raise ValueError(f"shards={show(shards)} is out of range; give 1 to {MAX_SHARDS}")
