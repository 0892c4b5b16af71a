"""What the gate lets through, and what it keeps account of."""

from dataclasses import replace

import numpy as np
import pytest

import beam_robust as br
from beam_robust.evaluation.targets import MonitorTarget
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.tables import Tables
from beam_robust.sketches.count_sketch import CountSketch

OPTIONS = {"budget": 100, "exact_keys": 16}
PLANS = {
    "norm": plan_norm(1.5, 0.3, **OPTIONS),
    "distinct": plan_distinct(0.3, **OPTIONS),
    "hitters": plan_heavy_hitters(0.05, **OPTIONS),
}
SECRET = b"target 0"


def unmask(monitor, keys):
    """Make these keys heavy beneath a crowd that overfills the public table, and delete that."""
    crowd = np.arange(getattr(monitor._engine.plan.query, "head_keys", 0) + 2000)
    monitor.update_many(np.r_[keys, crowd], np.r_[[10**6] * len(keys), [10**7] * len(crowd)])
    monitor.report()
    monitor.update_many(crowd, np.where(crowd < 100, 1, 0) - 10**7)
    report = monitor.report()
    monitor.update_many(np.r_[keys, crowd[:100]], np.r_[[-(10**6)] * len(keys), [-1] * 100])
    return report


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_a_calibrated_plan_reaches_its_tables_only_inside_the_gate(monkeypatch, plan):
    inside, get, asked = [], Tables.get, set()

    def guarded(method):
        def call(*arguments):
            inside.append(method)
            result = method(*arguments)
            inside.pop()
            return result

        return call

    for name in "open", "check", "hints", "vote", "scan", "recover":
        monkeypatch.setattr(Gate, name, guarded(getattr(Gate, name)))
    monkeypatch.setattr(Tables, "get", lambda *args: asked.add(bool(inside)) or get(*args))
    monitor = MonitorTarget(plan, seed=0)
    assert unmask(monitor, [-1]).guarantee == "calibrated"
    assert monitor.report().guarantee == "exact"
    assert asked == {True}


def test_the_gate_remembers_a_look_through_storage_and_the_verdict_of_recovery_is_none():
    def has_looked():
        return MonitorTarget.from_bytes(monitor.to_bytes(), SECRET)._engine._regime._gate.looked

    monitor = MonitorTarget(PLANS["distinct"], seed=0)
    monitor.update_many(np.arange(17))
    monitor.report()
    monitor.update_many([0, 17], [-1, 1])  # Recovery is tried, and finds a key too many.
    assert monitor.report().guarantee != "exact"
    assert not has_looked()
    monitor.update_many(np.arange(100, 200))
    monitor.report()
    assert has_looked()


def test_failed_scans_are_rationed_for_good_through_exact_counts_and_storage():
    plan = PLANS["hitters"]
    query = replace(plan.query, bit_copies=1, bit_width=1, head_keys=64)
    monitor, failures = MonitorTarget(replace(plan, query=query), seed=0), 0
    for _ in range(32):  # Some 130,000 changes, in which seven waits that double from 1,024 fit.
        assert unmask(monitor, np.arange(-19, 0)).guarantee == "exhausted"
        failures = monitor._engine._regime._tracker._tallies._failed_scans
        assert monitor.report().guarantee == "exact"
        monitor = MonitorTarget.from_bytes(monitor.to_bytes(), SECRET)
    assert 5 <= failures <= 8


def test_a_count_that_contradicts_public_bounds_withdraws_the_label(monkeypatch):
    """So an attacker who knows a stored table's collisions cannot cancel a key in plain sight."""
    monitor = MonitorTarget(PLANS["hitters"], seed=0)
    monitor.update_many(np.arange(1000), np.full(1000, 1000))
    monitor.update("victim", 200_000)
    assert [hitter.key for hitter in monitor.report().hitters] == ["victim"]
    monkeypatch.setattr(CountSketch, "estimate", lambda _, keys: 0 * keys.deltas)
    monitor.widen(20_000)
    assert monitor.report().guarantee == "exhausted"


def bursts(monitor, swing):
    """The reads that it takes to follow a window of keys whose length swings."""
    start = end = 0
    for size in 3000 * np.exp(swing * np.sin(np.arange(150) * 0.9)):
        keep = max(end + 1500 - round(size), start)
        signs = np.repeat([1, -1], [1500, keep - start])
        monitor.update_many(np.r_[end : end + 1500, start:keep], signs)
        start, end, report = keep, end + 1500, monitor.report()
        assert report.guarantee != "exhausted"
    return 1000 - report.budget_left


@pytest.mark.parametrize("make", [br.RobustDistinctCount, lambda **kw: br.RobustLpNorm(1.5, **kw)])
def test_the_guess_follows_the_total_through_bursts(make):
    # The guess "no change" is a surprise in about 125 of these 150 reports.
    assert bursts(make(exact_keys=16, budget=1000, secret=b"bursts"), swing=0.3) < 30


def test_a_total_that_explains_nothing_leaves_the_guess_alone():
    reports = []
    for swings in [0] * 60, np.random.default_rng(0).integers(10**5, size=60):
        monitor = br.RobustDistinctCount(exact_keys=16, secret=b"steady")
        monitor.update_many(np.arange(-1, 3000))
        monitor.report()
        for turn, swing in enumerate(np.diff(swings, prepend=0)):
            old = np.arange(1000) + 1000 * turn
            monitor.update_many(np.r_[old, old + 3000, -1], np.r_[[-1] * 1000, [1] * 1000, swing])
            reports.append(monitor.report().value)
    assert set(reports) == {3001}
