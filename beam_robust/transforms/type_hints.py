"""Type hints that pass Beam's strictest checks, and give each collection its proper coder."""

from __future__ import annotations

from datetime import date, datetime
from ipaddress import IPv4Address, IPv6Address
from typing import Any
from uuid import UUID

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import TypeOptions
from apache_beam.typehints import typehints

# A stream comes back as the canonical key that equals it, so a float, a bool, a Decimal or a named
# tuple may come back as another type.
_KEPT = (str, bytes, int, IPv4Address, IPv6Address, UUID, date, datetime)


def with_rejected(
    elements: beam.PCollection, label: str, step: beam.ParDo, output: Any, *tags: str
) -> tuple[beam.PCollection, ...]:
    """Apply a step that yields `output`, and `Rejected` under each tag.

    ``--runtime_type_check`` would hold both to the DoFn's one hint, so the collection gets it.
    """
    tagged = step.with_output_types(Any).with_outputs(*tags, main="main")
    outputs = elements | label >> tagged.with_output_types(Any)
    outputs.main.element_type = typehints.normalize(output)
    return outputs.main, *(outputs[tag] for tag in tags)


class HintedCombinePerKey(beam.CombinePerKey):
    """Beam's own leaves an inner step without a hint, which ``ALL_REQUIRED`` refuses."""

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        if pairs.pipeline.options.view_as(TypeOptions).type_check_strictness != "ALL_REQUIRED":
            return super().expand(pairs)
        output = self.get_type_hints().simple_output_type(self.label)
        combine = beam.CombineValues(self.fn).with_output_types(output)
        return pairs | beam.GroupByKey() | "Combine" >> combine


def reported_type(hint: Any) -> Any:
    """The type with which a stream of this type appears beside its reports."""
    if isinstance(hint, typehints.UnionHint.UnionConstraint):  # None is refused as a stream.
        kinds = [reported_type(kind) for kind in hint.union_types if kind is not type(None)]
        return typehints.Union[kinds]
    if isinstance(hint, typehints.TupleHint.TupleConstraint):
        return typehints.Tuple[tuple(map(reported_type, hint.tuple_types))]
    if isinstance(hint, type) and issubclass(hint, np.integer):
        return int
    return hint if hint in _KEPT else typehints.Any
