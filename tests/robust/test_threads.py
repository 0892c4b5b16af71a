import threading

import numpy as np
import pytest

import beam_robust as br
from beam_robust import threads


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 2)


def test_two_jobs_run_at_the_same_time(two_cores):
    both = threading.Barrier(2, timeout=30)
    threads.run_all([both.wait, both.wait])
    assert not both.broken


@pytest.mark.parametrize("place", [0, 2])
def test_an_error_arrives_after_the_other_jobs(two_cores, place):
    done = []
    jobs = [lambda: done.append(1), lambda: done.append(2)]
    jobs.insert(place, lambda: [][0])
    with pytest.raises(IndexError):
        threads.run_all(jobs)
    assert sorted(done) == [1, 2]


def test_jobs_are_done_when_no_thread_can_start(two_cores, monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    done = []
    threads.run_all([lambda: done.append(1), lambda: done.append(2)])
    assert done == [1, 2]


def test_the_number_of_cores_changes_no_state(monkeypatch):
    keys = np.random.default_rng(0).zipf(1.1, 600_000) % 2**40
    stored = []
    for cores in 1, 2:
        monkeypatch.setattr(threads, "_cores", lambda cores=cores: cores)
        monitor = br.RobustHeavyHitters(0.05, secret=b"s")
        monitor.update_many(keys)
        report = monitor.report()
        assert (report.guarantee, report.total) == ("proven", len(keys))
        assert report.hitters[0].low <= (keys == 1).sum() <= report.hitters[0].high
        stored.append(monitor._engine.to_bytes())
    assert stored[0] == stored[1]
