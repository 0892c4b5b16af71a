"""Writes the samples of a release, with that release's code. No test runs this.

It only adds what is missing. To run it, put this folder into a copy of the release:

    mkdir /tmp/release && git archive COMMIT | tar -x -C /tmp/release
    cp -r tests/release /tmp/release/tests/
    (cd /tmp/release && python -m tests.release.record)
    cp -rn /tmp/release/tests/release/samples/format_N tests/release/samples/
"""

import json
import lzma
from importlib import import_module

import numpy as np
import pyarrow as pa

from beam_robust.storage import VERSION
from tests.release import cases, live_state
from tests.release.promises import SECRET, feed
from tests.release.runner import Job


def monitor(case):
    made = case.named()(**case.options, secret=SECRET)
    for batch in case.past:
        report = feed(made, batch).report()
    for key, delta in case.pending:
        made.update(key, delta)
    return {"budget_left": report.budget_left, "state": made.to_bytes().hex()}


def summary(case):
    keys = np.arange(case.passing) + 10**6
    passing = [pa.table({"key": keys, "delta": np.full_like(keys, delta)}) for delta in (1, -1)]
    updates = [*case.pending, *passing] if case.passing else case.pending
    return {"state": cases.summarise(case.named()(**case.options, secret=SECRET), updates).hex()}


def job(streaming):
    case = streaming.case
    transform = case.named()(**case.options, **dict(streaming.dropped), secret=SECRET)
    running = Job(transform, streaming.windows)
    for time, batch in enumerate(case.past):
        report = running.send(time, streaming.elements(batch), time + 1)[0]
    time = len(case.past)
    running.send(time, streaming.elements(case.pending), time + 1, lagging="Fold")
    running.send(time + 1, streaming.elements(case.future[0][0]), time + 1, lagging="Fold")
    report = report[1] if streaming.streams else report
    return {"budget_left": report.budget_left, "state": running.save()}


def main():
    release = import_module(f"tests.release.format_{VERSION}")
    folder = cases.SAMPLES / f"format_{VERSION}"
    folder.mkdir(exist_ok=True)
    for make, table in (
        (monitor, release.MONITORS),
        (summary, release.SUMMARIES),
        (job, release.JOBS),
        (live_state.live, live_state.CASES if VERSION >= 3 else {}),
    ):
        for name, case in table.items():
            if not (path := folder / f"{make.__name__}_{name}.json.xz").exists():
                path.write_bytes(lzma.compress(json.dumps(make(case)).encode()))


if __name__ == "__main__":
    main()
