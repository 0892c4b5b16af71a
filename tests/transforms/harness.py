"""Running a transform on any runner, and the truth to compare its reports with."""

import os
import pickle
import tempfile
import uuid
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import apache_beam as beam
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.window import IntervalWindow, TimestampedValue

from beam_robust.transforms import metrics

SECRET = b"a secret for tests"
# In full, since older versions of Beam do not know the short name.
EMBEDDED = ["--runner=apache_beam.runners.portability.fn_api_runner.fn_runner.FnApiRunner"]
TWO_PROCESSES = [*EMBEDDED, "--direct_num_workers=2", "--direct_running_mode=multi_processing"]
BUNDLE_BASED = ["--runner=BundleBasedDirectRunner", "--streaming"]


class Watermark(NamedTuple):
    time: float


class Seen(NamedTuple):
    value: Any
    window: tuple[float, float] | None
    timestamp: float


class Record(beam.DoFn):
    """Writes what it sees to a folder, which works from any process and needs no watermark."""

    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)

    def process(self, value, window=beam.DoFn.WindowParam, timestamp=beam.DoFn.TimestampParam):
        bounded = isinstance(window, IntervalWindow)
        span = (float(window.start), float(window.end)) if bounded else None
        path = self.folder / uuid.uuid4().hex
        path.write_bytes(pickle.dumps(Seen(value, span, float(timestamp))))
        os.rename(path, path.with_suffix(".seen"))


def recorded(folder):
    seen = [pickle.loads(path.read_bytes()) for path in Path(folder).glob("*.seen")]
    return sorted(seen, key=lambda item: (item.window or (), _order(item.value)))


def _order(value):
    stream, report = value if type(value) is tuple and len(value) == 2 else (None, value)
    return (repr(stream), report.time or 0) if hasattr(report, "time") else (repr(value), 0)


def timed(events):
    """Bounded input from (time, element) pairs. Watermarks mean nothing there."""
    pickled = [pickle.dumps(event) for event in events if not isinstance(event, Watermark)]
    return beam.Create(pickled) | beam.Map(_stamp)


def _stamp(pickled):
    time, element = pickle.loads(pickled)
    return TimestampedValue(element, time)


def streamed(events):
    """Unbounded input from (time, element) pairs and watermarks, as bytes that any runner takes."""
    stream, bundle = TestStream(coder=beam.coders.BytesCoder()), []
    for event in [*events, Watermark(float("inf"))]:
        if not isinstance(event, Watermark):
            bundle.append(TimestampedValue(pickle.dumps(event[1]), event[0]))
            continue
        if bundle:
            stream.add_elements(bundle)
            bundle = []
        if event.time == float("inf"):
            stream.advance_watermark_to_infinity()
        else:
            stream.advance_watermark_to(event.time)
    return stream.with_output_types(bytes) | beam.Map(_unpickle)


def _unpickle(pickled):
    return pickle.loads(pickled)


class Result(NamedTuple):
    seen: list[Seen]
    late: list[Any]
    refused: list[Any]
    counters: Counter
    distributions: dict[str, Any]

    @property
    def reports(self):
        return [item.value for item in self.seen]


def run(source, transform, windows=None, flags=EMBEDDED):
    """Apply a transform to a source, or to a list of elements."""
    if isinstance(source, list):
        source = timed([(0, element) for element in source])
    with tempfile.TemporaryDirectory() as folder:
        pipeline = beam.Pipeline(options=PipelineOptions(flags))
        updates = pipeline | "Source" >> source
        outputs = (updates | windows if windows else updates) | transform
        for n, output in enumerate(outputs if isinstance(outputs, tuple) else [outputs]):
            _ = output | f"Record{n}" >> beam.ParDo(Record(f"{folder}/{n}"))
        result = pipeline.run()
        result.wait_until_finish()
        seen, late, refused = (recorded(f"{folder}/{n}") for n in range(3))
    found = result.metrics().query(MetricsFilter().with_namespace("beam_robust"))
    counters = Counter()
    for metric in found["counters"]:
        counters[metric.key.metric.name] += metric.result or 0
    distributions = {metric.key.metric.name: metric.result for metric in found["distributions"]}
    late, refused = ([item.value for item in items] for items in (late, refused))
    return Result(seen, late, refused, counters, distributions)


def run_stream(events, transform, windows=None):
    # This runner reports the metrics of each step's first bundle only, so listen in on them.
    names = ("late", "refused", "exhausted", "restores")
    with mock.patch.multiple(metrics, **dict.fromkeys(names, mock.DEFAULT)) as spies:
        result = run(streamed(events), transform, windows, BUNDLE_BASED)
    calls = {name: [call.args or (1,) for call in spies[name].inc.mock_calls] for name in names}
    return result._replace(counters=Counter({n: sum(map(sum, calls[n])) for n in names}))


def counts_of(report):
    return {hitter.key: hitter.count for hitter in report.hitters}


def true_counts(events, every, size=None, period=None):
    """The live counts per (window, end of tick), for each tick that has updates."""
    windows = defaultdict(list)
    for time, update in (event for event in events if not isinstance(event, Watermark)):
        if size is None:
            windows[None].append((time, update))
            continue
        start = time // (period or size) * (period or size)
        while start + size > time:
            windows[start, start + size].append((time, update))
            start -= period or size
    truth = {}
    for window, updates in windows.items():
        start, end = window or (0, float("inf"))
        ticks = defaultdict(list)
        for time, update in updates:
            ticks[min(start + ((time - start) // every + 1) * every, end)].append(update)
        counts = Counter()
        for tick in sorted(ticks):
            for key, delta in ticks[tick]:
                counts[key] += delta
            truth[window, tick] = {key: count for key, count in counts.items() if count}
    return truth
