"""A runner finds a job's stored state by the names and coders here, so none of them may change."""

import pytest
from apache_beam.portability.api import beam_runner_api_pb2 as protocol

import beam_robust as br
from tests.release.promises import SECRET
from tests.release.runner import start

BAG = "bag_spec kv(varint,bytes)"
QUEUE = {
    "state clock": "read_modify_write_spec varint",
    **{f"state {name}": BAG for name in ("next", "soon", "later", "distant")},
    "timer ts-alarm": protocol.TimeDomain.EVENT_TIME,
}
STEPS = {
    "Collect/ParDo(Collect)": {"key": "varint", **QUEUE},
    "Fold/ParDo(FoldInOrder)": {
        "key": "bytes",
        **QUEUE,
        "state header": "read_modify_write_spec bytes",
        "state snapshot": BAG,
        "state log": BAG,
        "timer ts-relay": protocol.TimeDomain.EVENT_TIME,
    },
}
QUESTIONS = {"HeavyHitters": [0.01], "LpNorm": [], "DistinctCount": [], "SparseRecover": [20]}


def stateful_steps(pipeline):
    graph = pipeline.to_runner_api().components

    def coder(name):
        parts = ",".join(map(coder, graph.coders[name].component_coder_ids))
        return graph.coders[name].spec.urn.split(":")[2] + (f"({parts})" if parts else "")

    def state(spec):
        kind = spec.WhichOneof("spec")
        ids = [value for field, value in getattr(spec, kind).ListFields() if "coder" in field.name]
        return " ".join([kind, *map(coder, ids)])

    found = {}
    for step in graph.transforms.values():
        if step.spec.urn != "beam:transform:pardo:v1":
            continue
        payload = protocol.ParDoPayload.FromString(step.spec.payload)
        facts = {f"state {name}": state(spec) for name, spec in payload.state_specs.items()}
        timers = payload.timer_family_specs.items()
        facts |= {f"timer {name}": spec.time_domain for name, spec in timers}
        if facts:
            (source,) = step.inputs.values()
            pair = graph.coders[graph.pcollections[source].coder_id]
            found[step.unique_name] = {"key": coder(pair.component_coder_ids[0]), **facts}
    return found


@pytest.mark.parametrize("form", ["Globally", "PerKey"])
@pytest.mark.parametrize("question", QUESTIONS)
def test_the_stateful_steps_keep_their_names_cells_and_timers(question, form):
    query = getattr(getattr(br, question), form)
    reports = start(bounded=False)[1] | query(*QUESTIONS[question], every=1, secret=SECRET)
    today = stateful_steps(reports.pipeline)
    for step, facts in STEPS.items():
        assert facts.items() <= today[f"{question}.{form}/{step}"].items()
