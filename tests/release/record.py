"""Writes the samples and `surface.json` from the first release. No test runs this.

It only adds what is missing. To run it, put this folder into a copy of the release:

    mkdir /tmp/first && git archive 0508347 | tar -x -C /tmp/first
    cp -r tests/release /tmp/first/tests/
    (cd /tmp/first && python -m tests.release.record)
    cp -rn /tmp/first/tests/release tests/
"""

import json
import lzma
import tempfile
from pathlib import Path

import beam_robust as br
from tests.release import cases, surface
from tests.release.promises import FIRST_PLAN, SECRET, feed
from tests.release.runner import Job


def monitor(case):
    made = case.named()(**case.options, secret=SECRET)
    for batch in case.past:
        report = feed(made, batch).report()
    for key, delta in case.pending:
        made.update(key, delta)
    return {"budget_left": report.budget_left, "state": made.to_bytes().hex()}


def summary(case):
    state = cases.summarise(case.named()(**case.options, secret=SECRET), case.pending)
    return {"state": state.hex()}


def job(streaming):
    case = streaming.case
    running = Job(case.named()(**case.options, secret=SECRET), streaming.windows)
    for time, batch in enumerate(case.past):
        report = running.send(time, streaming.elements(batch), time + 1)[0]
    time = len(case.past)
    running.send(time, streaming.elements(case.pending), time + 1, lagging="Fold")
    running.send(time + 1, streaming.elements(case.future[0][0]), time + 1, lagging="Fold")
    report = report[1] if streaming.streams else report
    return {"budget_left": report.budget_left, "state": running.save()}


def describe():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "updates.csv")).write_text("key\na\n")
        graphs = {"others": surface.other_graph(path)}
    for name in surface.QUERIES:
        graphs[f"{name} bounded"] = surface.query_graph(name, bounded=True)
        graphs[f"{name} unbounded"] = surface.query_graph(name, bounded=False)
    return {
        "names": {"beam_robust": br.__all__},
        "signatures": {n: surface.signature(n) for n in surface.CALLABLES + surface.ATTACKS},
        "flags": {name: surface.flags(name) for name in surface.COMMANDS},
        "graphs": graphs,
        "schemas": {"bigquery": br.BIGQUERY_SCHEMA},
    }


def main():
    if FIRST_PLAN:
        raise SystemExit(f"{br.__file__} is not the first release")
    for make, table in (monitor, cases.MONITORS), (summary, cases.SUMMARIES), (job, cases.JOBS):
        for name, case in table.items():
            if not (path := cases.SAMPLES / f"{make.__name__}_{name}.json.xz").exists():
                data = json.dumps(make(case)).encode()
                path.write_bytes(lzma.compress(data, preset=9 | lzma.PRESET_EXTREME))
    if not surface.RECORDED.exists():
        sections = (
            f'"{title}": {{\n'
            + ",\n".join(f'  "{n}": {json.dumps(v, sort_keys=True)}' for n, v in section.items())
            + "\n}"
            for title, section in describe().items()
        )
        surface.RECORDED.write_text("{" + ",\n".join(sections) + "}\n")


if __name__ == "__main__":
    main()
