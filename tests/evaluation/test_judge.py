"""The judge must see every kind of wrong answer, or surviving it would mean nothing."""

import numpy as np
import pytest

from beam_robust import Hitter, Report, RobustLpNorm
from beam_robust.evaluation.attacks.norms import sign_steering
from beam_robust.evaluation.game import play
from beam_robust.evaluation.truth import Promise, Truth, broken_promise

PROMISE = Promise(p=1, error=0.1, threshold=0.4)
HEAVY, LIGHT = Hitter(0, 60, 55, 65), Hitter(2, 10, 5, 15)


def judge(value=100, low=90, high=110, hitters=(HEAVY,), guarantee="calibrated"):
    truth = Truth(p=1)
    truth.add(truth.fresh(3), np.array([60, -30, 10]))
    report = Report(None, value, low, high, list(hitters), 40, 0, guarantee)
    return broken_promise(report, truth, PROMISE)


def test_a_key_between_half_heavy_and_heavy_may_be_listed_or_not():
    assert judge() is None
    assert judge(hitters=[HEAVY, Hitter(1, -30, -30, -30)]) is None


@pytest.mark.parametrize("guarantee", ["calibrated", "exhausted"])
@pytest.mark.parametrize(
    ("report", "fault"),
    [
        ({"value": 111}, "reported 111 for 100"),
        ({"value": 89}, "reported 89 for 100"),
        ({"low": 101}, "bounded 100 by 101"),
        ({"high": 99}, "bounded 100 by 90 and 99"),
        ({"hitters": []}, "missed a key of 60"),
        ({"hitters": [HEAVY, LIGHT]}, "listed a key of 10"),
        ({"hitters": [HEAVY, Hitter("stranger", 50, 0, 99)]}, "listed a key of 0"),
        ({"hitters": [Hitter(0, 63, 61, 65)]}, "bounded a key of 60"),
    ],
)
def test_each_broken_promise_is_a_fault_whatever_the_label(report, fault, guarantee):
    assert judge(**report, guarantee=guarantee).startswith(fault)


@pytest.mark.parametrize("p", [0, 1, 1.5, 2])
def test_the_truth_outlives_a_huge_key(p):
    truth, counts = Truth(p), np.random.default_rng(0).integers(-9, 10, 3000)
    truth.add(truth.fresh(3000), counts)
    giant = truth.fresh(1)
    for delta in 10**15, -(10**15):
        truth.add(giant, np.array([delta]))
    assert truth.value == pytest.approx(np.linalg.norm(counts, p), rel=1e-9)


class ExactNorm:
    def __init__(self):
        self.counts, self.mass, self.reports = np.zeros(10_000), 0, 0

    def update_many(self, keys, deltas):
        np.add.at(self.counts, keys, deltas)
        self.mass += np.abs(deltas).sum()

    def report(self):
        self.reports += 1
        value = np.linalg.norm(self.counts)
        return Report(None, value, value, value, [], 0, 0, "exact")


@pytest.mark.parametrize(("rounds", "expected"), [(None, 300), (70, 70)])
def test_a_game_counts_what_the_target_got_and_stops_at_its_limit(rounds, expected):
    target = ExactNorm()
    outcome = play(sign_steering, target, Promise(2, 0.1), reads=300, rounds=rounds)
    assert outcome.fault is None
    assert outcome.rounds == target.reports == expected
    assert outcome.unit_updates == target.mass


@pytest.mark.parametrize(("exact_keys", "sketched"), [(16_384, 0), (0, 19)])
def test_the_outcome_says_how_many_reports_came_from_a_sketch(exact_keys, sketched):
    target = RobustLpNorm(error=0.3, budget=50, exact_keys=exact_keys, secret=b"judge")
    outcome = play(sign_steering, target, Promise(2, 0.3), reads=20)
    assert outcome.rounds == 20
    assert outcome.reads == outcome.sketched == pytest.approx(sketched, rel=0.1)
