import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from beam_robust.robust.proven import chances, constructions, tails
from beam_robust.robust.tracking.noise import Noise


def binomial_majority(copies, chance):
    terms = range(copies // 2 + 1, copies + 1)
    return sum(math.comb(copies, k) * chance**k * (1 - chance) ** (copies - k) for k in terms)


@pytest.mark.parametrize("chance", [Fraction(1, 100), Fraction(1, 8), Fraction(2, 5)])
def test_a_median_gets_enough_copies_and_hardly_more(chance):
    copies = tails.median_copies(float(chance), math.log(1e-9))
    assert 2 * binomial_majority(copies, chance) <= 1e-9 < 2 * binomial_majority(copies - 4, chance)


@pytest.mark.parametrize("width", [2**power for power in range(4, 31)])
def test_the_variance_constant_bounds_its_function(width):
    levels = chances.distinct_levels(width)
    shares = 0.5 ** np.minimum(np.arange(1, levels + 1), levels - 1)
    keys = np.geomspace(1, 2**33, 4000)
    empty = np.exp(np.outer(keys, np.log1p(-shares / width)))
    variance = np.minimum(keys**2 * (shares**2).sum() / width, width * (empty - empty**2).sum(1))
    slope = -width * keys * (empty * np.log1p(-shares / width)).sum(1)
    # From one point to the next, 0.6% apart, the ratio grows by less than 2.5%.
    ratio = np.maximum.accumulate(variance) * width / slope**2
    assert 1.025 * ratio.max() < chances.CELL_VARIANCE


def test_switching_gives_every_read_copies_of_its_own():
    switching = constructions.sketch_switching(0.1, 0.1, 7, 1e-6)
    used = [range(switching.copies)[switching.rows(turn)] for turn in range(7)]
    assert sorted(itertools.chain(*used)) == list(range(switching.copies))
    assert 7 * 2 * binomial_majority(len(used[0]), 0.1) <= 1e-6


@pytest.mark.parametrize("answers", [2, 3, 5, 17])
def test_paths_leave_a_read_only_so_many_right_answers(answers):
    paths = constructions.computation_paths(0.1, 0.1, 10, 1e-6, answers)
    assert answers**10 * 2 * binomial_majority(paths.copies, 0.1) <= 1e-6
    for truth in (1, 1.03, 12345.6, 2**59):
        medians = truth * np.exp(np.linspace(-0.1, 0.1, 200) * (1 - 1e-6))
        released = {paths.release(np.array([median]), 0.5) for median in medians}
        assert len(released) <= answers
        assert max(abs(math.log(value / truth)) for value in released) <= paths.margin


def shares_of_points(points, size, epsilon, draws=4000):
    uniforms = (np.arange(draws) + 0.5) / draws
    chosen = [constructions.private_point(np.array(points), size, epsilon, u) for u in uniforms]
    return np.bincount(chosen, minlength=size) / draws


def test_the_private_median_has_the_distribution_of_the_exponential_mechanism():
    points = [1, 3, 3, 4, 4, 4, 6]
    scores = [max(sum(x < y for x in points), sum(x > y for x in points)) for y in range(8)]
    weights = np.exp(-0.7 * np.array(scores) / 2)
    assert shares_of_points(points, 8, 0.7) == pytest.approx(weights / weights.sum(), abs=1 / 4000)


def test_one_copy_moves_no_output_of_the_private_median_by_more_than_epsilon():
    shares = [shares_of_points([2, 2, 3, 3, last], 6, 0.5) for last in range(6)]
    ratios = [(left / right).max() for left, right in itertools.permutations(shares, 2)]
    assert 1.1 < max(ratios) <= math.exp(0.5)


def test_a_chance_far_below_the_precision_of_floats_is_not_rounded_away():
    points, weight = np.zeros(200, np.int64), Fraction(math.exp(-100))
    assert constructions.private_point(points, 2, 1.0, 1 - weight * 11 / 10) == 0
    assert constructions.private_point(points, 2, 1.0, 1 - weight * 9 / 10) == 1


def test_every_read_draws_a_fine_number_of_its_own():
    noise = Noise(b"seed", checksum=0)
    draws = {constructions.secret_uniform(noise, turn) for turn in range(20)}
    assert len(draws) == 20
    assert all(0 <= draw < 1 and draw.denominator > 2**400 for draw in draws)


def test_the_private_median_of_equal_copies_is_their_value():
    median = constructions.private_median(0.1, 0.05, 10, 1e-6)
    for truth, uniform in itertools.product((0, 1, 1000), (1e-9, 0.5, 1 - 1e-9)):
        released = median.release(np.full(median.copies, float(truth)), uniform)
        assert released == pytest.approx(truth, rel=median.step)


def test_the_private_median_ignores_a_wild_minority():
    median = constructions.private_median(0.1, 0.05, 10, 1e-6)
    values = 1000 * np.exp(np.linspace(-0.1, 0.1, median.copies))
    values[: median.copies // 10] = 1e15
    for uniform in (1e-9, 0.5, 1 - 1e-9):
        assert abs(math.log(median.release(values, uniform) / 1000)) <= median.margin


def test_composed_reads_lose_no_more_privacy_than_allowed():
    # The worst mechanism of this range: each read's loss is +epsilon / 2 or -epsilon / 2.
    reads, loss, log_slip = 400, 2.0, 10.0
    epsilon = constructions.epsilon_per_read(loss, log_slip, reads)
    up = 1 / (1 + math.exp(-epsilon / 2))
    slip = sum(
        math.comb(reads, ups) * up**ups * (1 - up) ** (reads - ups)
        for ups in range(reads + 1)
        if (2 * ups - reads) * epsilon / 2 > loss
    )
    assert math.exp(-log_slip) / 100 < slip <= math.exp(-log_slip)


def test_a_chance_just_below_a_bad_share_changes_little():
    near, at = (constructions.private_median(0.1, q, 100, 1e-9) for q in (0.3 - 1e-13, 0.3))
    assert near.copies == pytest.approx(at.copies, rel=1e-3)


def test_private_copies_grow_about_as_the_root_of_the_reads():
    few, many = (constructions.private_median(0.1, 0.05, n, 1e-9).copies for n in (10**4, 10**6))
    assert 10 < many / few < 15
