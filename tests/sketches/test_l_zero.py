import math
from functools import partial

import numpy as np
import pytest

from beam_robust.sketches.l_zero import LZeroEst
from beam_robust.sketches.primes import secret_primes
from tests.vectors import SHAPES, filled, hashed, vector


@pytest.fixture(params=[61, 31])
def make(request):
    return partial(LZeroEst, prime_bits=request.param)


@pytest.mark.parametrize("keys", [50, 3000, 20_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_copies_deviate_no_more_than_stated(make, shape, keys):
    errors = filled(make(200, 12, 512), vector(shape, keys)).estimates() / keys - 1
    # The root mean square of 200 copies is itself uncertain by 5%; this allows three times that.
    assert math.sqrt((errors**2).mean()) < 1.15 * 0.9 / math.sqrt(512)


def test_opposite_counts_in_one_cell_do_not_cancel(make):
    assert filled(make(1, 1, 1), [3, -3]).occupied().tolist() == [[1]]


def test_deleted_keys_leave_no_trace(make):
    counts = vector("signed", 5000)
    sketch = filled(filled(make(4, 10, 128), counts), np.r_[[0] * 70, -counts[70:]])
    alone = filled(make(4, 10, 128), counts[:70])
    assert sketch.to_bytes() == alone.to_bytes()
    assert sketch.estimates().tolist() == alone.estimates().tolist()


def test_a_merge_counts_the_union_less_what_cancels(make):
    merged = filled(make(4, 10, 128), [1] * 900)
    merged.merge(filled(make(4, 10, 128), [-1] * 800))
    rest = filled(make(4, 10, 128), [1] * 100, keys=np.arange(800, 900))
    assert merged.estimates().tolist() == rest.estimates().tolist()


def test_a_full_table_gives_no_finite_estimate(make):
    assert np.isinf(filled(make(3, 2, 16), vector("flat", 1000)).estimates()).all()


def test_each_copy_has_a_prime_of_its_own_that_depends_on_the_seed():
    primes = secret_primes(b"one seed", 0, 200)[0]
    assert len(set(primes.tolist())) == 200
    assert 2**30 < primes.min() < primes.max() < 2**31
    assert (primes[:, None] % np.arange(2, 46342, dtype=np.uint32)).all()
    assert not set(primes.tolist()) & set(secret_primes(b"another", 0, 200)[0].tolist())


def test_a_multiple_of_one_prime_is_lost_to_its_copy_alone():
    for copy, prime in enumerate(secret_primes(hashed([1]).seed_check, 0, 4)[0].tolist()):
        sketch = filled(LZeroEst(4, 1, 1, prime_bits=31), [-prime * 2**29])
        assert sketch.occupied().ravel().tolist() == [int(other != copy) for other in range(4)]


def test_narrow_cells_are_occupied_where_wide_ones_are():
    counts = np.random.default_rng(0).integers(-(2**47), 2**47, 3000)
    wide, narrow = (filled(LZeroEst(4, 10, 128, 0, bits), counts) for bits in (61, 31))
    assert np.array_equal(wide.counters != 0, narrow.counters != 0)
    assert np.array_equal(wide.occupied(), LZeroEst.from_bytes(narrow.to_bytes()).occupied())
    assert 2 * narrow.wide_nbytes == 2 * narrow.counters.nbytes == wide.nbytes
    with pytest.raises(ValueError, match="different shape"):
        wide.merge(narrow)
