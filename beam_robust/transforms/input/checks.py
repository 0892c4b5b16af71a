"""What can be learned about the input when the pipeline is built, before any worker starts."""

from __future__ import annotations

from collections.abc import Iterator
from types import UnionType
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import DebugOptions, GoogleCloudOptions
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.trigger import AccumulationMode, DefaultTrigger
from apache_beam.typehints import typehints
from apache_beam.typehints.row_type import RowTypeConstraint

from beam_robust.transforms.input.elements import field_names, may_be_stream_and_update
from beam_robust.transforms.input.fields import Fields
from beam_robust.transforms.type_hints import reported_type
from beam_robust.warning import warn

_AT_LEAST_ONCE = "streaming_mode_at_least_once"


def check_schema(hint: Any, fields: Fields, keyed: bool) -> Any:
    """Refuse a schema that lacks the fields. Returns the type of the stream, where it is known."""
    hint = typehints.normalize(hint)
    schema = _schema(hint)
    if keyed and not fields.by:
        parts: tuple[Any, ...] = getattr(hint, "tuple_types", ())
        if schema and may_be_stream_and_update(tuple(schema), fields):
            parts = () if list(schema.values())[1] in _SCALARS else tuple(schema.values())
        if len(parts) == 2:
            check_schema(parts[1], fields, keyed=False)
            return reported_type(parts[0])
    if not schema:
        return typehints.Any
    kinds = [schema[name] for name in fields.in_record(tuple(schema), keyed, ordered=True).stream]
    return reported_type(kinds[0] if len(kinds) == 1 else typehints.Tuple[tuple(kinds)])


def check_runner(updates: beam.PCollection) -> None:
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
    # With a TestStream it picks BundleBasedDirectRunner, which keeps to the watermark.
    if runner == "SwitchingDirectRunner" and not any(
        isinstance(step.transform, TestStream) for step in _upstream(updates)
    ):
        warn(
            "DirectRunner can fall back to FnApiRunner without notice, as when Prism fails to "
            "start. That runner fires timers ahead of an unbounded input's watermark, which makes "
            "punctual updates late; name a streaming runner, such as --runner=PrismRunner"
        )


def check_delivery(updates: beam.PCollection) -> None:
    options = updates.pipeline.options
    flags = options.view_as(GoogleCloudOptions).dataflow_service_options or []
    flags = [*flags, *(options.view_as(DebugOptions).experiments or [])]
    if _AT_LEAST_ONCE in flags and not updates.is_bounded:
        warn(
            f"under {_AT_LEAST_ONCE}, Dataflow may deliver an update twice. It then counts twice, "
            "and no report shows that; leave the option out, for exactly-once processing"
        )


def check_triggers(updates: beam.PCollection) -> None:
    """Warn of a grouping that repeats earlier input in later panes, since deltas are summed."""
    for step in _upstream(updates):
        if isinstance(step.transform, beam.GroupByKey) and _repeats(step.inputs[0].windowing):
            warn(
                f"the step {step.full_label!r} groups under an accumulating trigger, so each pane "
                "repeats the earlier ones, and they would all be counted; use "
                "AccumulationMode.DISCARDING, or pass the updates without grouping them"
            )
            return


_SCALARS = (str, bytes, int, float, bool)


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
    """Each step that the collection comes from, side inputs apart."""
    seen, collections = set(), [updates]
    while collections:
        step = getattr(collections.pop(), "producer", None)
        if step is not None and id(step) not in seen:
            seen.add(id(step))
            collections += step.inputs
            yield step
