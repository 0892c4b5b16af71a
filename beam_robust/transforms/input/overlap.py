"""Whether an element that comes in one sliding window is sure to come in all its others too."""

from __future__ import annotations

from typing import Any

import apache_beam as beam
from apache_beam.transforms.core import CallableWrapperDoFn, _DoFnParam
from apache_beam.transforms.window import SlidingWindows

from beam_robust.robust.timeline.schedule import BEGINNING_OF_TIME, MILLISECOND, TickSchedule


def in_all_windows(updates: beam.PCollection, schedule: TickSchedule) -> bool:
    """Whether the elements come from `WindowInto`, through steps that cannot tell windows apart.

    Beam delivers an element once for each of its windows. If so, one delivery can count for its
    pane, and the others be passed over. After a grouping, say, an element is in one window only.
    """
    lengths = schedule.size or 0, schedule.period, schedule.offset, schedule.every or 0
    if schedule.overlap == 1 or any(length % MILLISECOND for length in lengths):
        return False
    step = updates.producer
    while step is not None and _is_blind(step.transform):
        step = step.inputs[0].producer
    is_windowing = step is not None and isinstance(step.transform, beam.WindowInto)
    return is_windowing and type(updates.windowing.windowfn) is SlidingWindows


def keeps_its_pane(timestamp: int) -> bool:
    """Beam's coders cut a time to milliseconds toward 1970, which before then may leave a pane."""
    return timestamp > 0 or timestamp == BEGINNING_OF_TIME


def _is_blind(transform: Any) -> bool:
    """`Map`, `Filter` and the like, with a function that is given nothing but the element."""
    if type(transform) is not beam.ParDo or not isinstance(transform.fn, CallableWrapperDoFn):
        return False
    given = [*transform._signature.process_method.defaults, *transform.args]
    given += transform.kwargs.values()
    return not transform.side_inputs and not any(isinstance(each, _DoFnParam) for each in given)
