"""A table that is full, undecodable or out of range must show, here with tables shrunk to that."""

from dataclasses import replace

import numpy as np
import pytest

import beam_robust as br
from beam_robust.evaluation.targets import MonitorTarget
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.updates.keyring import Keyring
from tests.truth import assert_hitter_promises, assert_norm_promises, force_a_read

MASK = np.arange(17_000)


def shrunk(plan, seed=0, **sizes):
    return MonitorTarget(replace(plan, query=replace(plan.query, **sizes)), seed)


@pytest.mark.parametrize("p", [0, 1.2])
def test_a_full_last_level_withdraws_the_label_until_it_empties(p):
    options = {"error": 0.37, "budget": 20, "exact_keys": 16}
    monitor = shrunk(plan_norm(p, **options) if p else plan_distinct(**options), levels=4)
    labels, live = [], 0
    for keys in 100, 1000, 3000, 10_000, 30_000, 100_000, 1000:
        changed = np.arange(min(live, keys), max(live, keys))
        monitor.update_many(changed, np.full(len(changed), 1 if keys > live else -1))
        report, live = monitor.report(), keys
        labels.append(report.guarantee)
        if report.guarantee != "exhausted":
            assert report.low <= keys ** (1 / (p or 1)) <= report.high
    assert labels[:2] + labels[-3:] == ["proven", "calibrated", *["exhausted"] * 2, "calibrated"]


@pytest.mark.parametrize("error", [0.02, 0.1, 0.37, 0.9])
@pytest.mark.parametrize("budget", [1, 10_000])
def test_the_last_level_serves_four_billion_keys(error, budget):
    norm = plan_norm(1.2, error, budget=budget).query
    distinct = plan_distinct(error, budget=budget).query
    assert 2**32 / 2 ** (norm.levels - 1) <= norm.level_width
    assert 2**32 / 2 ** (distinct.levels - 1) <= 2 * distinct.width


@pytest.mark.parametrize("p", [1.1, 1.5])
def test_norms_near_the_limit_on_counts_are_right(p):
    monitor = br.RobustLpNorm(p, 0.1, exact_keys=16, budget=100, secret=b"range")
    monitor.update_many(np.arange(100))
    monitor.report()
    counts, query = dict.fromkeys(range(100), 1), monitor._engine.plan.query
    for giant in (2**56, 2**58, 3 * 2**57, 2**59, 7 * 2**57):
        monitor.update("giant", giant - counts.get("giant", 0))
        counts["giant"] = giant
        assert_norm_promises(monitor.report(), counts, p, 0.1)
        for offset in 0.0, 0.3, 0.9:  # The guess is right here, so ask the sketch itself too.
            estimate = query.estimate(monitor._engine._regime._tables, offset)
            assert estimate == pytest.approx(giant, rel=0.02)


def unmask(monitor, keys):
    """These keys become heavy through the deletion of larger ones, which keep them unlisted."""
    monitor.update_many(np.r_[keys, MASK], np.r_[[10**6] * len(keys), np.full(len(MASK), 10**9)])
    monitor.report()
    monitor.update_many(MASK, np.full(len(MASK), 1 - 10**9))
    report = monitor.report()
    monitor.update_many(np.r_[MASK, keys], np.r_[np.full(len(MASK), -1), [-(10**6)] * len(keys)])
    return report, dict.fromkeys(MASK.tolist(), 1) | dict.fromkeys(keys.tolist(), 10**6)


def test_heavy_keys_that_cannot_be_decoded_withdraw_the_label():
    plan = plan_heavy_hitters(0.05, budget=100, exact_keys=16)
    monitor, labels = shrunk(plan, bit_copies=2, bit_width=20), []
    for keys in np.random.default_rng(0).integers(2**40, 2**62, (16, 19)):
        report, counts = unmask(monitor, keys)
        labels.append(report.guarantee)
        if report.guarantee == "calibrated":
            assert_hitter_promises(report, counts, 1, 0.05)
        else:
            assert len(report.hitters) < 19
            assert report.unlisted >= 10**6
    assert min(labels.count("calibrated"), labels.count("exhausted")) >= 3


def test_the_default_plan_lists_99_equal_keys_that_were_hidden():
    monitor = br.RobustHeavyHitters(0.01, secret=b"equal keys")
    for keys in np.random.default_rng(1).integers(2**40, 2**62, (3, 99)):
        report, counts = unmask(monitor, keys)
        assert report.guarantee == "calibrated"
        assert_hitter_promises(report, counts, 1, 0.01)


@pytest.mark.parametrize("threshold", [0.5, 0.1, 0.02, 0.01, 0.001])
def test_no_two_heavy_keys_are_expected_to_share_all_buckets_in_a_whole_budget(threshold):
    plan = plan_heavy_hitters(threshold)
    bits, keys = plan.sketches()["bits"], 1.25 / threshold
    assert plan.budget * keys**2 / 2 * float(bits.width) ** -bits.copies < 1e-6


def test_the_copies_of_the_bit_tests_collide_independently():
    """That chance multiplies those of the copies, so count the pairs that share three buckets."""
    plan, keyring, keys, width = plan_heavy_hitters(0.1), Keyring(b"pairs"), 600, 16
    batch, places = plan.make_batch(np.arange(keys), None, keyring), []
    for row in range(keys):
        bits = BitTestSketch(3, width, plan.words, salt=4)
        bits.update(keyring.hasher()(batch.encoded[row : row + 1], batch.deltas[:1]))
        places.append(np.abs(bits.counters).sum(axis=2).argmax(axis=1))
    sharing = np.unique(places, axis=0, return_counts=True)[1]
    expected = keys * (keys - 1) / 2 / width**3
    assert abs((sharing * (sharing - 1) // 2).sum() - expected) < 4 * expected**0.5


def test_a_key_that_grows_huge_among_swinging_keys_gives_no_wrong_norm():
    monitor, step = br.RobustLpNorm(1.5, secret=b"swing"), 2**50
    monitor.update_many(MASK)
    force_a_read(monitor)
    for steps in range(1, 400):  # The norm passes 2^58 near 256.
        swing = step if steps % 2 else -step
        monitor.update_many(np.r_[-256:0, 10**6], [swing] * 256 + [step])
        report = monitor.report()
        norm = step * (steps**1.5 + steps % 2 * 256) ** (1 / 1.5)
        assert report.guarantee == "calibrated"
        assert report.low * (1 - 1e-12) <= norm <= report.high * (1 + 1e-12)
        assert report.value == pytest.approx(norm, rel=0.1)


def test_light_keys_that_collide_beneath_noise_do_not_pass_for_a_heavy_one():
    """Pairs of them fill a bucket in every copy, and no one copy of the bit tests reads them."""
    monitor = br.RobustHeavyHitters(0.03, 2, exact_keys=1024, budget=100, secret=b"light")
    keys = np.random.default_rng(0).integers(1, 256, (520_000, 15), np.uint8).view("S15").ravel()
    noise, light, crowd = np.split(keys, [500_000, 503_000])
    monitor.update_many(noise, np.full(len(noise), 100))
    monitor.report()
    # The light keys get 0.345 of the threshold.
    monitor.update_many(np.r_[light, crowd], np.repeat([888, 2400], [len(light), len(crowd)]))
    monitor.report()
    monitor.update_many(crowd, np.full(len(crowd), -2400))
    report = monitor.report()
    assert (report.guarantee, report.hitters) == ("calibrated", [])


def test_a_scan_that_keeps_failing_is_paid_ever_more_rarely():
    plan = plan_heavy_hitters(0.05, budget=100, exact_keys=16)
    monitor, keys = shrunk(plan, bit_copies=1, bit_width=1), np.arange(10**6, 10**6 + 19)
    monitor.update_many(np.r_[keys, MASK], np.r_[[10**6] * len(keys), np.full(len(MASK), 10**9)])
    monitor.report()
    monitor.update_many(MASK, np.full(len(MASK), 1 - 10**9))
    for key in range(-200, 0):
        monitor.update_many(np.array([key]), np.array([1]))
        report = monitor.report()
        assert report.guarantee == "exhausted"
    assert report.budget_left >= 98
    monitor.update_many(np.r_[keys, MASK], np.r_[[-(10**6)] * len(keys), np.ones(len(MASK), int)])
    assert monitor.report().guarantee == "calibrated"
