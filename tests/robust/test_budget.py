"""What spends a read, and what does not."""

import numpy as np
import pytest

import beam_robust as br


def dense_norm(p=2, **options):
    monitor = br.RobustLpNorm(p, **{"exact_keys": 64, "budget": 50, "secret": b"budget"} | options)
    monitor.update_many(np.arange(10_000))
    assert monitor.report().guarantee == "proven"
    return monitor


def jolt(monitor, sign):
    """The deltas sum to zero, so the total does not give the change away."""
    monitor.update_many(np.arange(20_000, 30_000), np.tile([sign, -sign], 5000))
    return monitor.report()


def test_the_last_read_is_guaranteed_and_the_next_is_not():
    monitor = dense_norm(budget=3)
    reports = [jolt(monitor, sign) for sign in (1, -1, 1, -1)]
    assert [(report.budget_left, report.guarantee) for report in reports] == [
        (2, "calibrated"),
        (1, "calibrated"),
        (0, "calibrated"),
        (0, "exhausted"),
    ]
    assert reports[-1].value == pytest.approx(100, rel=0.1)


def test_a_spent_budget_still_gives_exact_answers_and_is_not_refilled():
    monitor = dense_norm(budget=1)
    jolt(monitor, 1)
    jolt(monitor, -1)
    monitor.update_many(np.arange(4, 10_000), np.full(9996, -1))
    assert (monitor.report().value, monitor.report().guarantee) == (2, "exact")
    assert (jolt(monitor, 1).guarantee, monitor.report().budget_left) == ("proven", 0)
    assert jolt(monitor, 1).guarantee == "exhausted"


def test_asking_again_without_a_net_update_repeats_the_report():
    monitor = dense_norm()
    first = jolt(monitor, 1)
    monitor.update_many(["a", "a"], [10**6, -(10**6)])
    assert monitor.report() == first == monitor.report()


def test_returning_to_the_same_counts_gives_the_same_noise():
    monitor = dense_norm()
    values = [jolt(monitor, sign).value for sign in (1, -1, 1, -1)]
    assert values[:2] == values[2:]


def test_the_secret_decides_the_noise():
    values = [jolt(dense_norm(secret=secret), 1).value for secret in (b"a", b"a", b"b", None, None)]
    assert values[0] == values[1]
    assert len(set(values)) == 4


def test_small_drift_spends_nothing_and_widens_the_bounds():
    monitor = dense_norm()
    first = jolt(monitor, 1)
    monitor.update("a")
    second = monitor.report()
    assert second.budget_left == first.budget_left
    assert second.low < first.low < first.high < second.high


def test_insertions_alone_give_the_l1_norm_for_free():
    monitor = dense_norm(p=1)
    monitor.update_many(np.arange(20_000, 30_000))
    report = monitor.report()
    assert (report.low, report.value, report.high, report.budget_left) == (20_000,) * 3 + (50,)


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("heavy", [1, 10])
def test_traffic_on_heavy_keys_spends_at_most_the_read_that_finds_them(p, heavy):
    monitor, keys = dense_norm(p), [f"heavy {number}" for number in range(heavy)]
    monitor.update_many(keys, [-(10**5)] * heavy)
    for sign in (1, -1) * 20:
        monitor.report()
        monitor.update_many(keys, [sign * 10**6] * heavy)
    assert monitor.report().budget_left >= 49


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_a_huge_key_leaves_no_ghost(p):
    monitor = dense_norm(p)
    for keys, size in (np.arange(10_000), 10**9), (["huge"], 10**15):
        monitor.update_many(keys, [size] * len(keys))
        monitor.report()
    monitor.update_many([*range(10_000), "huge"], [-(10**9)] * 10_000 + [-(10**15)])
    report = monitor.report()
    assert report.guarantee == "calibrated"
    assert report.value == pytest.approx(10_000 ** (1 / p), rel=0.1)


def test_a_followed_key_keeps_the_error_of_its_one_look():
    monitor = br.RobustHeavyHitters(0.2, 2, exact_keys=64, budget=50, secret=b"look")
    monitor.update_many(np.arange(10_000), np.full(10_000, 1000))
    monitor.report()
    monitor.update("target", 40_000)
    counts, rng = set(), np.random.default_rng(0)
    for _ in range(10):
        tail = rng.integers(10**6, 10**9, 5000)
        for sign in 1, -1:
            monitor.update_many(tail, np.tile([sign * 1000, -sign * 1000], 2500))
            (hitter,) = monitor.report().hitters
            counts.add((hitter.count, hitter.low < hitter.high))
    assert monitor.report().budget_left < 40
    assert len(counts) <= 2
    assert all(estimated for _, estimated in counts)
