"""Describes the public surface as plain data. `surface.json` is its result for the release."""

import contextlib
import inspect
import io
import json
import re
from pathlib import Path
from pkgutil import resolve_name

import apache_beam as beam
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.transforms.window import SlidingWindows

import beam_robust as br
from beam_robust.cli.main import main  # What the installed script `beam-robust` calls.
from tests.release.runner import start

RECORDED = Path(__file__).with_name("surface.json")

_METHODS = ["update", "update_many", "fold", "report", "to_bytes", "from_bytes", "fingerprint"]
_MEMBERS = ["", *(f".{name}" for name in _METHODS)]
_MONITORS = [
    *(f"beam_robust:Robust{name}" for name in ("HeavyHitters", "LpNorm", "DistinctCount")),
    *(f"beam_robust.robust.paper:{name}" for name in ("Algorithm2", "Algorithm4", "DenseSparse")),
]
QUERIES = {
    f"{name}.{form}": arguments
    for name, arguments in [
        ("HeavyHitters", [0.5]), ("LpNorm", []), ("DistinctCount", []), ("SparseRecover", [9])
    ]
    for form in ("Globally", "PerKey")
}  # fmt: skip
CALLABLES = [
    *(monitor + member for monitor in _MONITORS for member in _MEMBERS),
    *(f"beam_robust:{name}{member}" for name in QUERIES for member in ("", ".with_side_outputs")),
    *(f"beam_robust:{name}" for name in ("Report", "Hitter", "Fingerprint", "fingerprint")),
    *(f"beam_robust:{name}" for name in ("ToRows", "ReadUpdates", "SummaryCombineFn")),
    *(f"beam_robust:{name}" for name in ("FileSecret", "EnvSecret")),
    *(f"beam_robust.robust.paper:Robustified{name}" for name in ("", ".update", ".estimate")),
    *(f"beam_robust.robust.paper:RobustCountSketch{n}" for n in ("", ".update_many", ".vote")),
    "beam_robust.evaluation.game:play",
    "beam_robust.evaluation.game:Target.update_many",
    "beam_robust.evaluation.game:Target.report",
    "beam_robust.evaluation.truth:Promise",
]
ATTACKS = [
    f"beam_robust.evaluation.attacks.{name}"
    for name in (
        "norms:sign_steering", "norms:correlation", "norms:subspace_learning",
        "scoring:cardinality_scoring", "tails:tail_collecting", "cover:cover_set",
        "unmasking:unmasking", "boundary:boundary",
    )
]  # fmt: skip
_QUESTIONS = ["heavy-hitters", "norm", "distinct"]
COMMANDS = [*_QUESTIONS, *(f"plan {question}" for question in _QUESTIONS), "attack", "flips"]


def recorded():
    return json.loads(RECORDED.read_text())


def parameters(name):
    found = inspect.signature(resolve_name(name)).parameters.values()
    return [p for p in found if p.name != "self"]


def signature(name):
    found = [p for p in parameters(name) if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    optional = [p for p in found if p.default is not p.empty]
    return {
        "positions": [p.name for p in found if p.kind != p.KEYWORD_ONLY],
        "keywords": [p.name for p in found if p.kind == p.KEYWORD_ONLY],
        # The sizes of an attack are tuning, and no promise.
        "defaults": {p.name: None if name in ATTACKS else p.default for p in optional},
    }


def command(*arguments):
    """The exit code and the standard output of `beam-robust`."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        code = main([str(argument) for argument in arguments])
    return code, out.getvalue()


def flags(name):
    code, text = command(*name.split(), "--help")
    assert code == 0
    return sorted(set(re.findall(r"^ +(?:-\w, )?(--[a-z-]+)", text, re.MULTILINE)) - {"--name"})


def query_graph(name, bounded):
    options = {} if bounded else {"every": 1, "budget": 4}
    transform = resolve_name(f"beam_robust:{name}")(*QUERIES[name], **options)
    return steps(start(bounded)[1] | transform.with_side_outputs())


def other_graph(path):
    updates = start(bounded=True)[1].pipeline | br.ReadUpdates(path, key="key")
    reports = updates | br.LpNorm.Globally()
    _ = updates | "Slide" >> beam.WindowInto(SlidingWindows(2, 1)) | br.DistinctCount.Globally()
    _ = reports | br.ToRows(), reports | "Schema" >> br.ToRows(beam_schema=True)
    return steps([reports])


def steps(outputs):
    """What a runner matches when it updates a job. Deeper steps are Beam's own."""
    graph = outputs[0].pipeline.to_runner_api().components

    def coder(name):
        parts = ",".join(map(coder, graph.coders[name].component_coder_ids))
        return graph.coders[name].spec.urn.split(":")[2] + (f"({parts})" if parts else "")

    def state(spec):
        kind = spec.WhichOneof("spec")
        ids = [value for field, value in getattr(spec, kind).ListFields() if "coder" in field.name]
        return " ".join([kind, *map(coder, ids)])

    found = {}
    for step in graph.transforms.values():
        if not re.fullmatch(r"[^/]+/[^/]+(/ParDo\(\w+\))?", step.unique_name):
            continue
        facts = found[step.unique_name] = {}
        if step.spec.urn == "beam:transform:pardo:v1":
            payload = beam_runner_api_pb2.ParDoPayload.FromString(step.spec.payload)
            facts |= {f"state {name}": state(spec) for name, spec in payload.state_specs.items()}
            timers = payload.timer_family_specs.items()
            facts |= {f"timer {name}": spec.time_domain for name, spec in timers}
        if facts:
            (source,) = step.inputs.values()
            pair = graph.coders[graph.pcollections[source].coder_id]
            facts["key"] = coder(pair.component_coder_ids[0])
    return found
