"""Plan version 1 beside the present one. tests/release holds what the first release stored."""

import pytest

import beam_robust as br
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning import planner
from tests.robust.deterministic.shards import KEYRING, summed
from tests.truth import assert_hitter_promises, net

OPTIONS = {"threshold": 0.3, "p": 2, "budget": 20, "exact_keys": 10}
OLD, NEW = (planner.plan_heavy_hitters(**OPTIONS, plan_version=version) for version in (1, None))
UPDATES = [(-1, 5000), *((key, 1) for key in range(9000))]


def dense(plan):
    accumulator = summed(plan, UPDATES)
    accumulator.make_dense(plan, KEYRING)
    return accumulator


@pytest.mark.parametrize(("own", "other"), [(OLD, NEW), (NEW, OLD)])
def test_tables_of_two_versions_never_meet_and_the_refusal_names_the_way_out(own, other):
    engine = Engine(own, KEYRING)
    engine.fold(dense(own))
    before = engine.to_bytes()
    with pytest.raises(ValueError, match="plan_version=1"):
        engine.fold(dense(other))
    assert engine.to_bytes() == before
    engine.fold(summed(other, UPDATES))
    assert_hitter_promises(engine.report(), net(UPDATES * 2), 2, 0.3)


def test_a_monitor_that_takes_on_a_plan_keeps_its_top_and_stores_that_plan():
    monitor = br.RobustHeavyHitters(**OPTIONS, top=2, secret=b"shards")
    monitor.update("light", 200)
    monitor.fold(dense(OLD).to_summary(OLD))
    monitor = br.RobustHeavyHitters.from_bytes(monitor.to_bytes(), b"shards")
    monitor.fold(dense(OLD).to_summary(OLD))
    assert monitor._engine.plan == OLD
    assert [hitter.key for hitter in monitor.report().hitters] == [-1, "light"]


def test_a_refused_summary_leaves_the_plan_as_it_was():
    monitor = br.RobustHeavyHitters(**OPTIONS, secret=b"shards")
    monitor.update("huge", 2**60 - 10)
    with pytest.raises(OverflowError):
        monitor.fold(dense(OLD).to_summary(OLD))
    assert monitor._engine.plan == NEW


def test_replayed_ticks_do_not_get_their_reads_back():
    engine = Engine(NEW, KEYRING)
    engine.fold(summed(NEW, UPDATES))
    for reads, left, label in (5, 15, "calibrated"), (2, 15, "calibrated"), (21, 0, "exhausted"):
        engine.report()
        engine.spent_at_least(reads)
        for report in engine.report(), Engine.from_bytes(engine.to_bytes(), KEYRING).report():
            assert (report.budget_left, report.guarantee) == (left, label)


@pytest.mark.parametrize("inferred", [{}, {"deletions": "none", "inferred": True}])
@pytest.mark.parametrize(
    ("make", "options", "exact_keys"),
    [
        # The defaults of commit 0508347.
        (planner.plan_norm, {"p": 1, "error": 0.05}, 65_536),
        (planner.plan_norm, {"p": 2, "error": 0.1}, 16_384),
        (planner.plan_distinct, {"error": 0.02}, 262_144),
        (planner.plan_heavy_hitters, {"p": 1, "threshold": 0.0001}, 131_072),
        (planner.plan_heavy_hitters, {"p": 2, "threshold": 0.01}, 524_288),
    ],
)
def test_the_default_exact_keys_are_never_below_the_first_release(
    make, options, exact_keys, inferred
):
    assert make(**options, **inferred).exact_keys >= exact_keys


def test_a_program_that_fitted_its_max_memory_still_does():
    options = {"threshold": 0.001, "budget": 1, "exact_keys": 1000}
    sizes = [planner.plan_heavy_hitters(**options, plan_version=v).nbytes for v in (1, 2)]
    assert sizes[0] < sizes[1]
    assert planner.plan_heavy_hitters(**options, max_memory=sizes[0]).nbytes == sizes[0]
    with pytest.raises(ValueError, match="max_memory"):
        planner.plan_heavy_hitters(**options, max_memory=sizes[0], plan_version=2)
