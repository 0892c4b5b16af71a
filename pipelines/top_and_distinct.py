"""For each window of some files of updates: the heavy keys, joined with the number of live keys.

Each line of the output is one window, as JSON. Unknown arguments are Beam pipeline options.

    python -m pipelines.top_and_distinct pipelines/data/flights.csv.gz --key route --delta change \\
        --window 3600 --output /tmp/flights --runner=FnApiRunner
"""

from __future__ import annotations

import argparse
import json
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.window import FixedWindows

import beam_robust as br


def build(argv: list[str] | None = None) -> beam.Pipeline:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("files", help="a file, a folder or a pattern, with a column 'time'")
    parser.add_argument("--key", default="key", help="the column of the key")
    parser.add_argument("--delta", default="delta", help="the column of the delta")
    parser.add_argument("--window", type=float, required=True, help="in seconds")
    parser.add_argument("--threshold", type=float, default=0.05, help="a heavy key's share")
    parser.add_argument("--output", required=True, help="the start of the output files' names")
    arguments, flags = parser.parse_known_args(argv)

    pipeline = beam.Pipeline(options=PipelineOptions(flags))
    updates = (
        pipeline
        | br.ReadUpdates(arguments.files, key=arguments.key, delta=arguments.delta, time="time")
        | beam.WindowInto(FixedWindows(arguments.window))
    )
    queries = {
        "top": br.HeavyHitters.Globally(arguments.threshold),
        "distinct": br.DistinctCount.Globally(),
    }
    rows = {
        name: updates | name >> (query | br.ToRows() | beam.WithKeys(_window_start))
        for name, query in queries.items()
    }
    lines = rows | beam.CoGroupByKey() | beam.MapTuple(_line)
    _ = lines | beam.io.WriteToText(arguments.output, ".jsonl")
    return pipeline


def _window_start(row: dict[str, Any]) -> float:
    return float(row["window_start"])


def _line(start: float, rows: dict[str, Any]) -> str:
    (top,), (distinct,) = rows["top"], rows["distinct"]
    return json.dumps({"window_start": start, "top": top, "distinct": distinct})


if __name__ == "__main__":
    build().run().wait_until_finish()
