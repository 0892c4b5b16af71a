"""Each attack breaks a weakened form of our monitors, or surviving it would mean nothing."""

from dataclasses import replace

import pytest

from beam_robust.evaluation.suite import robust_duels, scan_duel
from beam_robust.evaluation.targets import undersized
from beam_robust.evaluation.weakened import DEFENCES, scans_without
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from beam_robust.robust.tracking.candidates import Candidates


def fault(plan, attack, seed=0, **changes):
    duels = robust_duels(replace(plan, query=replace(plan.query, **changes)))
    return duels[attack].play(seed).fault


@pytest.mark.parametrize(
    ("plan", "attack"),
    [
        (plan_norm(2, 0.1, budget=150, exact_keys=1100), "correlation"),
        (plan_distinct(0.3, budget=100, exact_keys=16), "cardinality scoring, greedy down"),
        (
            plan_heavy_hitters(0.6, 2, budget=16, exact_keys=16),
            "tail collecting, dense accumulators",
        ),
    ],
    ids=["norm", "distinct", "hitters"],
)
def test_tables_a_sixteenth_as_wide_do_break(plan, attack):
    assert fault(replace(plan, query=undersized(plan.query, 16)), attack) is not None


def test_hovering_breaks_a_check_with_a_sharp_limit():
    plan = plan_norm(2, 0.1, budget=150, exact_keys=16)
    plan = replace(plan, query=undersized(plan.query, 3))
    assert fault(plan, "hovering") is None
    assert fault(plan, "hovering", soft=0.005) is not None


def test_collision_hunting_breaks_few_copies_that_withstand_hovering():
    plan = plan_norm(2, 0.1, budget=250, exact_keys=16)
    assert fault(plan, "hovering", copies=6, width=16_000) is None
    # It wins about seven games in ten, so six losses in a row have a chance below 1 in 1,000.
    assert any(fault(plan, "collision hunting", seed, copies=6, width=16_000) for seed in range(6))


def test_scan_probing_breaks_a_scan_without_its_defences_and_either_one_stops_it():
    """Five copies and few rows keep the game short. It is won under most secrets."""
    plan = plan_heavy_hitters(0.01, deletions="matched", exact_keys=64)
    duel = scan_duel(replace(plan, query=replace(plan.query, copies=5, head_keys=64)), 400)
    with scans_without(*DEFENCES):
        seed, won = next((n, game) for n in range(4) if (game := duel.play(n)).fault)
    for defence in DEFENCES:
        with scans_without(defence):
            game = replace(duel, rounds=won.rounds).play(seed)
        assert (game.fault, game.rounds) == (None, won.rounds)


def test_unmasking_many_equal_keys_breaks_bit_tests_with_one_copy():
    plan = plan_heavy_hitters(0.02, 1, budget=2, exact_keys=16)
    assert fault(plan, "unmasking, many equal keys") is None
    assert fault(plan, "unmasking, many equal keys", bit_copies=1).startswith("missed a key")


def test_growing_unseen_breaks_candidates_that_forget_what_they_left_out(monkeypatch):
    plan, follow = plan_heavy_hitters(0.2, 1, budget=4, exact_keys=16), Candidates.follow

    def forgetful(candidates, updates):
        cap = candidates.cap
        follow(candidates, updates)
        candidates.learn_cap(cap or candidates.cap)

    assert fault(plan, "growing unseen") is None
    monkeypatch.setattr(Candidates, "follow", forgetful)
    assert "key" in fault(plan, "growing unseen")


def test_a_bias_that_the_median_rounds_up_to_one_stays_within_the_bounds():
    """On narrow tables the attack moves half of the victim's buckets by one."""
    plan, errors = plan_heavy_hitters(0.4, 2, budget=12, exact_keys=16), []
    plan = replace(plan, query=undersized(plan.query, 3))

    def watch(game, report):
        if game.truth.value < 100:
            errors.extend(hit.count - game.truth.count_of(hit.key) for hit in report.hitters)

    for seed in range(3):  # It gets that far under about five secrets in six.
        assert robust_duels(plan)["tail collecting, rounding"].play(seed, watch).fault is None
    assert errors.count(-1) > len(errors) / 2
