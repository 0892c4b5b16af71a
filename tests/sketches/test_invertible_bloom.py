import itertools
import math

import numpy as np
import pytest

from beam_robust.sketches import field
from beam_robust.sketches.invertible_bloom import InvertibleBloomTable, checksum_of
from beam_robust.sketches.peeling import log_failure, table_shape
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring

KEYRING = Keyring(b"bloom")


def recovered(table, counts, key_bytes=15, scope=b""):
    hasher = KEYRING.hasher(scope)
    batch = make_batch(list(counts), list(counts.values()), KEYRING, key_bytes)
    table.update(updates := hasher(batch.encoded, batch.deltas))
    assert table.checksum == checksum_of(updates)
    live = table.recover(hasher)
    return None if live is None else dict(zip(live.keys(), live.deltas.tolist(), strict=True))


@pytest.mark.parametrize("capacity", [1, 10, 3000])
@pytest.mark.parametrize("key_bytes", [15, 23, 63])
def test_a_full_table_lists_every_key(capacity, key_bytes):
    rng = np.random.default_rng(capacity)
    counts = {
        rng.bytes(key_bytes): int(rng.integers(1, 2**40)) * (-1) ** n for n in range(capacity)
    }
    table = InvertibleBloomTable.for_capacity(capacity, key_bytes // 8 + 1)
    assert recovered(table, counts, key_bytes) == counts


def test_both_products_agree_with_whole_numbers_at_the_edges():
    edges = [0, 1, 2**29, 2**32 - 1, 2**32, 2**60, 0x1234_5678_9ABC_DEF1, field.PRIME - 1]
    for left, right in itertools.product(edges, repeat=2):
        expected = left * right % field.PRIME
        assert field.times_in_lanes(left, right) == field.times(left, right) == expected


def test_counts_at_the_limit_come_back():
    counts = {"up": 2**60 - 1, "down": 1 - 2**60}
    assert recovered(InvertibleBloomTable.for_capacity(8, 2), counts) == counts


@pytest.mark.parametrize("keys", [800, 50_000])
def test_an_overfull_table_says_so(keys):
    counts = {key: (-1) ** key for key in range(keys)}
    assert recovered(InvertibleBloomTable.for_capacity(100, 2), counts) is None


@pytest.mark.parametrize("capacity", [2, 50, 5120, 10**6])
def test_tables_are_sized_to_fail_less_than_once_in_two_to_the_forty(capacity):
    assert log_failure(capacity, *table_shape(capacity)) < -40 * math.log(2)


def test_the_failure_bound_equals_the_union_bound_counted_by_brute_force():
    def none_alone(size):
        throws = list(itertools.product(range(4), repeat=size))
        return np.mean([all(throw.count(cell) != 1 for cell in range(4)) for throw in throws])

    union = sum(math.comb(6, size) * none_alone(size) ** 3 for size in range(2, 7))
    assert math.exp(log_failure(6, parts=3, width=4)) == pytest.approx(union)


def test_a_small_table_fails_about_as_often_as_the_bound_says():
    counts = dict.fromkeys(range(20), 1)
    failures = sum(
        recovered(InvertibleBloomTable(20, 2, 3, 16), counts, scope=bytes(trial)) != counts
        for trial in range(1000)
    )
    bound = 1000 * math.exp(log_failure(20, 3, 16))
    # Two keys sharing all cells alone make 46 expected failures, with a deviation of 7.
    assert 20 < failures < bound + 4 * math.sqrt(bound)
