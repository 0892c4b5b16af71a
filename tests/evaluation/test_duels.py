"""Quick, seeded versions of the runs in benchmarks/attacks/."""

from dataclasses import replace

import numpy as np
import pytest

from beam_robust.evaluation.suite import plain_duels, robust_duels
from beam_robust.evaluation.targets import undersized
from beam_robust.robust.planning.planner import (
    plan_distinct,
    plan_heavy_hitters,
    plan_norm,
    plan_recovery,
)

BUDGET = 8
PLANS = {
    "L2": plan_norm(2, 0.1, budget=BUDGET, exact_keys=1100),
    "L1.5": plan_norm(1.5, 0.3, budget=BUDGET, exact_keys=1100),
    "L1": plan_norm(1, 0.3, budget=BUDGET, exact_keys=1100),
    "distinct": plan_distinct(0.3, budget=BUDGET, exact_keys=16),
    "L2 hitters": plan_heavy_hitters(0.4, 2, budget=BUDGET, exact_keys=16),
    "L1 hitters": plan_heavy_hitters(0.05, 1, budget=BUDGET, exact_keys=16),
}


@pytest.mark.parametrize("duel", plain_duels(), ids=lambda duel: duel.attack_name)
def test_each_attack_breaks_its_ordinary_sketch(duel):
    outcome = duel.play(seed=0)
    assert outcome.fault is not None
    assert outcome.rounds > 2, "the sketch was wrong before the attack had seen anything"


@pytest.mark.parametrize(
    ("question", "attack"),
    [(name, attack) for name in PLANS for attack in robust_duels(PLANS[name])],
)
def test_no_attack_gets_a_wrong_answer_within_four_times_the_budget(question, attack):
    outcome = robust_duels(PLANS[question])[attack].play(seed=0)
    assert outcome.fault is None
    if attack != "boundary":
        assert outcome.reads > BUDGET == outcome.promised_reads


@pytest.mark.parametrize("question", PLANS)
def test_hovering_at_the_switch_learns_nothing_from_the_label(question):
    plan, labels = PLANS[question], set()

    def watch(game, report):
        live = np.count_nonzero(game.truth.counts)
        labels.add((live <= plan.exact_keys, report.guarantee == "exact"))

    robust_duels(plan)["boundary"].play(0, watch)
    assert labels == {(True, True), (False, False)}


@pytest.mark.parametrize(
    ("plan", "attack"),
    [
        (plan_norm(2, 0.1, budget=300, exact_keys=1100), "correlation"),
        (plan_distinct(0.3, budget=200, exact_keys=16), "cardinality scoring, greedy down"),
        (plan_heavy_hitters(0.4, 2, budget=160, exact_keys=16), "tail collecting, dense partials"),
    ],
    ids=["norm", "distinct", "hitters"],
)
def test_tables_a_sixteenth_as_wide_do_break(plan, attack):
    narrow = replace(plan, query=undersized(plan.query, 16))
    assert robust_duels(narrow)[attack].play(seed=0).fault is not None


def test_a_bias_that_the_median_rounds_up_to_one_stays_within_the_bounds():
    """With this seed the attack moves half of the victim's buckets by one, where 12 is heavy."""
    plan = plan_heavy_hitters(0.2, 2, budget=160, exact_keys=64)
    errors = []

    def watch(game, report):
        if game.truth.value < 100:
            errors.extend(
                hitter.count - game.truth.count_of(hitter.key) for hitter in report.hitters
            )

    assert robust_duels(plan)["tail collecting, rounding"].play(16, watch).fault is None
    assert errors.count(-1) > len(errors) / 2


def test_a_plan_without_estimates_has_no_duels():
    with pytest.raises(ValueError, match="no attack applies to a sparse recovery"):
        robust_duels(plan_recovery(10))
