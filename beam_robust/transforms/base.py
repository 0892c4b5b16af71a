"""The pipeline that every query expands to."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, astuple, replace
from datetime import timedelta
from math import inf
from typing import Any, ClassVar, Literal, NamedTuple, Self

import apache_beam as beam
import numpy as np
from apache_beam import typehints
from apache_beam.transforms.window import GlobalWindows, SlidingWindows
from apache_beam.typehints.decorators import IOTypeHints

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.questions.options import Options, given, option
from beam_robust.robust.report import Report
from beam_robust.robust.timeline.schedule import MICROS, tick_length
from beam_robust.robust.timeline.scope import Scope, decode_stream
from beam_robust.robust.timeline.series import Ending
from beam_robust.transforms.bounded import report_bounded
from beam_robust.transforms.input.batching import BatchSlidingUpdates, BatchUpdates
from beam_robust.transforms.input.checks import check_delivery, check_schema
from beam_robust.transforms.input.fields import Fields
from beam_robust.transforms.input.overlap import in_all_windows
from beam_robust.transforms.job import MAX_SHARDS, Job
from beam_robust.transforms.messages import REFUSED, Rejected, TickBatch
from beam_robust.transforms.schedule import schedule_of
from beam_robust.transforms.secrets import Secret, as_secret, check_secret, draw_seal, salt_for
from beam_robust.transforms.streaming.limits import check_report_size
from beam_robust.transforms.streaming.pipeline import report_unbounded
from beam_robust.transforms.type_hints import with_rejected
from beam_robust.updates.keys import show

# Runners combine bounded input on each worker before the shuffle, which is parallel already, and
# each further shard could cost a set of dense tables. In streaming, shards are the parallelism.
BOUNDED_SHARDS = 1
UNBOUNDED_SHARDS = 8


class Outputs(NamedTuple):
    """The result of a transform `with_side_outputs`. Both of those are in the global window."""

    reports: beam.PCollection
    late: beam.PCollection
    refused: beam.PCollection


class QueryTransform(beam.PTransform, Options):
    """With a `Question` as its first base, a subclass is that question's transform."""

    keyed: ClassVar[bool]
    _make_plan: ClassVar[Callable[..., Plan]]

    _: KW_ONLY
    key: str | tuple[str, ...] | None = option(
        'The field that holds the key, or several that make a tuple. Default: ``"key"``.'
    )
    delta: str | Literal[1] | None = option(
        "The field that holds the delta, or 1 to count each element once. Default: "
        '``"delta"`` where there is one, and otherwise 1.'
    )
    by: str | tuple[str, ...] | None = option(
        'For ``PerKey``: the field that holds the stream, or several. Default: ``"stream"``.'
    )
    every: float | timedelta | None = option(
        "Seconds of event time per tick. Each tick that had updates gets a report on the window "
        "so far. Default: one report per window."
    )
    final: bool | None = option("Whether each window ends with a report that is marked ``final``.")
    expire_after: float | timedelta | None = option(
        "In the global window: forget the counts of a stream that has had no update for this many "
        "seconds of event time. Default: never."
    )
    secret: Secret | bytes | None = option(
        "A Beam `Secret`, which is read on the worker, or bytes, which travel in the job graph. "
        "Default: drawn on a worker, but a streaming job on a cluster must name one."
    )
    shards: int | None = option(
        "How many workers can sum one tick at once. Default: 8 for unbounded input, and 1 for "
        "bounded input, which runners combine in parallel anyway."
    )

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__name__ in ("Globally", "PerKey"):
            cls.keyed = cls.__name__ == "PerKey"

    def __post_init__(self) -> None:
        beam.PTransform.__init__(self)
        if self.final is not None and not isinstance(self.final, bool):
            raise TypeError(f"final={show(self.final)} is neither True nor False")
        check_secret(self.secret)
        _check_shards(self.shards)
        if self.by is not None and not self.keyed:
            name = type(self).__qualname__.replace("Globally", "PerKey")
            raise TypeError(f"by= asks for a report on each stream, so use {name}")
        self._fields = Fields.of(self.key, self.delta, self.by)
        self._planner = type(self)._make_plan
        self._every = tick_length(self.every)
        self._final = bool(self.final)
        self._expire_after = tick_length(self.expire_after, "expire_after")
        self._secret = self.__dict__.pop("secret")
        self._options = given(self, apart_from=QueryTransform)
        self._side_outputs = False
        # The default budget depends on the windows, so for now check the cheapest plan.
        self._plan = self._planner(**{"budget": 1, **self._options})

    def with_side_outputs(self) -> Self:
        """A copy of this transform that sets bad elements aside instead of failing on them.

        Returns:
            A transform that gives the named tuple ``(reports, late, refused)``. The last two are
            in the global window. Their elements have the fields ``element``, ``reason``,
            ``window_start`` and ``window_end``.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([("a", 1), ("b", 0.5)])
        ...     outputs = updates | br.DistinctCount.Globally().with_side_outputs()
        ...     _ = outputs.refused | beam.Map(lambda rejected: print(rejected.element))
        ('b', 0.5)
        """
        transform = copy.copy(self)
        transform._side_outputs = True
        transform._type_hints = transform.default_type_hints()
        return transform

    def default_label(self) -> str:
        return type(self).__qualname__

    def display_data(self) -> dict[str, Any]:
        shown = {name: str(value) for name, value in (self._options | self._fields.given).items()}
        lengths = {"every": self._every, "expire_after": self._expire_after}
        shown |= {name: str(micros / MICROS) for name, micros in lengths.items() if micros}
        planned = {"budget": self._plan.budget, "exact_keys": self._plan.exact_keys}
        return {**shown, **planned, "dense_bytes": self._plan.nbytes}

    def default_type_hints(self) -> IOTypeHints:
        # Which elements will do depends on their fields, so `check_schema` checks the input.
        output = typehints.Tuple[typehints.Any, Report] if self.keyed else Report
        hints = IOTypeHints.empty().with_input_types(typehints.Any)
        return hints.with_output_types(typehints.Any if self._side_outputs else output)

    def expand(self, updates: beam.PCollection) -> Any:
        job = self._make_job(updates)
        check_delivery(updates)
        stream = check_schema(updates.element_type, self._fields, self.keyed)
        windowing = updates.windowing
        sliding = isinstance(windowing.windowfn, SlidingWindows)
        stage = (BatchSlidingUpdates if sliding else BatchUpdates)(job, self._fields)
        drawn = draw_seal(updates) if job.secret is None else None
        sides = [beam.pvalue.AsIter(drawn)] if drawn else []
        gather = beam.ParDo(stage, *sides)
        batches, malformed = with_rejected(updates, "Gather", gather, TickBatch, REFUSED)
        # A scope names its window, so the stages between need none of their own.
        batches |= "LeaveWindows" >> beam.WindowInto(GlobalWindows())
        if updates.is_bounded:
            scoped, late, refused = report_bounded(batches, job, drawn)
        else:
            scoped, late, refused = report_unbounded(batches, job)

        enter = beam.WindowInto(windowing, allowed_lateness=windowing.allowed_lateness)
        present = beam.ParDo(_Present(job)).with_output_types(
            typehints.Tuple[stream, Report] if self.keyed else Report
        )
        reports = scoped | "EnterWindows" >> enter | "Present" >> present
        if not self._side_outputs:
            return reports
        if late is None:
            late = updates.pipeline | "NothingLate" >> beam.Create([]).with_output_types(Rejected)
        malformed |= "RefusedLeaveWindows" >> beam.WindowInto(GlobalWindows())
        together = beam.Flatten().with_output_types(Any)
        return Outputs(reports, late, (malformed, refused) | "Refused" >> together)

    def _make_job(self, updates: beam.PCollection) -> Job:
        schedule = schedule_of(updates.windowing, self._every, updates.is_bounded)
        if not updates.is_bounded and schedule.size is None and self._every is None:
            raise ValueError(
                "an unbounded input in the global window never ends, so it would never be "
                "reported; give every=SECONDS, or apply fixed or sliding windows first"
            )
        if self._expire_after and (schedule.size or self._expire_after < (self._every or inf)):
            raise ValueError(
                "expire_after is for the global window, since other windows close by themselves, "
                "and it must be at least one tick; give every=SECONDS, and no less as expire_after"
            )
        self._plan = schedule.plan(self._planner, self._options, bool(self._expire_after))
        schedule.lag(self._plan)  # Refuses windows that cannot be compared.
        secret = None if self._secret is None else as_secret(self._secret)
        if secret is not None:
            self._plan = replace(self._plan, salt=salt_for(updates.pipeline))
        on_dataflow = "Dataflow" in type(updates.pipeline.runner).__name__
        if on_dataflow and not updates.is_bounded:
            check_report_size(self._plan, self._options)
        settings: dict[str, Any] = {
            name: value if isinstance(value, str) else np.array(value, float).tolist()
            for name, value in self._options.items()
            if name != "max_memory" and (name, value) != ("deletions", "any")
        }
        settings |= {"query": type(self).__qualname__, "schedule": list(astuple(schedule))}
        shards = self.shards or (BOUNDED_SHARDS if updates.is_bounded else UNBOUNDED_SHARDS)
        return Job(
            self._plan, settings, schedule, secret, int(shards), self.keyed,
            self._side_outputs, Ending(self._final, self._expire_after), on_dataflow,
            in_all_windows(updates, schedule),
        )  # fmt: skip


class Forms:
    """Holds the two transforms of one question, ``Globally`` and ``PerKey``."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        name = type(self).__name__
        raise TypeError(f"{name} is no transform; use {name}.Globally(...) or {name}.PerKey(...)")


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
