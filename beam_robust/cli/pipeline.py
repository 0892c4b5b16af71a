"""A query as a Beam pipeline, for the user who gives pipeline options."""

from __future__ import annotations

import argparse
import json
import logging
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import asdict
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import (
    DirectOptions,
    GoogleCloudOptions,
    PipelineOptions,
    StandardOptions,
)
from apache_beam.transforms.window import (
    FixedWindows,
    GlobalWindows,
    IntervalWindow,
    SlidingWindows,
)

from beam_robust.cli.progress import progress_bar, record
from beam_robust.cli.questions import COMMANDS, as_flags, with_integer_keys
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.listing import is_remote
from beam_robust.files.reading.read_updates import read_with_receipts
from beam_robust.files.reading.reader import Receipt
from beam_robust.files.reading.sources import Source
from beam_robust.files.rendering.json_lines import from_json, to_json
from beam_robust.files.rendering.results import Result
from beam_robust.files.text import printable
from beam_robust.transforms import queries
from beam_robust.transforms.secrets import EnvSecret, FileSecret

# DirectRunner, which is Beam's default, would first try to download Prism.
_DEFAULT_RUNNER = "apache_beam.runners.portability.fn_api_runner.FnApiRunner"
_MISTAKE = re.compile(
    r"^(?:\w+: )?(?:ValueError|OverflowError|OSError|\w+NotFoundError|PermissionError): "
    r"(.*?)(?: \[while running '.*'\])?$",
    re.MULTILINE,
)


def pipeline_options(flags: list[str]) -> tuple[PipelineOptions, list[str]]:
    """The options, and the flags among them that are surely mistakes."""
    unknown = _unknown_to_beam(flags) if flags else []
    options = PipelineOptions(flags)
    standard = options.view_as(StandardOptions)
    if standard.runner in (None, "FnApiRunner"):
        standard.runner = _DEFAULT_RUNNER
        return options, unknown
    # Other runners have options that only their job servers know. A bare word is none of those.
    if not all(flag.startswith("--") for flag in unknown):
        return options, unknown
    if unknown:
        names = printable(" ".join(flag.partition("=")[0] for flag in unknown))
        print(f"beam-robust: note: passed on to the runner unchecked: {names}", file=sys.stderr)
    return options, []


def _unknown_to_beam(flags: list[str]) -> list[str]:
    parsers: list[argparse.ArgumentParser] = []
    PipelineOptions([]).get_all_options(add_extra_args_fn=parsers.append)
    parsers[0].prog, parsers[0].usage = "beam-robust", "%(prog)s COMMAND ... [--name=value]"
    return parsers[0].parse_known_args(flags)[1]


def _query(args: argparse.Namespace, options: dict[str, Any]) -> beam.PTransform:
    secret: FileSecret | EnvSecret | None = None
    if args.secret_file is not None:
        secret = FileSecret(args.secret_file)
    if args.secret_env is not None:
        secret = EnvSecret(args.secret_env)
    family = getattr(queries, COMMANDS[args.question].__name__)
    transform = family.Globally if args.by is None else family.PerKey
    item = {"item": "item"} if args.item else {}
    return transform(**options, **item, every=args.every, secret=secret)


def run_pipeline(
    args: argparse.Namespace,
    sources: list[Source],
    layout: Layout,
    plan_options: dict[str, Any],
    options: PipelineOptions,
) -> tuple[list[Result], list[Receipt]]:
    """The reports in time order, and the receipts for the input."""
    query = _query(args, plan_options)
    with (
        _silent_workers(options),
        _scratch_folder(options) as folder,
        progress_bar(sum(source.size for source in sources)) as progress_log,
    ):
        pipeline = beam.Pipeline(options=options)
        updates, receipts = read_with_receipts(pipeline, sources, layout)
        if isinstance(plan_options.get("universe"), int):
            updates |= beam.Map(with_integer_keys)
        if args.slide:
            updates |= beam.WindowInto(SlidingWindows(args.window, args.slide))
        elif args.window:
            updates |= beam.WindowInto(FixedWindows(args.window))
        reports = updates | query | beam.Map(_report_line)
        reports |= "Rewindow" >> beam.WindowInto(GlobalWindows())
        lines = (reports, receipts | beam.Map(_receipt_line, progress_log)) | beam.Flatten()
        _ = lines | beam.io.WriteToText(FileSystems.join(folder, "lines"))
        _run(pipeline)
        return _collect(folder)


def _report_line(element: Any, window: Any = beam.DoFn.WindowParam) -> str:
    stream, report = element if isinstance(element, tuple) else (None, element)
    bounded = isinstance(window, IntervalWindow)
    ends = (float(window.start), float(window.end)) if bounded else (None, None)
    return "report " + to_json(Result(report, stream, *ends))


def _receipt_line(receipt: Any, progress_log: str | None) -> str:
    if progress_log:
        record(receipt.stored_bytes, receipt.rows, progress_log)
    return "receipt " + json.dumps(asdict(receipt))


def _collect(folder: str) -> tuple[list[Result], list[Receipt]]:
    results, receipts = [], []
    if not (shards := _shards(folder)):
        raise OSError(
            f"the workers left no results in {folder}; "
            "pass a --temp_location that both they and this machine can reach"
        )
    for shard in shards:
        with FileSystems.open(shard.path) as file:
            for line in file:
                kind, text = line.decode().split(" ", 1)
                if kind == "report":
                    results.append(from_json(text))
                else:
                    receipts.append(Receipt(**json.loads(text)))
    return sorted(results, key=Result.order), receipts


@contextmanager
def _scratch_folder(options: PipelineOptions) -> Iterator[str]:
    shared = options.view_as(GoogleCloudOptions).temp_location
    if not (shared and is_remote(shared)):
        with tempfile.TemporaryDirectory(prefix="beam-robust-", dir=shared) as folder:
            yield folder
        return
    folder = FileSystems.join(shared, f"beam-robust-{uuid.uuid4().hex}")
    try:
        yield folder
    finally:
        FileSystems.delete([file.path for file in _shards(folder)])


def _shards(folder: str) -> list[Any]:
    return FileSystems.match([FileSystems.join(folder, "lines-*")])[0].metadata_list


@contextmanager
def _silent_workers(options: PipelineOptions) -> Iterator[None]:
    """Worker processes log to the standard error that they inherit, before any option applies."""
    in_processes = options.view_as(DirectOptions).direct_running_mode == "multi_processing"
    if not in_processes or logging.root.isEnabledFor(logging.CRITICAL):
        yield
        return
    with open(os.dup(2), "w") as ours, open(os.devnull, "w") as nowhere, redirect_stderr(ours):
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(ours.fileno(), 2)


def _run(pipeline: beam.Pipeline) -> None:
    """Whatever stops a worker arrives inside the text of a traceback; raise it alone."""
    try:
        pipeline.run().wait_until_finish()
    except Exception as error:
        text = f"{type(error).__name__}: {error}".strip()
        if re.search(r"^(\w+: )?KeyboardInterrupt\b", text, re.MULTILINE):
            raise KeyboardInterrupt from error
        if found := _MISTAKE.findall(text):
            raise ValueError(as_flags(found[-1])) from error
        raise OSError(
            f"the pipeline failed: {text.splitlines()[-1]}; BEAM_ROBUST_DEBUG=1 shows its logs"
        ) from error
