import pickle

import numpy as np
import pytest

from beam_robust.updates.counts import Counts
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.fixed_width import encode_one
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.magnitudes import largest, norm, sums
from tests.truth import lp_norm, net

KEYRING = Keyring(b"counts")


def as_dict(batch):
    return dict(zip(batch.keys(), batch.deltas.tolist(), strict=True))


@pytest.mark.parametrize("key_bytes", [15, 31])
def test_counts_equal_a_counter_through_growing_clearing_and_pickling(key_bytes):
    rng = np.random.default_rng(1)
    counts, updates = Counts(key_bytes // 8 + 1), []
    for size in (3, 5000, 2, 40, 700):
        keys = ["k" * (number % 50) + str(number) for number in rng.integers(0, 2000, size)]
        deltas = rng.integers(-1, 2, size).tolist()
        counts.add(make_batch(keys, deltas, KEYRING, key_bytes))
        updates += zip(keys, deltas, strict=True)
        assert as_dict(counts.net()) == net(updates)
        assert as_dict(pickle.loads(pickle.dumps(counts)).compacted().net()) == net(updates)
        assert counts.live == len(net(updates))
        if size in (5000, 2):
            counts.clear()
            updates = []


def test_follow_takes_known_keys_and_returns_the_rest():
    counts = Counts.of(make_batch(["a", "b"], [1, 2], KEYRING))
    others = counts.follow(make_batch(["b", "c", "a"], [5, 7, -1], KEYRING))
    assert (as_dict(counts.net()), counts.live, as_dict(others)) == ({"b": 7}, 1, {"c": 7})


def test_add_stops_at_the_row_limit():
    counts = Counts(2)
    assert counts.add(make_batch([1, 2, 1, 3, 1], None, KEYRING), most_rows=2) == 3
    assert as_dict(counts.net()) == {1: 2, 2: 1}


@pytest.mark.parametrize("key_bytes", [15, 31])
def test_keeping_the_largest_on_overflow_equals_the_same_on_a_dict(key_bytes):
    numbers = np.random.default_rng(3).zipf(1.2, 40_000)
    keys = ["k" * (number % 50) + str(number) for number in numbers]
    expected = {}
    for key in keys:
        if key not in expected and len(expected) == 500:
            cut = sorted(expected.values())[250]
            expected = {key: count for key, count in expected.items() if count > cut}
        expected[key] = expected.get(key, 0) + 1
    counts, batch = Counts(key_bytes // 8 + 1), make_batch(keys, None, KEYRING, key_bytes)
    while (done := counts.add(batch, 500)) < len(batch):
        counts.keep((counts.values > np.sort(counts.values)[250]).nonzero()[0])
        batch = batch.take(slice(done, None))
    assert list(as_dict(counts.rows()).items()) == list(expected.items())
    assert counts.live == len(expected)
    assert counts.nbytes < Counts.bytes_for(counts.words, 500) + 500 * (8 + 2 * 70)


@pytest.mark.parametrize("key_bytes", [15, 31])
def test_one_key_is_encoded_and_found_as_in_a_batch(key_bytes):
    keys = [
        0,
        -1,
        2**63,
        2**200,
        1.5,
        b"",
        b"\0",
        ("a", 1),
        *("é" * 3 + "k" * n for n in range(40)),
    ]
    counts = Counts.of(make_batch(keys, range(1, len(keys) + 1), KEYRING, key_bytes))
    for row, key in enumerate([*keys, "absent", "absent" * 99]):
        found = counts.find(encode_one(key, counts.words, KEYRING.fingerprint_seed))
        assert found == ((row, row + 1) if row < len(keys) else (-1, 0))


def test_a_large_table_that_holds_little_is_cleared_of_every_key():
    counts = Counts(2, 2**18)
    for start in range(0, 40_000, 200):
        keys = np.arange(start, start + 200)
        counts.add(batch := make_batch(keys, None, KEYRING))
        assert counts.locate(batch.encoded).tolist() == list(range(200))
        counts.clear()
        assert (counts.locate(batch.encoded) == -1).all()


def test_keys_whose_hashes_all_collide_are_told_apart(monkeypatch):
    # The second word of a small integer is zero, so this salt multiplies every hash by zero.
    monkeypatch.setattr("beam_robust.updates.counts.salt_for", lambda words: (0, 0))
    keys = np.random.default_rng(4).integers(0, 300, 2000).tolist()
    counts = Counts.of(make_batch(keys, None, KEYRING))
    assert as_dict(counts.net()) == net((key, 1) for key in keys)


def test_full_small_tables_find_their_keys_across_the_end_of_the_slots():
    for start in range(0, 32_000, 16):
        batch = make_batch(np.arange(start, start + 32), None, KEYRING)
        counts = Counts.of(batch.take(slice(16)))
        assert counts.locate(batch.encoded).tolist() == [*range(16), *[-1] * 16]


def test_sums_do_not_wrap():
    assert sums(np.array([2**62] * 5 + [-3])) == (5 * 2**62 - 3, 5 * 2**62 + 3, 2**62)


@pytest.mark.parametrize("p", [1, 1.3, 2])
@pytest.mark.parametrize("top", [2, 1000, 2**59])
def test_a_norm_is_right_and_the_same_in_any_order(p, top):
    rng = np.random.default_rng(2)
    values = rng.integers(-top, top, 5000) >> rng.integers(0, 40, 5000)
    assert norm(values, p) == pytest.approx(lp_norm(dict(enumerate(values.tolist())), p), 1e-14)
    assert norm(values, p) == norm(rng.permutation(values), p)


def test_largest_leaves_out_a_tie_at_the_cut_whole():
    assert largest(np.array([5, 3, 9, 3, 0]), 3).tolist() == [0, 2]


@pytest.mark.parametrize("seed", range(20))
def test_largest_takes_what_exceeds_the_first_value_left_out(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(seed % 2, 2 + seed, 12)
    for most in range(15):
        cut = [*sorted(values, reverse=True), 0, 0, 0][most]
        assert largest(values, most).tolist() == [n for n in range(12) if values[n] > cut]
