"""A streaming job of the first release is updated in place, and goes on from its state."""

import pytest

from tests.release.cases import JOBS, read
from tests.release.promises import PLAN_VERSIONS, SECRET, check, net
from tests.release.runner import Job


def resume(name, **changes):
    streaming = JOBS[name]
    transform = streaming.case.named()(**{**streaming.case.options, "secret": SECRET, **changes})
    return Job(transform, streaming.windows).load(read(f"job_{name}")["state"])


@pytest.mark.parametrize("version", PLAN_VERSIONS)
@pytest.mark.parametrize("name", JOBS)
def test_a_job_resumes(name, version):
    streaming, job = JOBS[name], resume(name, **version)
    case = streaming.case
    ticks = [(case.pending, case.future[0][1]), *case.future]
    counts = net(*case.past)
    left = dict.fromkeys(streaming.streams or [None], read(f"job_{name}")["budget_left"])
    for number, (batch, labels) in enumerate(ticks):
        time, counts = len(case.past) + number, net(counts.items(), batch)
        waiting = number < 2  # The state holds these two ticks.
        found = job.send(time, [] if waiting else streaming.elements(batch), time + 1)
        found = found if streaming.streams else [(None, report) for report in found]
        assert sorted(repr(stream) for stream, _ in found) == sorted(map(repr, left))
        for stream, report in found:
            assert report.time == time + 1
            check(report, counts, case.kind, case.options, labels)
            # The ticks in the changelog must not get back the reads that they spent.
            assert report.budget_left <= left[stream]
            left[stream] = report.budget_left


@pytest.mark.parametrize("name", ["hitters_default", "per_key"])
def test_a_stored_window_is_cleared_when_it_closes(name):
    job = resume(name)
    assert len(job.send(0, [], 100)) == 2 * max(len(JOBS[name].streams), 1)
    (fold,) = (stored for step, stored in job.save().items() if "/Fold/" in step)
    assert not fold["timers"]
    assert not any(values for cells in fold["cells"].values() for values in cells.values())


@pytest.mark.parametrize("change", [{"budget": 21}, {"error": 0.4}, {"secret": b"another secret"}])
def test_a_job_with_other_options_is_refused(change):
    with pytest.raises(ValueError):
        resume("spent_reads", **change).send(0, [], 100)
