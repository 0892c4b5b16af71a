"""Summaries for each window, where the rows of a table may bring their own times."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import FixedWindows, GlobalWindow, GlobalWindows
from apache_beam.utils.timestamp import Duration, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_robust.robust.monitor import Monitor
from beam_robust.robust.timeline.schedule import GLOBAL, Span, TickSchedule
from beam_robust.transforms.grouping import group_ahead_of_watermark
from beam_robust.transforms.input import columns
from beam_robust.transforms.input.checks import check_delivery, check_stamped
from beam_robust.transforms.input.fields import Fields
from beam_robust.transforms.input.windowed_batch import WindowedBatch
from beam_robust.transforms.schedule import schedule_of
from beam_robust.transforms.secrets import Secret
from beam_robust.transforms.summary import SummaryCombineFn
from beam_robust.transforms.timestamps import last_instant
from beam_robust.transforms.type_hints import HintedCombinePerKey

_Summary = tuple[Span, bytes]


class Summarize(beam.PTransform):
    """Sums each window's updates into a summary: bytes that a monitor's ``fold`` takes.

    It takes the elements of `SummaryCombineFn`, summaries among them. A row of a table with a
    column ``time`` counts in the windows of that time. A window with no element gives no summary.
    On unbounded input, updates within the allowed lateness give further summaries of their own.

    Args:
        monitor: Lends its settings, such as ``deletions``. Its counts and its secret stay out of
            the job graph.
        secret: The monitor's secret, as bytes or as a Beam `Secret`.
        key: The field that holds the key, or several that make a tuple. Default: ``"key"``.
        delta: The field that holds the delta, or 1 to count each element once. Default:
            ``"delta"`` where there is one, and otherwise 1.

    Raises:
        TypeError: An argument is of the wrong type.
        ValueError: The input's windows or its runner will not do.

    >>> import apache_beam as beam, beam_robust as br
    >>> def total(summary):
    ...     monitor = br.RobustLpNorm(secret=b"example")
    ...     monitor.fold(summary)
    ...     print(monitor.report().total)
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     rows = pipeline | beam.Create([{"client": "a"}, {"client": "b"}])
    ...     summaries = rows | br.Summarize(br.RobustLpNorm(), b"example", key="client")
    ...     _ = summaries | beam.Map(total)
    2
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
        self._combine = SummaryCombineFn(monitor, secret, key=key, delta=delta)
        self._fields = Fields.of(key, delta)

    def expand(self, updates: beam.PCollection) -> beam.PCollection:
        windowing = updates.windowing
        schedule = schedule_of(windowing, None, updates.is_bounded)
        if not updates.is_bounded and schedule.size is None:
            raise ValueError(
                "an unbounded input in the global window never ends, so it would never be "
                "summarized; apply fixed or sliding windows first"
            )
        check_delivery(updates)
        lateness = Duration(micros=schedule.lateness)
        # Each element is keyed by its window, and waits until that has ended.
        waiting: Any = GlobalWindows()
        if schedule.size and not updates.is_bounded:
            offset = Timestamp(micros=schedule.offset + schedule.size)
            waiting = FixedWindows(Duration(micros=schedule.period), offset)
        address = beam.ParDo(_Address(schedule, self._fields)).with_output_types(tuple[Span, Any])
        summaries = (
            updates
            | "Address" >> address
            | "Wait" >> beam.WindowInto(waiting, allowed_lateness=lateness)
            | "Combine" >> HintedCombinePerKey(self._combine).with_output_types(_Summary)
        )
        if updates.is_bounded and schedule.size:
            anchor = beam.Create([(GLOBAL, b"")]).with_output_types(_Summary)
            groups = group_ahead_of_watermark(summaries, updates.pipeline | "Anchor" >> anchor)
            summaries = groups | "Stamp" >> beam.FlatMap(_stamp).with_output_types(_Summary)
        return (
            summaries
            | "EnterWindows" >> beam.WindowInto(windowing.windowfn, allowed_lateness=lateness)
            | "Present" >> beam.FlatMap(_present, schedule).with_output_types(bytes)
        )


class _Address(beam.DoFn):
    def __init__(self, schedule: TickSchedule, fields: Fields) -> None:
        super().__init__()
        self._schedule, self._fields = schedule, fields

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        time: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[WindowedValue]:
        schedule, span = self._schedule, self._schedule.span_of(window)
        name = None
        if columns.is_table(type(element)):
            name = self._fields.in_table(columns.column_names(element), False, span != GLOBAL).time
        if name is None:
            if span != GLOBAL:
                check_stamped(*span)
            yield _at_end_of(span, element, window)
            return
        delivery = WindowedBatch(span, time.micros, schedule.spans_at(time.micros))
        for part in columns.slices(element):
            times = columns.event_times(columns.timestamps(part, name))
            untimed = columns.without(part, name)
            for ticks, rows in schedule.split(times):
                spans = [span for span, _ in ticks if delivery.covers(span)]
                run = columns.take_rows(untimed, rows) if spans else None
                yield from (_at_end_of(span, run, window) for span in spans)


def _at_end_of(span: Span, value: Any, window: Any) -> WindowedValue:
    return WindowedValue((span, value), last_instant(span[1]), (window,))


def _stamp(group: tuple[Span, Iterable[bytes]]) -> Iterator[WindowedValue]:
    span, summaries = group
    return (_at_end_of(span, summary, GlobalWindow()) for summary in summaries if summary)


def _present(
    element: _Summary, schedule: TickSchedule, window: Any = beam.DoFn.WindowParam
) -> Iterator[bytes]:
    # Its timestamp puts a summary in every sliding window around it, but it is about one.
    if schedule.span_of(window) == element[0]:
        yield element[1]
