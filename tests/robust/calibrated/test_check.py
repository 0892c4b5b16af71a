"""The check by itself: what an objection leaks, and what its absence promises."""

import itertools

import numpy as np
import pytest

from beam_robust.robust.calibrated.sizing import norm_query
from beam_robust.robust.tracking.check import median_or_full, objection_chance
from beam_robust.robust.tracking.noise import Noise


@pytest.mark.parametrize("deviation", [0.001, 0.02, 0.04, 0.055, 0.0595])
def test_every_objection_leaks_the_same_wherever_the_attacker_hovers(deviation):
    step = 1e-7
    chance, further = objection_chance(np.array([deviation, deviation + step]), 0.06, 0.0065)
    fisher_information = ((further - chance) / step) ** 2 / (chance * (1 - chance))
    assert fisher_information / chance == pytest.approx(0.0065**-2, rel=1e-3)


def test_objections_come_at_the_stated_rate_and_surely_from_the_limit_on():
    check = norm_query(2, 0.1, 100).check
    noises = [Noise(b"seed", checksum) for checksum in range(4000)]
    objections = [check.objects(1.05, 1.0, noise) for noise in noises]
    # sech(0.01 / 0.013)^2 is 0.582, and the margin is five deviations.
    assert np.mean(objections) == pytest.approx(0.582, abs=0.04)
    assert objections == [check.objects(1.05, 1.0, noise) for noise in noises]
    assert all(check.objects(guess, 1.0, noise) for noise in noises for guess in (0.939, 1.061))


@pytest.mark.parametrize("error", [0.01, 0.1, 0.5, 0.99])
def test_bounds_hold_at_the_worst_deviation_and_bias_and_meet_the_error(error):
    check, truth = norm_query(2, error, 100).check, 1000.0
    for bias, side in itertools.product([-0.999, 0.999], repeat=2):
        estimate = truth * (1 + bias * check.bias)
        confirmed = check.confirmed(estimate * (1 + side * check.limit))
        released = check.release(estimate, 0.999999, 0.0 if side > 0 else 0.5)
        for bounds in confirmed, released:
            assert bounds.low <= truth <= bounds.high
            assert bounds.centred(error).value == pytest.approx(truth, rel=error)


def test_the_median_ignores_wild_copies_but_not_a_full_one():
    assert median_or_full(np.array([1e18, 0, 99, 1e18, 101, 0, 0, 1e18])) == 100
    assert median_or_full(np.array([99, 100, np.inf])) == np.inf
