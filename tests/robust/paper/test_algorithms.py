import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from beam_robust.evaluation.targets import MonitorTarget
from beam_robust.robust.calibrated.hunting import least_width
from beam_robust.robust.calibrated.sizing import MOST_COPIES
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.paper import Algorithm2, Algorithm4, DenseSparse, schedule
from beam_robust.robust.paper.plans import plan_algorithm_2, plan_dense_sparse
from beam_robust.robust.paper.sketches.cr_precis import CrPrecis
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from tests.truth import assert_hitter_promises, assert_norm_promises
from tests.vectors import SHAPES, vector


def play(monitor, updates):
    """Reports with the truth. The monitor is stored and opened again at every tick."""
    truth = Counter()
    for keys, deltas in updates:
        monitor.update_many(keys, deltas)
        truth.update(dict(zip(keys.tolist(), deltas.tolist(), strict=True)))
        report = monitor.report()
        monitor = type(monitor).from_bytes(monitor.to_bytes(), b"paper")
        assert monitor.report() == report
        yield report, truth


def rise_and_fall(counts, parts):
    pieces = np.array_split(np.arange(len(counts)), parts)
    yield from ((keys, counts[keys]) for keys in pieces)
    yield from ((keys, -counts[keys]) for keys in pieces[::-1])


@pytest.mark.parametrize(("p", "exponent"), [(1, 1 / 3), (1.5, 47 / 126), (2, 2 / 5)])
def test_the_space_exponent_is_the_papers(p, exponent):
    assert schedule.space_exponent(p) == pytest.approx(exponent)


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_each_schedule_balances_sparsity_against_copies(p):
    def growth(make, size):
        return math.log10(size(make(10**40, p, 0.1)) / size(make(10**30, p, 0.1))) / 10

    for make, exponent in [
        (schedule.dense_sparse, p / (2 * p + 1)),
        (schedule.algorithm_4, schedule.space_exponent(p)),
    ]:
        assert growth(make, lambda steps: steps.sparsity) == pytest.approx(exponent, abs=1e-6)
        assert exponent - 0.002 < growth(make, lambda steps: steps.copies) < exponent + 1e-6
    copies = growth(schedule.algorithm_2, lambda steps: steps.copies)
    assert copies == pytest.approx((2 * p - 2) / (4 * p - 3), abs=1e-6)


@pytest.mark.parametrize("algorithm", [Algorithm4, DenseSparse])
@pytest.mark.parametrize("shape", SHAPES)
def test_norms_hold_from_sparse_to_dense_and_back(algorithm, shape):
    monitor, labels = algorithm(20_000, 1.5, 0.4, secret=b"paper"), []
    for report, truth in play(monitor, rise_and_fall(vector(shape, 24_000), 6)):
        assert_norm_promises(report, truth, 1.5, 0.4)
        labels.append(report.guarantee)
    assert labels[0] == labels[-1] == "exact"
    assert set(labels[2:8]) == {"calibrated"}


def test_the_distinct_count_decides_the_way_back_not_the_decoder():
    steps = schedule.algorithm_4(20_000, 2, 0.4)
    keys, monitor = np.arange(steps.capacity + 1), Algorithm4(20_000, 2, 0.4, secret=b"paper")
    ones = np.ones(len(keys), int)
    updates = [(keys, ones), (keys[:100], -ones[:100]), (keys[100:-9], -ones[100:-9])]
    labels = [report.guarantee for report, _ in play(monitor, updates)]
    assert labels == ["calibrated", "calibrated", "exact"]


@pytest.mark.parametrize("algorithm", [Algorithm4, DenseSparse])
def test_bursts_on_fresh_keys_are_predicted_and_leave_the_budget(algorithm):
    monitor = algorithm(200_000, 2, 0.1, secret=b"paper")
    monitor.update_many(np.arange(28_000))
    budget = monitor.report().budget_left
    for key in range(-440, 0):  # With these the stream has 50,000 updates of +1 or -1.
        for delta in 25, -25:
            monitor.update(key, delta)
            report = monitor.report()
    assert report.guarantee == "calibrated"
    assert report.budget_left > budget - 20  # About one check in 250 objects by chance.


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_hitters_hold_on_both_sides_of_the_switch(shape, p):
    counts = vector(shape, 9000)
    counts[[3, 4000]] = np.array([-0.9, 0.8]) * np.linalg.norm(counts, p)
    monitor = Algorithm2(300, 0.3, p, universe=9000, norm_budget=50, secret=b"paper")
    for report, truth in play(monitor, rise_and_fall(counts, 4)):
        assert_hitter_promises(report, truth, p, 0.3)
        assert report.guarantee == ("calibrated" if any(truth.values()) else "exact")


def test_dethh_finds_a_key_that_deletions_uncover_without_a_vote(monkeypatch):
    scans, heavy = [], CrPrecis.heavy
    monkeypatch.setattr(CrPrecis, "heavy", lambda s, size: scans.append(s.rows) or heavy(s, size))
    monitor = Algorithm2(10**4, 0.5, universe=2**17, secret=b"paper")
    keys, counts = np.arange(0, 2**17, 64), np.full(2048, 2)
    reports = list(play(monitor, [(keys, counts), (keys[1:], -counts[1:])]))
    report, truth = reports[-1]
    assert_hitter_promises(report, truth, 1, 0.5)
    assert [hitter.key for hitter in report.hitters] == [0]
    assert len(scans) == 1 and scans[0] > 1


def test_while_dethh_lists_the_keys_the_label_owes_nothing_to_the_other_sketches():
    """Their list of candidates overflows here, and is too coarse for the 160 keys that stay."""
    monitor, keys = Algorithm2(40_000, 0.02, universe=20_000, secret=b"paper"), np.arange(20_000)
    signs = 1 - 2 * (keys % 2)
    for part in np.split(keys, [300, 9000]):
        monitor.update_many(part, signs[part])
        monitor.report()
    for part in np.split(keys, [*range(160, 300, 10), *range(1000, 20_000, 4000)])[:0:-1]:
        monitor.update_many(part, -signs[part])
        assert monitor.report().guarantee == "calibrated"
    assert_hitter_promises(monitor.report(), dict(enumerate(signs[:160].tolist())), 1, 0.02)


def test_updates_that_were_taken_back_do_not_count_towards_the_limit():
    monitor = Algorithm2(100, 0.5, universe=10, secret=b"paper")
    monitor.update(0)
    for delta in [2**58, -(2**58)] * 4:
        monitor.update(1, delta)
        report = monitor.report()
    assert [hitter.key for hitter in report.hitters] == [0]


def test_three_live_keys_cannot_spend_the_budget_of_a_long_stream():
    monitor = Algorithm2(10**6, 0.5, universe=100, secret=b"paper")
    budget = monitor.report().budget_left
    for key in [0, 1, 2] * 5:
        for delta in 1, -2, 1:
            monitor.update(key, delta)
            report = monitor.report()
            assert (report.guarantee, report.budget_left) == ("exact", budget)


def test_a_key_outside_the_universe_is_refused_at_once():
    monitor = Algorithm2(1000, 0.5, universe=100, secret=b"paper")
    monitor.update(7)
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match="key 100 is not an integer from 0 to 99"):
        monitor.update(100)
    with pytest.raises(ValueError, match="key 'a'"):
        monitor.update_many([1, "a"])
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(
    ("keys", "dense", "cause"), [([1, 100], False, "key 100"), ([1, 2], True, "every update")]
)
def test_a_summary_that_dethh_cannot_take_changes_nothing(keys, dense, cause):
    monitor, keyring = Algorithm2(1000, 0.5, universe=100, secret=b"paper"), Keyring(b"paper")
    plan, accumulator = plan_algorithm_2(1000, 0.5, 1, universe=100), Accumulator()
    accumulator.add(make_batch(keys, None, keyring), plan, keyring)
    if dense:
        accumulator.make_dense(plan, keyring)
    monitor.update(7)
    monitor.report()
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match=cause):
        monitor.fold(accumulator.to_summary(plan))
    assert monitor.to_bytes() == before


def test_a_long_stream_gets_more_copies_than_an_everyday_norm_and_they_answer():
    plan = plan_dense_sparse(3 * 10**7, 2, 0.5)
    query = plan.query.dense
    assert query.copies > MOST_COPIES
    assert query.width >= least_width(2, 0.5, query.copies, plan.budget)
    monitor = MonitorTarget(replace(plan, exact_keys=8), seed=0)
    monitor.update_many(range(100))
    monitor.report()
    monitor.update_many(range(50, 400), [3] * 350)
    counts = {key: (key < 100) + 3 * (key >= 50) for key in range(400)}
    assert_norm_promises(monitor.report(), counts, 2, 0.5)
    assert monitor.report().guarantee == "calibrated"


def test_a_plan_that_is_too_large_is_refused():
    with pytest.raises(ValueError, match="over max_memory"):
        DenseSparse(10**12, 1.5)
