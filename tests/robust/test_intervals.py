"""The table of intervals bounds every key, whatever comes and however small it is."""

import itertools
from collections import Counter

import numpy as np
import pytest

from beam_robust.robust.tracking.candidates import Candidates
from beam_robust.robust.tracking.intervals import Intervals
from beam_robust.storage import pack, unpack
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.fixed_width import encode_one
from beam_robust.updates.magnitudes import COUNT_LIMIT
from tests.robust.deterministic.shards import KEYRING
from tests.truth import net

KEYS = make_batch(range(200), None, KEYRING)
ENCODED = [encode_one(key, 2, KEYRING.fingerprint_seed) for key in range(201)]


def batch_of(updates):
    keys, deltas = np.array(list(updates), np.int64).reshape(-1, 2).T
    return KEYS.take(keys).with_deltas(deltas.copy())


def stored(table):
    copy = Intervals(2, table.capacity)
    copy.load(unpack("table", pack("table", table.state())))
    return copy


def assert_encloses(table, counts, mass, keys):
    """The claim of docs/proofs.md."""
    error = 2 * mass / (table.capacity + 1)
    assert -error <= table.floor <= 0 <= table.cap <= error
    for key in range(keys + 1):
        low, high = table.bounds(ENCODED[key])
        assert low <= counts.get(key, 0) <= high <= low + 2 * error


def patterns(length):
    """Every sequence of keys, up to their names."""
    if length == 1:
        return [(0,)]
    return [(*keys, key) for keys in patterns(length - 1) for key in range(max(keys) + 2)]


@pytest.mark.parametrize("capacity", [1, 2])
def test_every_short_stream_of_every_sign_in_every_two_shards(capacity):
    inexact, signs = 0, itertools.product([1, -1], repeat=4)
    for keys, deltas in itertools.product(patterns(4), np.array(list(signs)) * [3, 1, 2, 3]):
        updates = list(zip(keys, deltas.tolist(), strict=True))
        for sides in itertools.product([0, 1], repeat=3):
            first, second = Intervals(2, capacity), Intervals(2, capacity)
            first.add(batch_of(itertools.compress(updates, [1, *sides])))
            second.follow(
                batch_of(net(itertools.compress(updates[1:], 1 - np.array(sides))).items())
            )
            first.merge(second)
            assert_encloses(first, net(updates), 9, keys=4)
            inexact += first.floor < first.cap
    assert inexact > 500


@pytest.mark.parametrize("seed", range(6))
def test_any_tree_of_updates_and_merges_keeps_the_bounds_and_the_size(seed):
    rng, parts = np.random.default_rng(seed), []
    for _ in range(60):
        if len(parts) < 2 or rng.random() < 0.3:
            parts.append((Intervals(2, 16), []))
        table, updates = parts[rng.integers(len(parts) - 1, endpoint=True)]
        keys = rng.zipf(1.3, rng.choice([3, 30, 300])) % 200
        deltas = rng.choice([1, 1, -(seed % 2)], len(keys)) * rng.integers(1, 5, len(keys))
        more = list(zip(keys.tolist(), deltas.tolist(), strict=True))
        if rng.random() < 0.5:
            table.add(batch_of(more))
        else:
            table.follow(batch_of(net(more).items()))
        updates += more
        if rng.random() < 0.3 and parts[0][0] is not table:
            other, theirs = parts.pop(0)
            table.merge(stored(other))
            updates += theirs
        assert_encloses(table, net(updates), sum(abs(delta) for _, delta in updates), keys=200)
        assert table.keys.size <= 16
        assert table.floor == 0 or seed % 2
    assert any(table.cap for table, _ in parts)


def test_a_key_that_is_large_from_the_start_stays_exact():
    table = Intervals(2, 8)
    table.add(batch_of([(0, -100), *((key, 1) for key in range(200))]))
    assert table.bounds(ENCODED[0]) == (-99, -99)
    assert table.cap > 20


def test_the_order_of_net_updates_does_not_show():
    rng, tables = np.random.default_rng(0), (Intervals(2, 16), Intervals(2, 16))
    for _ in range(20):
        updates = np.c_[rng.choice(200, 25, replace=False), rng.choice([-2, 1, 2, 9], 25)]
        for table in tables:
            table.follow(batch_of(rng.permutation(updates)))
    assert list(map(tables[0].bounds, ENCODED)) == list(map(tables[1].bounds, ENCODED))


def test_no_number_of_merges_makes_a_bound_wrap():
    table, unknown = Intervals(2, 4), Intervals(2, 1)
    table.add(batch_of([(0, 5)]))
    unknown.follow(batch_of([(1, COUNT_LIMIT), (2, -COUNT_LIMIT)]))
    for _ in range(20):
        table.merge(unknown)
    assert table.bounds(ENCODED[0]) == table.bounds(ENCODED[1]) == (-COUNT_LIMIT, COUNT_LIMIT)


def test_a_pinned_key_keeps_its_row():
    rng, counts = np.random.default_rng(0), Counter()
    table = Candidates(0.1, batch_of([]), capacity=8)
    table.pin(batch_of([(0, 0)]))
    for _ in range(20):
        updates = dict.fromkeys(rng.choice(range(1, 200), 20).tolist(), 9)
        counts.update(updates)
        table.follow(batch_of(updates.items()))
    assert table.bounds(ENCODED[0]) == (0, 0)
    assert table.keys.size <= 9
    assert_encloses(table, counts, counts.total(), keys=200)
