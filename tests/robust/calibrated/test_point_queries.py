"""Probing one key uses up that key's allowance, and never the promise for the others."""

from dataclasses import replace

import numpy as np
import pytest

from beam_robust.evaluation.targets import MonitorTarget
from beam_robust.robust.planning.planner import plan_heavy_hitters
from beam_robust.robust.tracking import tallies
from beam_robust.updates.keyring import Keyring

SECRET = b"target 0"
MASK = np.arange(9000)  # More equal keys than have rows, so that they raise the cap.
ALLOWANCE, UNRATIONED = 12, 8


def probed(times, keys=("target",)):
    """A monitor that has had to show these keys so often. It ends dense, with the keys heavy."""
    plan = plan_heavy_hitters(0.3, 2, exact_keys=16)
    monitor = MonitorTarget(replace(plan, query=replace(plan.query, allowance=ALLOWANCE)), seed=0)
    monitor.update_many(MASK, [2**44] * len(MASK))
    monitor.report()
    monitor.update_many(MASK, [1 - 2**44] * len(MASK))
    count = 0
    for rung in range(times):  # The norm shrinks so fast that each earlier query is too rough.
        step = 2**43 // 4**rung - count
        monitor.update_many(list(keys), [step] * len(keys))
        count += step
        report = monitor.report()
    return monitor, report, count


def test_a_key_within_its_allowance_is_listed_and_spends_no_reads():
    _, report, count = probed(UNRATIONED)
    (hitter,) = report.hitters
    assert (report.guarantee, report.undecided) == ("calibrated", [])
    assert hitter.low < count < hitter.high
    assert report.budget_left >= 10_000 - 5


@pytest.fixture
def undecided():
    monitor, _, count = probed(UNRATIONED)
    monitor.update_many(["target", "other"], [-count, 500])
    return MonitorTarget.from_bytes(monitor.to_bytes(), SECRET)


def test_a_key_past_it_is_undecided_while_the_promise_holds_for_the_others(undecided):
    report = undecided.report()
    assert report.guarantee == "exhausted"
    assert report.budget_left > 9000
    assert [hitter.key for hitter in report.hitters] == ["other"]
    (hitter,) = report.undecided
    assert (hitter.key, report.bounds("target")) == ("target", (hitter.low, hitter.high))
    assert hitter.low <= 0 <= hitter.high
    assert report.unlisted < 0.3 * 500


@pytest.mark.parametrize(
    ("keys", "deltas"),
    [(["target"], [10**12]), (["other"], [10**12]), (np.arange(10**6, 10**6 + 1100), None)],
    ids=["it grows", "the norm grows", "enough traffic goes by"],
)
def test_the_label_returns_when_the_key_is_settled(undecided, keys, deltas):
    assert undecided.report().undecided
    undecided.update_many(keys, deltas)
    report = undecided.report()
    assert (report.guarantee, report.undecided) == ("calibrated", [])


def test_a_return_to_exact_counts_settles_the_key_and_keeps_its_tally(undecided):
    undecided.update_many([*MASK, "other"], [-1] * len(MASK) + [-500])
    assert undecided.report().guarantee == "exact"
    monitor = MonitorTarget.from_bytes(undecided.to_bytes(), SECRET)
    monitor.update_many([*MASK, "target"], [10**9] * len(MASK) + [10**6])
    monitor.report()
    monitor.update_many(MASK, [1 - 10**9] * len(MASK))
    assert monitor.report().guarantee == "calibrated"  # Its wait has passed, so it is shown once.
    monitor.update("target", -(10**6))
    assert [hitter.key for hitter in monitor.report().undecided] == ["target"]


def test_each_rationed_query_waits_twice_as_long_and_the_allowance_is_never_passed():
    key = plan_heavy_hitters(0.3).make_batch([7], None, Keyring(SECRET))
    tally, waits = tallies.Tallies(key.words, allowance=12), []
    for _ in range(20):
        waited = 0
        while not tally.may_show(key)[0] and waited < 10**5:
            tally.advance(1024)
            waited += 1024
        if tally.may_show(key)[0]:
            tally.charge(key)
            waits.append(waited)
    assert waits == [0] * 8 + [1024, 2048, 4096, 8192]


def test_only_an_overflow_of_the_tallies_ends_the_whole_promise(monkeypatch):
    monkeypatch.setattr(tallies, "RATIONED_KEYS", 2)
    assert probed(UNRATIONED, keys="ab")[1].budget_left > 9000
    _, report, _ = probed(UNRATIONED + 3, keys="abc")
    assert (report.guarantee, report.budget_left, report.undecided) == ("exhausted", 0, [])
    assert {hitter.key for hitter in report.hitters} == set("abc")


def test_forgotten_tallies_count_against_every_key(monkeypatch):
    monkeypatch.setattr(tallies, "TALLIED_KEYS", 8)
    plan, rng = plan_heavy_hitters(0.3), np.random.default_rng(0)
    tally, shown = tallies.Tallies(plan.words, allowance=12), np.zeros(20, int)
    while not tally.overflowed():
        number = int(rng.integers(20))
        key = plan.make_batch([number], None, Keyring(SECRET))
        tally.advance(10**6)
        if tally.may_show(key)[0]:
            tally.charge(key)
            shown[number] += 1
    assert 2 <= shown.max() <= 13  # The query that overflows the tallies is promised nothing.
