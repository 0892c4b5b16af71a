"""A streaming job of a past release is updated in place, and goes on from its state."""

from collections import Counter

import pytest

from tests.release.cases import read
from tests.release.promises import SECRET, check, net
from tests.release.releases import JOBS
from tests.release.runner import Job


def resume(name, **changes):
    streaming = JOBS[name]
    transform = streaming.case.named()(**{**streaming.case.options, "secret": SECRET, **changes})
    return Job(transform, streaming.windows).load(read("job", name)["state"])


def open_windows(streaming):
    size, _, *slide = streaming.windows or (1, 0)
    return size // slide[0] if slide else 1


@pytest.mark.parametrize("name", JOBS)
def test_a_job_resumes(name):
    streaming, job = JOBS[name], resume(name)
    case = streaming.case
    ticks = [(case.pending, case.future[0][1]), *case.future]
    counts = net(*case.past)
    left = dict.fromkeys(streaming.streams or [None], read("job", name)["budget_left"])
    for number, (batch, labels) in enumerate(ticks):
        time, counts = len(case.past) + number, net(counts.items(), batch)
        waiting = number < 2  # The state holds these two ticks.
        found = job.send(time, [] if waiting else streaming.elements(batch), time + 1)
        found = found if streaming.streams else [(None, report) for report in found]
        assert Counter(stream for stream, _ in found) == dict.fromkeys(
            left, open_windows(streaming)
        )
        for stream, report in found:
            assert report.time == time + 1
            check(report, counts, case.kind, case.options, labels)
            # The ticks in the changelog must not get back the reads that they spent.
            assert report.budget_left <= left[stream]
            left[stream] = report.budget_left


@pytest.mark.parametrize("name", ["1/hitters_default", "1/per_key", "2/per_key", "2/sliding"])
def test_a_stored_window_is_cleared_when_it_closes(name):
    job, streaming = resume(name), JOBS[name]
    scopes = max(len(streaming.streams), 1) * open_windows(streaming)
    assert len(job.send(0, [], 100)) == 2 * scopes
    (fold,) = (stored for step, stored in job.save().items() if "/Fold/" in step)
    assert not fold["timers"]
    assert not any(values for cells in fold["cells"].values() for values in cells.values())


def test_a_stored_stream_expires_with_a_final_report():
    case = JOBS["2/expiring"].case
    reports = resume("2/expiring").send(0, [], 100)
    assert [report.final for report in reports] == [False, False, True]
    counts = net(*case.past, case.pending, case.future[0][0])
    check(reports[-1], counts, case.kind, case.options, "calibrated")


@pytest.mark.parametrize("name", ["1/spent_reads", "2/norm_2_any"])
@pytest.mark.parametrize("change", [{"budget": 21}, {"error": 0.4}, {"secret": b"another secret"}])
def test_a_job_with_other_options_is_refused(name, change):
    with pytest.raises(ValueError):
        resume(name, **change).send(0, [], 100)
