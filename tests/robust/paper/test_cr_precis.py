import itertools
import math

import numpy as np
import pytest

from beam_robust.robust.paper.sketches.cr_precis import CrPrecis
from tests.vectors import SHAPES, filled, hashed, vector


def sparse_vectors(universe, most_keys, counts):
    for size in range(most_keys + 1):
        for keys in itertools.combinations(range(universe), size):
            for values in itertools.product(counts, repeat=size):
                yield dict(zip(keys, values, strict=True))


def holding(sketch, counts):
    return filled(sketch, list(counts.values()), keys=list(counts))


def test_the_precis_bounds_every_count_of_every_small_vector():
    every_key, tight = hashed(np.zeros(30, int)), False
    for counts in sparse_vectors(30, 2, (-50, 50)):
        sketch = holding(CrPrecis(universe=30, rows=5, least_prime=2), counts)
        errors = sketch.estimate(every_key) - [counts.get(key, 0) for key in range(30)]
        assert abs(errors).max() <= sketch.error(50 * len(counts))
        tight |= len(counts) == 2 and abs(errors).max() == sketch.error(100)
    assert tight


@pytest.mark.parametrize("shape", SHAPES)
def test_the_precis_lists_every_heavy_key_and_no_light_one(shape):
    counts, keys = vector(shape, 3000), np.random.default_rng(0).permutation(2**17)[:3000]
    counts[5] = -abs(counts).sum() // 6
    l1_norm, truth = abs(counts).sum(), np.zeros(2**17, int)
    truth[keys] = counts
    sketch = filled(CrPrecis.for_error(2**17, 0.025), counts, keys=keys)
    assert sketch.nbytes < truth.nbytes / 5
    assert sketch.error(l1_norm) <= 0.025 * l1_norm + 0.5
    listed, estimates = sketch.heavy(math.ceil(0.075 * l1_norm))
    assert set(np.flatnonzero(abs(truth) >= 0.1 * l1_norm)) <= set(listed)
    assert abs(truth[listed]).min() >= 0.05 * l1_norm
    assert abs(estimates - truth[listed]).max() <= sketch.error(l1_norm)


@pytest.mark.parametrize("size", [0, 1, 2, 7, 40, 41])
def test_the_precis_lists_just_the_keys_that_asking_for_each_would(size):
    counts = np.random.default_rng(size).integers(-60, 60, 12)
    sketch = filled(CrPrecis(500, 6, 11), counts, keys=np.arange(12) * 41)
    estimates = sketch.estimate(hashed(np.zeros(500, int)))
    listed, values = sketch.heavy(size)
    assert listed.tolist() == np.flatnonzero(abs(estimates) >= size).tolist() != []
    assert values.tolist() == estimates[listed].tolist()


def test_the_precis_holds_a_count_at_the_limit():
    sketch = holding(CrPrecis.for_error(2**20, 0.01), {77: 1 - 2**60})
    assert sketch.estimate(hashed([0], keys=[77])).tolist() == [1 - 2**60]


def test_a_precis_that_would_outgrow_its_universe_counts_exactly():
    sketch = CrPrecis.for_error(1000, 1e-9)
    assert (sketch.rows, sketch.error(1e15)) == (1, 0)


def test_merging_stored_parts_equals_sketching_the_sum():
    merged = holding(CrPrecis(1000, 5, 10), {1: 5, 999: -7})
    merged.merge(type(merged).from_bytes(holding(CrPrecis(1000, 5, 10), {1: -5, 30: 2}).to_bytes()))
    assert merged.to_bytes() == holding(CrPrecis(1000, 5, 10), {999: -7, 30: 2}).to_bytes()


@pytest.mark.parametrize("key", [-1, 1000, 2**70, "7", 1.5])
def test_a_key_outside_the_universe_is_named_and_nothing_is_applied(key):
    sketch = CrPrecis(1000, 5, 10)
    with pytest.raises(ValueError, match=f"key '?{key}'? is not an integer from 0 to 999"):
        holding(sketch, {3: 1, key: 1})
    assert not sketch.counters.any()
