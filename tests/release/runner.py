"""A small streaming runner whose state and timers can be saved and loaded.

No local runner of Beam can update a job in place. This one finds the DoFns in the pipeline's graph,
and holds their state as a real runner does: encoded, by step name, encoded key and state name.
"""

from collections import defaultdict

import apache_beam as beam
from apache_beam.metrics.execution import MetricsContainer
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pipeline import PipelineVisitor
from apache_beam.runners.common import DoFnRunner, DoFnState, Receiver
from apache_beam.runners.worker import statesampler
from apache_beam.transforms import userstate, window
from apache_beam.utils.counters import CounterFactory
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import PANE_INFO_UNKNOWN


def start(bounded, windows=None):
    """An input that nothing feeds. `windows` is a size, a lateness and perhaps a slide."""
    flags = ["--runner=FnApiRunner"] if bounded else ["--runner=BundleBasedDirectRunner"]
    source = beam.Pipeline(options=PipelineOptions(flags)) | beam.Impulse()
    source.is_bounded, source.element_type = bounded, beam.typehints.Any
    if windows is None:
        return source, source
    size, lateness, *slide = windows
    shape = window.SlidingWindows(size, *slide) if slide else window.FixedWindows(size)
    return source, source | beam.WindowInto(shape, allowed_lateness=lateness)


class Cell:
    """A bag or a single value."""

    def __init__(self, spec, encoded):
        self.spec, self.encoded = spec, encoded

    def read(self):
        values = [self.spec.coder.decode(bytes.fromhex(value)) for value in self.encoded]
        if isinstance(self.spec, userstate.ReadModifyWriteStateSpec):
            return values[0] if values else None
        return values[::-1]  # A bag promises no order.

    def add(self, value):
        self.encoded.append(self.spec.coder.encode(value).hex())

    def write(self, value):
        self.clear()
        self.add(value)

    def clear(self):
        self.encoded.clear()


class Timer:
    def __init__(self, timers, *address):
        self.timers, self.address = timers, address

    def set(self, timestamp, dynamic_timer_tag=""):
        self.timers[*self.address, dynamic_timer_tag] = Timestamp.of(timestamp).micros

    def clear(self, dynamic_timer_tag=""):
        self.timers.pop((*self.address, dynamic_timer_tag), None)


class Output(Receiver):
    def __init__(self):
        self.values = []

    def take(self):
        values, self.values = self.values, []
        return values

    def receive(self, windowed_value):
        self.values.append(windowed_value)


class Step(userstate.UserStateContext):
    def __init__(self, node):
        self.node = node
        self.cells = defaultdict(lambda: defaultdict(list))
        self.timers = {}
        self.outputs = defaultdict(Output)
        transform, source = node.transform, node.inputs[0]
        self.states, self.alarms = (
            {spec.name: spec for spec in specs} for specs in userstate.get_dofn_specs(transform.fn)
        )
        if self.states:
            self.keys = beam.coders.registry.get_coder(source.element_type).key_coder()
        self.runner = DoFnRunner(
            transform.fn, transform.args, transform.kwargs, [], source.windowing, self.outputs,
            node.full_label, state=DoFnState(CounterFactory()),
            user_state_context=self if self.states else None,
        )  # fmt: skip
        self.runner.setup()

    def get_state(self, spec, key, _window):
        return Cell(spec, self.cells[self.keys.encode(key).hex()][spec.name])

    def get_timer(self, spec, key, *_):
        return Timer(self.timers, self.keys.encode(key).hex(), spec.name)

    def run(self, values, watermark):
        self.runner.start()
        for value in values:
            self.runner.process(value)
        while self.timers and min(self.timers.values()) < watermark:
            key, name, tag = first = min(self.timers, key=self.timers.get)
            self.runner.process_user_timer(
                self.alarms[name], self.keys.decode(bytes.fromhex(key)), window.GlobalWindow(),
                Timestamp(micros=self.timers.pop(first)), PANE_INFO_UNKNOWN, tag,
            )  # fmt: skip
        self.runner.finish()
        found = {tag: output.take() for tag, output in self.outputs.items()}
        return {self.node.outputs[tag]: found[tag] for tag in found if tag in self.node.outputs}


class Job(PipelineVisitor):
    """A transform on unbounded input. Every step of it must be a ParDo."""

    def __init__(self, transform, windows=None):
        self.source, updates = start(bounded=False, windows=windows)
        self.reports = updates | transform
        self.steps = {}
        self.metrics = MetricsContainer("job")
        updates.pipeline.visit(self)

    def visit_transform(self, node):
        if not isinstance(node.transform, beam.Impulse):
            self.steps[node.full_label] = Step(node)

    def send(self, time, elements, watermark, lagging=None):
        """One bundle stamped `time`, and then a watermark that the step `lagging` has yet to see.

        Returns the reports.
        """
        stamped = [window.GlobalWindows.windowed_value(e, Timestamp(time)) for e in elements]
        values = {self.source: stamped}
        before = statesampler.get_current_tracker()
        statesampler.set_current_tracker(sampler := statesampler.StateSampler("", CounterFactory()))
        try:
            with sampler.scoped_state("job", "process", metrics_container=self.metrics):
                for name, step in self.steps.items():
                    now = 0 if lagging in name.split("/") else watermark * 10**6
                    values |= step.run(values.get(step.node.inputs[0], []), now)
        finally:
            statesampler.set_current_tracker(before)
        return [windowed.value for windowed in values.get(self.reports, [])]

    def save(self):
        return {
            name: {"cells": step.cells, "timers": [[*at, time] for at, time in step.timers.items()]}
            for name, step in self.steps.items()
            if step.states
        }

    def load(self, saved):
        for name, stored in saved.items():
            step = self.steps[name]
            for key, cells in stored["cells"].items():
                assert set(cells) <= set(step.states)
                step.cells[key].update({state: list(values) for state, values in cells.items()})
            step.timers.update({tuple(address): time for *address, time in stored["timers"]})
        return self
