"""The last grouping of bounded input, after which results go back into their own windows."""

from __future__ import annotations

from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows, TimestampCombiner
from apache_beam.utils.timestamp import MIN_TIMESTAMP


def group_ahead_of_watermark(pairs: beam.PCollection, anchor: beam.PCollection) -> beam.PCollection:
    """Group pairs of the global window, so that what follows may stamp its output with any time.

    Prism keeps a watermark even for bounded input, and a later grouping drops whatever is stamped
    before it. So the groups are held at the beginning of time. `anchor` must have a pair that is
    there from the start, or the watermark could move on before the first of `pairs` arrives.
    """
    hint = pairs.element_type
    hold = beam.WindowInto(GlobalWindows(), timestamp_combiner=TimestampCombiner.OUTPUT_AT_EARLIEST)
    rewound = pairs | "Rewind" >> beam.Map(_rewind).with_output_types(hint)
    together = (rewound, anchor) | beam.Flatten().with_output_types(hint)
    return together | "HoldWatermark" >> hold | beam.GroupByKey()


def _rewind(pair: Any) -> Any:
    return GlobalWindows.windowed_value(pair, MIN_TIMESTAMP)
