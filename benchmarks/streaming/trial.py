"""One run of a top ten on a job server. The worker is this process, so it can be watched."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.worker.bundle_processor import OutputTimer
from apache_beam.runners.worker.sdk_worker import GrpcStateHandler
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.window import FixedWindows, TimestampedValue

import beam_robust as br
from benchmarks.speed.timing import check
from benchmarks.streaming.loads import TOP, WINDOW, Load, Row

PLAIN = "plain"


class Cost(NamedTuple):
    """From the first row to the last answer, so that the start of the job hides nothing."""

    seconds: float
    cpu_seconds: float  # Of the worker and the runner.
    messages: int  # Requests for state, and timers that were set.
    job_seconds: float = 0  # With the start and the end of the job.


class _Watch:
    def __init__(self, load: Load) -> None:
        self.load, self.truth = load, load.truth()
        self.answers: list[tuple[tuple[str, int], Any]] = []
        self.readings: list[Cost] = []
        self.messages = 0

    def read_meters(self) -> None:
        self.readings.append(Cost(time.perf_counter(), _cpu_seconds(), self.messages))


_watch: _Watch


def run(load: Load, who: Any, flags: list[str]) -> Cost:
    """`who` is `PLAIN`, or a value of ``deletions``. Every answer is checked."""
    global _watch
    _watch = _Watch(load)
    source = TestStream(coder=beam.coders.VarIntCoder())
    size = load.bundle_size or 1
    for step in range(load.steps):
        numbers = range(step * size, (step + 1) * size)
        source.add_elements([TimestampedValue(n, load.time_of(step)) for n in numbers])
        source.advance_watermark_to(load.time_of(step + 1))
    start = time.perf_counter()
    with (
        _counting(GrpcStateHandler, "_request"),
        _counting(OutputTimer, "set"),
        beam.Pipeline(options=PipelineOptions(flags)) as pipeline,
    ):
        steps = pipeline | source.advance_watermark_to_infinity().with_output_types(int)
        rows = steps | beam.WindowInto(FixedWindows(WINDOW)) | beam.FlatMap(_rows)
        if who == PLAIN:
            counts = rows | beam.combiners.Count.PerElement() | beam.MapTuple(_by_stream)
            answers = counts | beam.combiners.Top.PerKey(TOP)
        else:
            answers = rows | br.HeavyHitters.PerKey(top=TOP, deletions=who, secret=os.urandom(32))
        _ = answers | beam.MapTuple(_record)
    job_seconds = time.perf_counter() - start
    check(sorted(scope for scope, _ in _watch.answers) != sorted(_watch.truth))
    for scope, answer in _watch.answers:
        _check(answer, _watch.truth[scope])
    first, *_, last = _watch.readings  # Two threads may each have read the meters.
    seconds, cpu_seconds, messages, *_ = (b - a for a, b in zip(first, last, strict=True))
    return Cost(seconds, cpu_seconds, int(messages), job_seconds)


def _rows(number: int) -> list[Row]:
    if not _watch.readings:
        _watch.read_meters()
    step, part = divmod(number, size := _watch.load.bundle_size or 1)
    return _watch.load.rows(step)[part::size]


def _by_stream(row: Row, count: int) -> tuple[str, tuple[int, str]]:
    return row[0], (count, row[1])


def _record(stream: str, answer: Any, window: Any = beam.DoFn.WindowParam) -> None:
    _watch.answers.append(((stream, int(window.start) // WINDOW), answer))
    if len(_watch.answers) >= len(_watch.truth):
        _watch.read_meters()


def _check(answer: Any, counts: Counter[str]) -> None:
    """The listed keys are a true top ten, and their bounds hold."""
    if isinstance(answer, br.Report):
        check(answer.guarantee == "exhausted" or answer.total != counts.total())
        listed = [(hitter.key, hitter.low, hitter.high) for hitter in answer.hitters or []]
    else:
        listed = [(key, count, count) for count, key in answer]
    true = [counts[str(key)] for key, _, _ in listed]
    check(sorted(true) != sorted(counts.values())[-TOP:])
    check(any(not low <= count <= high for count, (_, low, high) in zip(true, listed, strict=True)))


@contextmanager
def _counting(owner: type, name: str) -> Iterator[None]:
    original = getattr(owner, name)

    def counted(*arguments: Any, **options: Any) -> Any:
        _watch.messages += 1
        return original(*arguments, **options)

    with mock.patch.object(owner, name, counted):
        yield


def _cpu_seconds() -> float:
    """Of this process and of the job server, which is its child."""
    children = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    stats = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in children)
    ticks = sum(int(stat[11]) + int(stat[12]) for stat in stats)
    return time.process_time() + ticks / os.sysconf("SC_CLK_TCK")
