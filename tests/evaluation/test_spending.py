"""Spending a budget by the cheapest way known, as `beam-robust plan` describes it."""

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.metrics import MetricsFilter
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms.window import TimestampedValue

import beam_robust as br
from beam_robust.evaluation.costs import break_even_keys, least_traffic, updates_per_read
from beam_robust.evaluation.targets import MonitorTarget
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm

OPTIONS = {"budget": 30, "exact_keys": 20_000}
PLANS = {
    "L2": plan_norm(2, 0.3, **OPTIONS),
    "L1": plan_norm(1, 0.2, **OPTIONS),
    "distinct": plan_distinct(0.2, **OPTIONS),
    "L1 hitters": plan_heavy_hitters(0.02, 1, **OPTIONS),
    "L2 hitters": plan_heavy_hitters(0.4, 2, **OPTIONS),
    "proven L2": plan_norm(2, 0.3, **OPTIONS, guarantee="proven"),
}


def swings(plan, size, times):
    """A monitor that is barely dense, and its reports as `size` unit updates come and go."""
    monitor, keys = MonitorTarget(plan, seed=0), np.arange(plan.exact_keys + 1)
    monitor.update_many(keys, 1 - 2 * (keys % 2))
    monitor.report()
    for flood in 1000, -1000:  # Ends the extra room that exact counts leave.
        monitor.update_many(keys + len(keys), flood * (1 - 2 * (keys % 2)))
        monitor.report()
    spread = plan in (PLANS["L1"], PLANS["distinct"])  # The norm would follow one large key.
    moved = -1 - np.arange(size) if spread else np.full(size, -1)
    reports = []
    for swing in range(times):
        monitor.update_many(moved, np.full(size, (-1) ** swing))
        reports.append(monitor.report())
    return monitor, reports


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_the_stated_traffic_is_right_to_within_a_factor_of_two(plan):
    size = updates_per_read(plan)
    assert least_traffic(plan) == 20_001 + 30 * size
    _, dear = swings(plan, 2 * size, plan.budget)
    _, cheap = swings(plan, size // 2, plan.budget)
    assert dear[-1].guarantee == "exhausted"
    assert cheap[-1].budget_left >= plan.budget - 3


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_asking_again_reveals_nothing_and_spends_nothing(plan):
    monitor, (*_, last) = swings(plan, 2 * updates_per_read(plan), 3)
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
    events = [(key // 200, (key, 1)) for key in range(7 * 200)]
    pipeline = beam.Pipeline("FnApiRunner")
    labels = (
        pipeline
        | beam.Create(events)
        | beam.MapTuple(lambda tick, update: TimestampedValue(update, tick))
        | br.DistinctCount.Globally(error=0.1, every=1, exact_keys=16, budget=3)
        | beam.Map(lambda report: (report.time, report.guarantee))
    )
    expected = ["calibrated"] * 4 + ["exhausted"] * 3
    assert_that(labels, equal_to(list(enumerate(expected, 1))))
    result = pipeline.run()
    result.wait_until_finish()
    counters = result.metrics().query(MetricsFilter().with_name("exhausted"))["counters"]
    assert sum(counter.result for counter in counters) == 3
