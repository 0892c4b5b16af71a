"""Quick, seeded versions of the runs in benchmarks/attacks/."""

import numpy as np
import pytest

from beam_robust.evaluation.suite import plain_duels, robust_duels
from beam_robust.robust.planning.planner import (
    plan_distinct,
    plan_heavy_hitters,
    plan_norm,
    plan_recovery,
)

SCALARS = {
    "L2": plan_norm(2, 0.1, budget=8, exact_keys=1100),
    "L1.5": plan_norm(1.5, 0.3, budget=4, exact_keys=1100),
    "L1": plan_norm(1, 0.3, budget=4, exact_keys=1100),
    "distinct": plan_distinct(0.3, budget=8, exact_keys=16),
}
HITTERS = {
    "L2 hitters": plan_heavy_hitters(0.6, 2, budget=2, exact_keys=16),
    "L1 hitters": plan_heavy_hitters(0.2, 1, budget=2, exact_keys=16),
}
SMALL = {"budget": 8, "exact_keys": 16}
BY_DELETIONS = {
    "no deletions": plan_heavy_hitters(0.2, deletions="none", **SMALL),
    "bottom-k": plan_distinct(0.3, deletions="none", **SMALL),
    "total": plan_norm(1, deletions="matched", **SMALL),
    "Reed-Solomon": plan_heavy_hitters(
        0.2, deletions="matched", guarantee="proven", universe=2**24, **SMALL
    ),
}
PLANS = SCALARS | HITTERS


def pairs(plans):
    return [(name, attack) for name in plans for attack in robust_duels(plans[name])]


@pytest.mark.parametrize("duel", plain_duels(), ids=lambda duel: duel.attack_name)
def test_each_attack_breaks_its_ordinary_sketch(duel):
    outcome = duel.play(seed=0)
    assert outcome.fault is not None
    assert outcome.rounds > 2, "the sketch was wrong before the attack had seen anything"


@pytest.mark.parametrize(("question", "attack"), pairs(SCALARS))
def test_no_attack_gets_a_wrong_value_within_four_times_the_budget(question, attack):
    plan = SCALARS[question]
    outcome = robust_duels(plan)[attack].play(seed=0)
    assert outcome.fault is None
    if attack != "boundary":
        assert outcome.reads > plan.budget == outcome.promised_reads


@pytest.mark.parametrize(("question", "attack"), pairs(HITTERS))
def test_no_attack_gets_a_wrong_key_within_four_times_the_budget(question, attack):
    plan = HITTERS[question]
    outcome = robust_duels(plan)[attack].play(seed=0)
    assert outcome.fault is None
    if attack not in ("boundary", "tail collecting", "growing unseen"):  # These force nothing.
        assert outcome.reads > plan.budget or outcome.point_queries > 4 * plan.budget


@pytest.mark.parametrize(("question", "attack"), pairs(BY_DELETIONS))
def test_plans_without_a_budget_stay_right_and_keep_their_label(question, attack):
    labels = set()
    duel = robust_duels(BY_DELETIONS[question])[attack]
    outcome = duel.play(0, lambda _, report: labels.add(report.guarantee))
    assert (outcome.fault, outcome.reads) == (None, 0)
    assert "proven" in labels <= {"exact", "proven"}


@pytest.mark.parametrize("question", PLANS)
def test_staying_at_the_switch_learns_nothing_from_the_label(question):
    plan, labels = PLANS[question], set()

    def watch(game, report):
        live = np.count_nonzero(game.truth.counts)
        labels.add((live <= plan.exact_keys, report.guarantee == "exact"))

    robust_duels(plan)["boundary"].play(0, watch)
    assert labels == {(True, True), (False, False)}


def test_a_plan_without_estimates_has_no_duels():
    with pytest.raises(ValueError, match="no attack applies to a sparse recovery"):
        robust_duels(plan_recovery(10))
