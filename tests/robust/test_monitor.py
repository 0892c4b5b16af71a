import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import beam_robust as br
from tests.truth import assert_hitter_promises, force_a_read, net

SECRET = b"threads"


@pytest.fixture(autouse=True)
def _switch_often():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ({}, "exact"),
        ({"exact_keys": 20}, "proven"),
        ({"exact_keys": 20, "deletions": "none"}, "proven"),
    ],
)
def test_threads_lose_no_update_whatever_else_they_call(options, label):
    monitor = br.RobustHeavyHitters(0.05, secret=SECRET, **options)

    def work(thread):
        done = []
        for turn in range(12_000):
            # Keys and deltas go together, so that a mix-up between two threads shows.
            done.append((thread, thread + 1) if turn % 2 else (f"key {turn % 500}", 1))
            monitor.update(*done[-1])
            if turn % 3000 == 500 * thread:
                monitor.update_many(np.full(50, 99))
                part = br.RobustHeavyHitters(0.05, **options)
                part.update("folded", 100)
                monitor.fold(part)
                done += [(99, 50), ("folded", 100)]
                stored = br.RobustHeavyHitters.from_bytes(monitor.to_bytes(), SECRET)
                assert sum(delta for _, delta in done) <= stored.report().total
                assert monitor.nbytes
                assert monitor.report().total >= stored.report().total
        return done

    with ThreadPoolExecutor(4) as pool:
        counts = net(update for done in pool.map(work, range(4)) for update in done)
    assert monitor.report().guarantee == label
    assert_hitter_promises(monitor.report(), counts, 1, 0.05)


def test_near_the_limit_each_update_is_either_counted_or_refused():
    monitor, delta = br.RobustLpNorm(1), 2**29

    def work(thread):
        accepted = 0
        for turn in range(300):
            amount = 2**60 - 500 * delta if (thread, turn) == (0, 20) else delta
            try:
                monitor.update(thread, amount)
                accepted += amount
            except OverflowError:
                pass
        return accepted

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(work, range(3))) == monitor.report().total < 2**60


def test_a_drawn_secret_is_stored_with_the_state_and_a_named_one_never():
    monitor = br.RobustLpNorm(2, 0.3, exact_keys=10)
    monitor.update_many(np.arange(500))
    force_a_read(monitor)
    for _ in range(2):
        monitor = br.RobustLpNorm.from_bytes(monitor.to_bytes())
        assert monitor.report().guarantee == "calibrated"
    with pytest.raises(br.StoredStateError, match="different secret"):
        br.RobustLpNorm.from_bytes(monitor.to_bytes(), SECRET)
    monitor.update_many(np.arange(1, 500), np.full(499, -1))  # Only the same hashes undo these.
    assert (monitor.report().guarantee, monitor.report().value) == ("exact", 1)

    named = br.RobustLpNorm(secret=SECRET)
    assert SECRET not in named.to_bytes() and SECRET not in vars(named).values()
    with pytest.raises(br.StoredStateError, match="named secret"):
        br.RobustLpNorm.from_bytes(named.to_bytes())


@pytest.mark.parametrize(
    "key",
    [
        np.datetime64("2024-03-04T09:00:06.000000000"),
        datetime(2023, 10, 29, 2, 30, tzinfo=ZoneInfo("Europe/Berlin"), fold=1),
        (1.0, np.datetime64("2024-03-04T09:00:06.000000000")),
    ],
)
def test_bounds_compare_keys_as_they_were_counted(key):
    monitor = br.RobustHeavyHitters(0.5)
    monitor.update(key, 100_000)
    monitor.update("other", 5)
    assert monitor.report().bounds(key) == (100_000, 100_000)


def test_a_report_gives_the_buffers_back():
    monitor = br.RobustLpNorm(2, 0.3, exact_keys=10)
    monitor.update_many(np.arange(30_000))
    waiting = monitor.nbytes - monitor._engine.nbytes
    monitor.report()
    assert waiting > 100_000
    assert monitor.nbytes - monitor._engine.nbytes < 1000
