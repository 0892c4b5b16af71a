"""Input that would give wrong reports. Most of it shows when the pipeline is built."""

from __future__ import annotations

from collections.abc import Iterator
from types import UnionType
from typing import Any

import apache_beam as beam
from apache_beam.io.gcp.pubsub import ReadFromPubSub
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.trigger import AccumulationMode, DefaultTrigger
from apache_beam.typehints import typehints
from apache_beam.typehints.row_type import RowTypeConstraint

from beam_robust.robust.timeline.schedule import BEGINNING_OF_TIME, END_OF_TIME, MILLISECOND
from beam_robust.transforms.input.elements import field_names
from beam_robust.transforms.input.fields import Fields
from beam_robust.transforms.runner_options import has_checkpoints, runner_options
from beam_robust.transforms.type_hints import reported_type

_AT_LEAST_ONCE = "streaming_mode_at_least_once"


def check_schema(hint: Any, fields: Fields, keyed: bool) -> Any:
    """Refuse a schema that lacks the fields. Returns the type of the stream, where it is known."""
    hint = typehints.normalize(hint)
    schema = _schema(hint)
    parts: tuple[Any, ...] = getattr(hint, "tuple_types", ())
    if keyed and not fields.by and len(parts) == 2:
        check_schema(parts[1], fields, keyed=False)
        return reported_type(parts[0])
    if not schema:
        return typehints.Any
    kinds = [schema[name] for name in fields.in_record(tuple(schema), keyed).stream]
    return reported_type(kinds[0] if len(kinds) == 1 else typehints.Tuple[tuple(kinds)])


def check_delivery(updates: beam.PCollection) -> None:
    """Refuse a pipeline in which an update could count twice, or be late though it was punctual."""
    _check_runner(updates)
    _check_options(updates)
    for step in _upstream(updates):
        if isinstance(step.transform, beam.GroupByKey) and _repeats(step.inputs[0].windowing):
            raise ValueError(
                f"the step {step.full_label!r} groups under an accumulating trigger, so each pane "
                "repeats the earlier ones, and they would all be counted; use "
                "AccumulationMode.DISCARDING, or pass the updates without grouping them"
            )


def check_stamped(start: int, end: int) -> None:
    """On a worker: refuse the window or tick in which Beam puts elements that have no timestamps.

    That is at the beginning of time, or after a grouping at its end.
    """
    if start <= BEGINNING_OF_TIME or end >= END_OF_TIME - MILLISECOND:
        raise ValueError(
            "windows and every= go by event time, but these elements have no timestamps; stamp "
            "them with beam.window.TimestampedValue, or give tables a column 'time'"
        )


def _check_runner(updates: beam.PCollection) -> None:
    runner = type(updates.pipeline.runner).__name__
    if runner == "DaskRunner":
        raise ValueError("DaskRunner has no state and merges windows silently; use another runner")
    if updates.is_bounded:
        return
    if runner == "FnApiRunner":
        raise ValueError(
            "FnApiRunner fires timers ahead of an unbounded input's watermark, which would "
            "make punctual updates late; use PrismRunner or another streaming runner"
        )
    # With these sources it never picks FnApiRunner.
    if runner == "SwitchingDirectRunner" and not any(
        isinstance(step.transform, TestStream | ReadFromPubSub) for step in _upstream(updates)
    ):
        raise ValueError(
            "DirectRunner falls back to FnApiRunner without notice, as in a notebook or when Prism "
            "fails to start, and that runner makes punctual updates of an unbounded input late; "
            "give --runner=PrismRunner, which is what DirectRunner tries first"
        )


def _check_options(updates: beam.PCollection) -> None:
    options = runner_options(updates.pipeline)
    if updates.is_bounded and not options.get("streaming"):
        return
    flags = [*(options.get("dataflow_service_options") or ()), *(options.get("experiments") or ())]
    if _AT_LEAST_ONCE in flags:
        raise ValueError(
            f"under {_AT_LEAST_ONCE}, Dataflow may deliver an update twice, and it would count "
            "twice; leave the option out, for exactly-once processing"
        )
    if not has_checkpoints(options):
        return
    if str(options.get("checkpointing_mode")).upper() == "AT_LEAST_ONCE":
        raise ValueError(
            "under --checkpointing_mode=AT_LEAST_ONCE, Flink may deliver an update twice, and it "
            "would count twice; leave the option out, for exactly-once processing"
        )
    if str(options.get("finish_bundle_before_checkpointing")).lower() != "true":
        raise ValueError(
            "at a checkpoint, Flink lets the watermark overtake punctual updates, which would "
            "then be late; give --finish_bundle_before_checkpointing"
        )


def _schema(hint: Any) -> dict[str, Any]:
    """The type of each field, or nothing for a type without named fields."""
    if isinstance(hint, type):
        kinds = getattr(hint, "__annotations__", {})
        fields = [(name, kinds.get(name, Any)) for name in field_names(hint)]
    else:
        fields = hint._fields if isinstance(hint, RowTypeConstraint) else []
    return {name: _normalize(kind) for name, kind in fields}


def _normalize(kind: Any) -> Any:
    """Older versions of Beam do not know ``str | None``."""
    if isinstance(kind, UnionType):
        return typehints.Union[tuple(map(_normalize, kind.__args__))]
    return typehints.normalize(kind)


def _repeats(windowing: beam.Windowing) -> bool:
    fires_again = windowing.triggerfn != DefaultTrigger() or windowing.allowed_lateness > 0
    return bool(fires_again and windowing.accumulation_mode == AccumulationMode.ACCUMULATING)


def _upstream(updates: beam.PCollection) -> Iterator[Any]:
    """Each step that the collection comes from, with its composites, and side inputs apart."""
    seen, collections = set(), [updates]
    while collections:
        step = getattr(collections.pop(), "producer", None)
        if step is not None and id(step) not in seen:
            seen.add(id(step))
            collections += step.inputs
            while step is not None:
                yield step
                step = step.parent
