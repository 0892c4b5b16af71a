"""The pipeline options that say how a runner will deliver the updates."""

from __future__ import annotations

import argparse
from typing import Any

import apache_beam as beam


def runner_options(pipeline: beam.Pipeline) -> dict[str, Any]:
    """All of the SDK's options, and those of Flink's checkpoints, which the SDK only passes on."""
    return dict(pipeline.options.get_all_options(add_extra_args_fn=_add_flink_options))


def has_checkpoints(options: dict[str, Any]) -> bool:
    return float(options["checkpointing_interval"] or 0) > 0


def _add_flink_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(conflict_handler="resolve").add_argument
    add("--checkpointing_interval")
    add("--checkpointing_mode")
    add("--finish_bundle_before_checkpointing", nargs="?", const=True)
