"""Tables of other sizes than the planner picks, such as an earlier release has stored."""

from dataclasses import replace

import pytest

import beam_robust as br
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning import planner
from tests.robust.deterministic.shards import KEYRING, summed
from tests.truth import assert_hitter_promises, net

OPTIONS = {"threshold": 0.3, "p": 2, "budget": 20, "exact_keys": 10}
NEW = planner.plan_heavy_hitters(**OPTIONS)
OLD = replace(NEW, query=replace(NEW.query, width=2 * NEW.query.width, bit_copies=3))
UPDATES = [(-1, 5000), *((key, 1) for key in range(9000))]


def dense(plan):
    accumulator = summed(plan, UPDATES)
    accumulator.make_dense(plan, KEYRING)
    return accumulator


@pytest.mark.parametrize(("own", "other"), [(OLD, NEW), (NEW, OLD)])
def test_tables_of_two_sizes_never_meet_and_the_refusal_names_the_way_out(own, other):
    engine = Engine(own, KEYRING)
    engine.fold(dense(own))
    before = engine.to_bytes()
    with pytest.raises(ValueError, match="tables of other sizes"):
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
    for updates in UPDATES, [(key, 1000) for key in range(-20_000, 0)], UPDATES:
        engine.fold(summed(NEW, updates))
    engine.fold(summed(NEW, [(key, -1000) for key in range(-20_000, 0)]))
    for reads, left, label in (5, 15, "calibrated"), (2, 15, "calibrated"), (21, 0, "exhausted"):
        engine.report()
        engine.spent_at_least(reads)
        for report in engine.report(), Engine.from_bytes(engine.to_bytes(), KEYRING).report():
            assert (report.budget_left, report.guarantee) == (left, label)


def test_a_list_fits_any_plan_for_its_question_and_no_other():
    summary = summed(NEW, UPDATES[:100]).to_summary(NEW)
    monitor = br.RobustHeavyHitters(0.3, 2, exact_keys=500, secret=b"shards")
    monitor.fold(summary)
    assert monitor.report().total == 5099
    with pytest.raises(ValueError, match="different kind or settings"):
        br.RobustHeavyHitters(0.2, 2, secret=b"shards").fold(summary)


def test_a_plan_that_does_not_fit_is_refused_and_never_weakened():
    with pytest.raises(ValueError, match="max_memory"):
        br.RobustHeavyHitters(0.01, max_memory=30_000_000)
