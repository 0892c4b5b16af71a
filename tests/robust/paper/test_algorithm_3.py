"""Algorithm 3 against its bound, with one seed. benchmarks.paper.residual has real streams."""

import math

import numpy as np
import pytest

from beam_robust.robust.paper import Algorithm3
from beam_robust.robust.paper.listed import algorithm_3
from beam_robust.robust.paper.sketches.residual import ResidualEst
from tests.vectors import SHAPES, filled, hashed, vector

ERROR, KEYS = 0.3, 20_000
BOTH_FORMS = pytest.mark.parametrize("as_listed", [False, True])


def residual(counts, p, k):
    return float((np.sort(np.abs(counts))[::-1][k:].astype(float) ** p).sum())


def estimator(as_listed):
    return Algorithm3(ERROR, as_listed=as_listed, universe=KEYS, secret=b"residual")


def assert_bound_holds(counts, as_listed):
    """The counts are what deletions leave, and one sketch answers for every p and k."""
    sketch, keys = estimator(as_listed), np.arange(KEYS)
    sketch.update_many(keys, counts + counts[::-1])
    sketch.update_many(keys, -counts[::-1])
    for p, k in (1, 0), (1, 12), (1.5, 100), (2, 10), (2, 1000):
        allowed = ERROR * residual(counts, p, math.ceil((1 - ERROR) * k))
        assert abs(sketch.estimate(k, p) - residual(counts, p, k)) <= allowed


@BOTH_FORMS
@pytest.mark.parametrize("shape", SHAPES)
def test_the_residual_is_within_its_bound(shape, as_listed):
    assert_bound_holds(vector(shape, KEYS), as_listed)


@BOTH_FORMS
@pytest.mark.parametrize("head", [7, 70])
def test_the_residual_shows_beneath_a_head_with_99_percent_of_the_moment(head, as_listed):
    counts = vector("signed", KEYS)
    counts[:head] = 99 * residual(counts[head:], 1, 0) / head + 1
    assert_bound_holds(counts, as_listed)


@BOTH_FORMS
def test_nothing_is_left_beyond_all_keys(as_listed):
    sketch = estimator(as_listed)
    assert sketch.estimate(0) == 0
    sketch.update_many([0, 1, 2], [5, -9, 2**59])
    assert sketch.estimate(3) == sketch.estimate(10**15) == 0


@BOTH_FORMS
def test_a_refused_call_changes_nothing(as_listed):
    sketch = estimator(as_listed)
    with pytest.raises(ValueError, match="key 20000 is not an integer from 0 to 19,999"):
        sketch.update_many([1, KEYS], [2**59, 2**58])
    sketch.update_many([1], [2**59])
    assert sketch.estimate(0, p=1) == pytest.approx(2**59, rel=ERROR / 10)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: Algorithm3(as_listed=True), TypeError, "give universe=n"),
        (lambda: Algorithm3(0.05, as_listed=True, universe=9), ValueError, "error"),
        (lambda: Algorithm3(1), ValueError, "error"),
        (lambda: Algorithm3(0.5).estimate(-1), ValueError, "k"),
        (lambda: Algorithm3(0.5).estimate(1, p=3), ValueError, "p"),
    ],
)
def test_a_bad_argument_is_named(call, kind, message):
    with pytest.raises(kind, match=rf"\b{message}\b"):
        call()


def test_the_listing_counts_keys_that_a_count_sketch_names():
    keys, counts = [5, 77, 901], [40, -(2**59), 1]
    table = filled(algorithm_3.table_for(0.5, 1000, copies=1), counts, keys=keys)
    heavy = table.heavy(0, hashed(np.zeros(1000, int)).hashes)
    whole = heavy.levels == 0
    assert (heavy.keys[whole].tolist(), heavy.counts[whole].tolist()) == (keys, counts)


def test_a_table_with_too_few_levels_says_so():
    table = filled(algorithm_3.table_for(0.5, 10, copies=1), np.ones(1000, int))
    assert algorithm_3.residuals(table, hashed(np.ones(1000, int)).hashes, 1, 0) == [math.inf]
    with pytest.raises(ValueError, match="more keys are live than 2 levels serve"):
        filled(ResidualEst(1, 2, 64), vector("flat", 1000)).estimate(1, 0)
