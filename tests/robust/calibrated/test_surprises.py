"""Only what public facts cannot predict spends a read."""

from dataclasses import replace

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.calibrated import sizing
from beam_robust.robust.tracking.check import Check
from beam_robust.sketches.count_sketch import CountSketch
from tests.truth import assert_hitter_promises, assert_norm_promises

BUDGET = 1000
OPTIONS = {"exact_keys": 64, "budget": BUDGET, "secret": b"surprises"}
MONITORS = {
    "L2 norm": lambda: br.RobustLpNorm(2, 0.2, **OPTIONS),
    "L1.5 norm": lambda: br.RobustLpNorm(1.5, 0.3, **OPTIONS),
    "distinct count": lambda: br.RobustDistinctCount(0.2, **OPTIONS),
    "L2 hitters": lambda: br.RobustHeavyHitters(0.2, 2, **OPTIONS),
    "L1 hitters": lambda: br.RobustHeavyHitters(0.1, 1, **OPTIONS),
}
BALLAST = np.arange(3000)
MASK = np.arange(10**6, 10**6 + 9000)  # More equal keys than any public table lists.


def dense(name):
    monitor = MONITORS[name]()
    monitor.update_many(BALLAST)
    monitor.report()
    return monitor


def spent(monitor):
    report = monitor.report()
    assert report.guarantee in ("calibrated", "proven")
    return BUDGET - report.budget_left


def hide(monitor, keys, counts):
    """Give the keys these counts behind larger ones, so that no public table knows of them."""
    size = 10 * max(map(abs, counts))
    monitor.update_many([*MASK, *keys], [size] * len(MASK) + counts)
    monitor.report()
    monitor.update_many(MASK, [-size] * len(MASK))
    return monitor.report()


@pytest.mark.parametrize("name", MONITORS)
def test_steady_churn_spends_next_to_nothing(name):
    monitor = dense(name)
    for start in range(0, 60_000, 300):
        old = np.arange(start, start + 300)
        monitor.update_many(np.r_[old, old + len(BALLAST)], np.repeat([-1, 1], 300))
        monitor.report()
    assert spent(monitor) <= 5  # Of 200 reports, of which about one objects by chance.


@pytest.mark.parametrize("name", MONITORS)
def test_a_giant_key_that_shrinks_step_by_step_is_predicted(name):
    monitor, count = dense(name), 0
    for rung in range(140):
        step = round(2**55 / 1.27**rung) - count
        monitor.update("giant", step)
        count += step
        report = monitor.report()
        if "hitters" in name and count > 1000:
            assert [hitter.key for hitter in report.hitters] == ["giant"]
    assert spent(monitor) <= 3


@pytest.mark.parametrize(("name", "p", "error"), [("L2 norm", 2, 0.2), ("L1.5 norm", 1.5, 0.3)])
def test_flipping_hidden_keys_is_a_surprise_only_once(name, p, error):
    monitor, counts = dense(name), dict.fromkeys(BALLAST.tolist(), 1)
    counts |= dict.fromkeys("abc", 5000)
    hide(monitor, "abc", [5000] * 3)
    before = spent(monitor)
    for key in "abc" * 20:
        monitor.update(key, -2 * counts[key])
        counts[key] *= -1
        assert_norm_promises(monitor.report(), counts, p, error)
    assert spent(monitor) <= before + 3


def test_a_key_that_grows_in_small_steps_amid_churn_needs_no_point_query():
    monitor = br.RobustHeavyHitters(0.1, 1, **OPTIONS)
    monitor.update_many(np.arange(20_000))
    for start in range(0, 100_000, 1000):
        old = np.arange(start, start + 1000)
        monitor.update_many(np.r_[old, old + 20_000, -1], np.r_[np.repeat([-1, 1], 1000), 30])
        report = monitor.report()
    (hitter,) = report.hitters
    assert (hitter.key, hitter.count) == (-1, 3000)  # A point query would have added noise.
    assert spent(monitor) <= 5


def test_a_key_that_nothing_public_predicts_spends_a_read_and_is_listed():
    monitor = br.RobustHeavyHitters(0.1, 1, **OPTIONS)
    monitor.update_many([*MASK, "hidden"], [10**5] * len(MASK) + [3000])
    before = spent(monitor)
    monitor.update_many(MASK, [1 - 10**5] * len(MASK))  # The total predicts the norm.
    counts = dict.fromkeys(MASK.tolist(), 1) | {"hidden": 3000}
    assert_hitter_promises(monitor.report(), counts, 1, 0.1)
    assert spent(monitor) == before + 1


def test_false_hints_spend_reads_but_make_no_report_wrong(monkeypatch):
    monitor, counts = dense("L2 norm"), dict.fromkeys(BALLAST.tolist(), 1)
    estimates = CountSketch.estimates
    monkeypatch.setattr(CountSketch, "estimates", lambda *args: 3 * estimates(*args) + 17)
    for key in range(-30, 0):
        counts[key] = round(60 * 1.2 ** (30 + key))
        monitor.update(key, counts[key])
        assert_norm_promises(monitor.report(), counts, 2, 0.2)
    assert spent(monitor) > 10


@pytest.mark.parametrize(("name", "p", "error"), [("L2 norm", 2, 0.2), ("L1.5 norm", 1.5, 0.3)])
def test_a_false_hint_is_not_a_surprise_again_and_again(monkeypatch, name, p, error):
    monitor, counts = dense(name), dict.fromkeys(BALLAST.tolist(), 1)
    size, estimates = round(len(BALLAST) ** (1 / p)), CountSketch.estimates
    monkeypatch.setattr(CountSketch, "estimates", lambda *args: estimates(*args) + size // 2)
    for count in [-size // 2, 0] * 100:
        monitor.update("victim", count - counts.get("victim", 0))
        counts["victim"] = count
        assert_norm_promises(monitor.report(), counts, p, error)
    assert 1 <= spent(monitor) <= 15  # Of 200, each of which the hint gets wrong.


@pytest.mark.parametrize("version", [1, 2])
def test_old_tables_lose_the_label_when_a_hunt_for_collisions_could_win(monkeypatch, version):
    monkeypatch.setattr(Check, "objects", lambda *args: True)
    if version == 1:  # The sizes that monitors of format 1 have stored.
        today = sizing.norm_query(2, 0.3, 10_000)
        width = sizing.SQUARES.width(32, 0.3, OPTIONS.get("budget", 10_000))
        stored = replace(today, copies=32, width=width, hint_width=0)
        monkeypatch.setattr(sizing, "norm_query", lambda *_: stored)
    monitor = br.RobustLpNorm(2, 0.3, **OPTIONS)
    labels = []
    for _ in range(6):  # The count goes on through exact periods and through storage.
        monitor.update_many(BALLAST)
        monitor.report()
        for step in [50, -50] * 50:
            monitor.update("swing", step)
            labels.append(monitor.report().guarantee)
        monitor.update_many(BALLAST, np.full(len(BALLAST), -1))
        assert monitor.report().guarantee == "exact"
        monitor = br.RobustLpNorm.from_bytes(monitor.to_bytes(), OPTIONS["secret"])
    assert set(labels[:490]) == {"calibrated"}
    assert set(labels[510:]) == {"exhausted" if version == 1 else "calibrated"}


def test_a_count_inferred_at_a_large_norm_is_dropped_at_a_small_one(monkeypatch):
    monitor, estimates = dense("L2 norm"), CountSketch.estimates
    monitor.update("giant", 10**6)
    monitor.report()
    with monkeypatch.context() as patch:
        patch.setattr(CountSketch, "estimates", lambda *args: estimates(*args) + 10**6)
        monitor.update("victim", 10**6)
        assert spent(monitor) == 1
    monitor.update_many(["victim", "giant"], [-(10**6)] * 2)
    for step in [20, -20] * 50:
        monitor.update("victim", step)
        monitor.report()
    assert spent(monitor) <= 6
