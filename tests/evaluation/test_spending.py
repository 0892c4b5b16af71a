"""Spending a budget by the cheapest way known, as `beam-robust plan` describes it."""

from dataclasses import replace
from functools import partial

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.metrics import MetricsFilter
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms.window import TimestampedValue

import beam_robust as br
from beam_robust.evaluation.attacks.norms import correlation
from beam_robust.evaluation.attacks.spending import (
    hidden_ladder,
    many_point_queries,
    replaying,
    small_moves,
)
from beam_robust.evaluation.costs import break_even_keys, honest_reports, least_traffic
from beam_robust.evaluation.game import play
from beam_robust.evaluation.targets import MonitorTarget, promise_of
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from beam_robust.robust.tracking import gate
from beam_robust.robust.tracking.noise import Noise

OPTIONS = {"budget": 30, "exact_keys": 16_384}
PLANS = {
    "L2": plan_norm(2, 0.1, **OPTIONS),
    "L1": plan_norm(1, 0.2, **OPTIONS),
    "distinct": plan_distinct(0.2, **OPTIONS),
    "L1 hitters": plan_heavy_hitters(0.1, 1, **OPTIONS),
    "L2 hitters": plan_heavy_hitters(0.4, 2, **OPTIONS),
    "proven L2": plan_norm(2, 0.3, **OPTIONS, guarantee="proven"),
}


def spend(attack, plan, rounds=20_000):
    target, reads = MonitorTarget(plan, seed=0), plan.budget + 1
    outcome = play(attack, target, promise_of(plan), reads=reads, rounds=rounds)
    assert outcome.fault is None
    return outcome, target.report()


@pytest.mark.parametrize("question", ["L2", "L1", "distinct", "L1 hitters"])
def test_the_stated_unit_updates_are_right_to_within_a_factor_of_two(question):
    plan = PLANS[question]
    outcome, last = spend(small_moves, plan)
    stated = least_traffic(plan).unit_updates - plan.exact_keys
    assert last.guarantee == "exhausted"
    assert 1 / 2 < (outcome.unit_updates - plan.exact_keys) / stated < 2


@pytest.mark.parametrize(
    ("plan", "crowd"),
    [
        (plan_norm(2, 0.1, budget=150, exact_keys=2000), 0),
        (plan_norm(1.25, 0.2, budget=150, exact_keys=2000), 0),
        (plan_heavy_hitters(0.1, deletions="matched", budget=150, exact_keys=2000), 4097),
    ],
    ids=["L2", "L1.25", "hitters"],
)
def test_the_stated_records_are_right_to_within_a_factor_of_two(plan, crowd):
    outcome, last = spend(partial(hidden_ladder, crowd=crowd), plan)
    stated = least_traffic(plan).records - plan.exact_keys
    assert last.guarantee == "exhausted"
    assert 1 / 2 < (outcome.records - plan.exact_keys) / stated < 2


def test_a_chance_objection_can_be_replayed_only_if_its_coin_ignores_the_reads(monkeypatch):
    plan = plan_norm(2, 0.1, budget=1000, exact_keys=1100)
    plan = replace(plan, query=replace(plan.query, soft=0.15))  # So that chance objects often.
    assert spend(replaying, plan, rounds=3000)[1].guarantee == "calibrated"
    monkeypatch.setattr(gate, "Noise", lambda seed, checksum, reads: Noise(seed, checksum))
    assert spend(replaying, plan, rounds=3000)[1].guarantee == "exhausted"


def test_point_queries_on_many_keys_overflow_the_tallies():
    plan = plan_heavy_hitters(0.005, deletions="matched", budget=1000, exact_keys=16)
    plan = replace(plan, query=replace(plan.query, allowance=3))
    outcome, last = spend(partial(many_point_queries, queries=2), plan, rounds=120)
    assert (last.guarantee, last.budget_left) == ("exhausted", 0)
    assert outcome.promised_reads < plan.budget


def swings(plan, size, times):
    """A monitor that is barely dense, and its reports as one key swings by `size`."""
    monitor, keys = MonitorTarget(plan, seed=0), np.arange(plan.exact_keys + 1)
    monitor.update_many(keys, 1 - 2 * (keys % 2))
    monitor.report()
    for flood in 1000, -1000:  # Ends the extra room that exact counts leave.
        monitor.update_many(keys + len(keys), flood * (1 - 2 * (keys % 2)))
        monitor.report()
    reports = []
    for swing in range(times):
        monitor.update_many([-1], [size * (-1) ** swing])
        reports.append(monitor.report())
    return monitor, reports


def test_the_stated_traffic_of_a_proven_plan_is_right_to_within_a_factor_of_two():
    plan = PLANS["proven L2"]
    unit_updates, records = (cost - plan.exact_keys - 1 for cost in least_traffic(plan))
    size = unit_updates // plan.budget
    assert records == plan.budget
    assert swings(plan, 2 * size, plan.budget)[1][-1].guarantee == "exhausted"
    assert swings(plan, size // 2, plan.budget)[1][-1].budget_left >= plan.budget - 3


def test_steady_churn_lasts_at_least_the_stated_reports():
    """It gets two to three times as many, since an error near zero lasts longest."""
    plan, by_chance = plan_distinct(0.2, budget=8, exact_keys=16), 0
    for seed in range(4):
        monitor = MonitorTarget(plan, seed)
        for keys in np.arange(1000).reshape(2, -1):  # So that the guess starts from a paid read.
            monitor.update_many(keys)
            monitor.report()
        for start in range(0, 50 * round(honest_reports(plan)), 50):
            keys = np.arange(start, start + 50)
            monitor.update_many(np.append(keys, keys + 1000), np.repeat([-1, 1], 50))
            last = monitor.report()
        assert last.guarantee == "calibrated"
        by_chance += monitor.reads - 1
    assert by_chance > 0


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_asking_again_reveals_nothing_and_spends_nothing(plan):
    monitor, (*_, last) = swings(plan, 10_000, 3)
    reads = monitor.reads
    for key in range(5):
        monitor.update_many([key, key], [10**6, -(10**6)])
        assert monitor.report() == last
    assert monitor.reads == reads > 0


def test_exact_counting_is_cheaper_up_to_the_stated_keys_and_no_further():
    plan = plan_norm(2, 0.1, budget=100)
    keys, exact = break_even_keys(plan), br.RobustLpNorm(exact_keys=10**6)
    sizes = []
    for batch in np.arange(keys), np.arange(keys, keys + 100):
        exact.update_many(batch)
        exact.report()
        sizes.append(exact._engine.nbytes)
    assert sizes[0] <= plan.nbytes < sizes[1]


def test_a_spent_budget_shows_in_the_reports_and_in_a_beam_metric():
    # The total stays at zero, so that it does not predict the growth.
    events = [(key // 200, (key, (-1) ** key)) for key in range(7 * 200)]
    pipeline = beam.Pipeline("FnApiRunner")
    labels = (
        pipeline
        | beam.Create(events)
        | beam.MapTuple(lambda tick, update: TimestampedValue(update, tick))
        | br.DistinctCount.Globally(error=0.1, every=1, exact_keys=16, budget=3)
        | beam.Map(lambda report: (report.time, report.guarantee))
    )
    expected = ["proven"] + ["calibrated"] * 3 + ["exhausted"] * 3
    assert_that(labels, equal_to(list(enumerate(expected, 1))))
    result = pipeline.run()
    result.wait_until_finish()
    counters = result.metrics().query(MetricsFilter().with_name("exhausted"))["counters"]
    assert sum(counter.result for counter in counters) == 3


def test_an_attack_on_a_norm_can_be_played_on_heavy_hitters():
    assert spend(correlation, PLANS["L2 hitters"], rounds=20)[0].rounds == 20
