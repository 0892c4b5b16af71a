"""Monitors under interrupts, signal handlers and forks."""

import multiprocessing
import sys
import threading

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.engine.engine import Engine
from tests.truth import force_a_read

KEYS = np.arange(3000)


def at_line(number, action, call):
    """Run `action` before the library's line of this number in `call`. False if it has fewer."""
    seen = 0

    def trace(frame, event, _):
        nonlocal seen
        if "beam_robust" not in frame.f_code.co_filename:
            return None
        if event == "line" and (seen := seen + 1) == number:
            action()
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    finally:
        sys.settrace(previous)
    return seen >= number


def started():
    monitor = br.RobustHeavyHitters(0.2, deletions="none", exact_keys=100, secret=b"guard")
    for key in range(50):
        monitor.update(key)
    return monitor


def interrupt():
    raise KeyboardInterrupt


def test_an_interrupt_leaves_a_call_whole_or_undone_or_the_monitor_refusing():
    started().update_many(KEYS)  # Compiles.
    outcomes = set()
    for line in range(1, 10**6, 7):
        monitor = started()
        try:
            at_line(line, interrupt, lambda monitor=monitor: monitor.update_many(KEYS))
            break
        except KeyboardInterrupt:
            pass
        try:
            outcomes.add(monitor.report().total)
        except RuntimeError as error:
            assert "half updated" in str(error)
            outcomes.add("refused")
    assert {50, "refused"} <= outcomes <= {50, 3050, "refused"}


def test_a_handler_that_reports_gets_the_truth_or_an_error_and_spoils_nothing():
    outcomes = set()

    def handler():
        try:
            outcomes.add(monitor.report().total)
        except RuntimeError:
            outcomes.add("refused")

    started().report()
    for line in range(1, 10**6, 5):
        monitor = started()
        reached = at_line(line, handler, monitor.report)
        assert monitor.report().total == 50
        if not reached:
            break
    assert outcomes == {50, "refused"}


def in_a_fork(work):
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def child():
        try:
            theirs.send(work())
        except RuntimeError as error:
            theirs.send(str(error))

    process = context.Process(target=child, daemon=True)
    process.start()
    assert ours.poll(120), "the child hangs"
    return ours.recv()


def test_a_fork_during_another_threads_call_raises_and_does_not_hang(monkeypatch):
    monitor, inside, forked = started(), threading.Event(), threading.Event()
    report = Engine.report
    monkeypatch.setattr(Engine, "report", lambda e: (inside.set(), forked.wait(), report(e))[-1])
    thread = threading.Thread(target=monitor.report)
    thread.start()
    inside.wait()
    try:
        assert "a fork" in in_a_fork(monitor.report)
    finally:
        forked.set()
        thread.join()
    assert monitor.report().total == 50


@pytest.mark.parametrize("before", [0, 5])
@pytest.mark.parametrize(("secret", "estimates"), [(None, 3), (b"named", 1)])
def test_forks_hash_apart_unless_the_secret_is_named(before, secret, estimates):
    monitor = br.RobustDistinctCount(0.3, deletions="none", exact_keys=10, secret=secret)
    monitor.update_many(KEYS[:before])

    def estimate():
        monitor.update_many(np.arange(200_000))
        report = br.RobustDistinctCount.from_bytes(monitor.to_bytes(), secret).report()
        assert report.guarantee == "proven" and report.low <= 200_000 <= report.high
        return monitor._engine._hasher.check

    assert len({in_a_fork(estimate), in_a_fork(estimate), estimate()}) == estimates


def test_a_fork_of_a_hashed_sketch_withdraws_its_label():
    monitor = br.RobustLpNorm(2, 0.3, exact_keys=10)
    monitor.update_many(KEYS)
    force_a_read(monitor)
    assert monitor.report().guarantee == "calibrated"
    assert in_a_fork(lambda: monitor.report().guarantee) == "exhausted"
    assert monitor.report().guarantee == "calibrated"
