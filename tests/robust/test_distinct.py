from collections import Counter

import numpy as np
import pytest

import beam_robust as br


def monitor(**options):
    return br.RobustDistinctCount(0.2, exact_keys=100, secret=b"distinct", **options)


def test_reports_hold_through_insertions_deletions_and_negative_counts():
    counter, truth, random, labels = monitor(), Counter(), np.random.default_rng(0), set()
    for tick in range(60):
        keys = random.choice(20_000, 700, replace=False).tolist()
        deltas = random.choice([-2, -1, 1, 2], 700).tolist()
        if tick >= 30:
            keys = [key for key, count in truth.items() if count][:700]
            deltas = [-truth[key] for key in keys]
        counter.update_many(keys, deltas)
        truth.update(dict(zip(keys, deltas, strict=True)))
        report, live = counter.report(), sum(map(bool, truth.values()))
        assert report.low <= live <= report.high
        assert report.value == pytest.approx(live, rel=0.2)
        assert (report.guarantee == "exact") == (live <= 100)
        labels.add(report.guarantee)
    assert labels == {"proven", "calibrated", "exact"}
    assert report.budget_left < 10_000


def test_traffic_on_a_few_keys_spends_nothing():
    counter = monitor(budget=5)
    counter.update_many(np.arange(5000))
    for _ in range(50):
        counter.update_many(np.arange(20), np.full(20, -(10**9)))
        report = counter.report()
    assert (report.guarantee, report.budget_left) == ("proven", 5)


def test_a_stored_monitor_goes_on_identically():
    steady, stored = monitor(), monitor()
    for start in range(0, 5000, 250):
        keys = np.arange(start, start + 400)
        steady.update_many(keys)
        stored.update_many(keys[::-1])
        assert stored.report() == steady.report()
        stored = br.RobustDistinctCount.from_bytes(stored.to_bytes(), b"distinct")
    assert steady.report().budget_left < 10_000


def test_the_defaults_stay_below_80_mb():
    counter = br.RobustDistinctCount()
    counter.update_many(np.arange(100_000))
    assert counter.report().guarantee == "calibrated"
    assert counter.nbytes < 80e6
