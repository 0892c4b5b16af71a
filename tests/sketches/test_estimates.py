import math

import numpy as np
import pytest

from beam_robust.sketches.ams import Ams
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.sketches.characteristic import lp_norms
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.sketches.search import find_heavy
from beam_robust.sketches.subsampled import SubsampledTable
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring

KEYRING = Keyring(b"estimates")
HASHER = KEYRING.hasher()
KEYS = 50_000
VECTORS = {
    "flat": np.ones(KEYS, np.int64),
    "flat and large": np.full(KEYS, 10**9 + 7),
    "zipf": KEYS // np.arange(1, KEYS + 1),
    "two levels": np.where(np.arange(KEYS) < 50, 1000, 1),
    "signed": np.random.default_rng(0).integers(-1000, 1000, KEYS),
    "one huge key": np.where(np.arange(KEYS) == 0, 10**15, 1),
}


def hashed(counts, keys=None):
    batch = make_batch(np.arange(len(counts)) if keys is None else keys, counts, KEYRING)
    return HASHER(batch.encoded, batch.deltas)


def true_norm(counts, p):
    return np.linalg.norm(counts.astype(float), p)


@pytest.mark.parametrize("vector", VECTORS)
def test_count_sketch_estimates_every_key(vector):
    counts, sketch = VECTORS[vector], CountSketch(32, 1024)
    sketch.update(updates := hashed(counts))
    # The median deviates by 1.25 / sqrt(32 * 1024) of the norm; 6 deviations cover 50,000 keys.
    margin = 6 * 1.25 / np.sqrt(32 * 1024) * true_norm(counts, 2)
    assert np.abs(sketch.estimate(updates) - counts).max() <= margin


@pytest.mark.parametrize("copies", [1, 2, 5, 32])
def test_the_estimate_is_the_median_of_the_copies(copies):
    sketch = CountSketch(copies, 64)
    sketch.update(updates := hashed(VECTORS["signed"][:500]))
    medians = np.trunc(np.median(sketch.estimates(updates), axis=1))
    assert np.array_equal(sketch.estimate(updates), medians)


@pytest.mark.parametrize("vector", VECTORS)
def test_ams_estimates_the_l2_norm(vector):
    sketch = Ams(32, 1024)
    sketch.update(hashed(VECTORS[vector]))
    # The median deviates by 0.5%, so this is five deviations.
    assert np.median(sketch.norms()) == pytest.approx(true_norm(VECTORS[vector], 2), rel=0.025)


def test_ams_forgets_a_huge_key_completely():
    sketch = Ams(8, 256)
    sketch.update(hashed(VECTORS["flat"]))
    before = sketch.norms()
    sketch.update(hashed([2**59], ["huge"]))
    assert sketch.norms() == pytest.approx(2**59)
    sketch.update(hashed([-(2**59)], ["huge"]))
    assert np.array_equal(sketch.norms(), before)


@pytest.mark.parametrize("p", [1, 1.5, 1.99])
@pytest.mark.parametrize("vector", VECTORS)
def test_the_subsampled_table_estimates_any_norm(vector, p):
    table = SubsampledTable(32, 12, 1024)
    table.update(hashed(VECTORS[vector]))
    # One copy deviates by up to 2.7% and the median by 0.6%: five deviations, and 1% of bias.
    assert np.median(lp_norms(table, p)) == pytest.approx(true_norm(VECTORS[vector], p), rel=0.04)


@pytest.mark.parametrize(
    ("heavy", "size", "tail", "width", "most_missed"),
    [(1000, 50, 0, 4500, 0), (100, 36, 400_000, 3600, 2)],
    ids=["crowded at p=1", "three deviations above a flat tail at p=2"],
)
def test_the_search_names_heavy_keys_and_changes_nothing(heavy, size, tail, width, most_missed):
    keys = [f"10.{number % 256}.{number // 256}.255" for number in range(heavy)]
    bits, counts = BitTestSketch(3, width, words=2, salt=1), CountSketch(9, 32768)
    for sketch in bits, counts:
        sketch.update(hashed([size, -size] * (heavy // 2), keys))
        sketch.update(hashed(np.ones(tail, np.int64)))
    before = bits.counters.copy(), counts.counters.copy()
    suspects = np.zeros((0, 2), np.uint64)
    found, _ = find_heavy(bits, counts, size, 0.9 * size, size / 3, suspects, HASHER)
    assert len(set(keys) - set(found.keys())) <= most_missed
    assert all(map(np.array_equal, (bits.counters, counts.counters), before))


def test_count_sketch_copies_collide_independently():
    counts = np.ones(2000, np.int64)
    sketch = CountSketch(32, 2)
    sketch.counters[:] = [1, 2]  # So an estimate spells the key's bucket and sign.
    places = sketch.estimates(hashed(counts))
    shared = sum(column[:, None] == column for column in places.T)[np.triu_indices(2000, 1)]
    expected = [len(shared) * math.comb(32, n) * 3 ** (32 - n) / 4**32 for n in range(33)]
    seen = np.bincount(shared, minlength=33)
    # Pairs are pairwise independent, so each tally deviates by its root at most: five deviations.
    assert (np.abs(seen - expected) <= 5 * np.sqrt(expected) + 2).all()


@pytest.mark.parametrize("size", [1, 2**14, 2**31, 2**45])
@pytest.mark.parametrize("make", [lambda: CountSketch(3, 50), lambda: BitTestSketch(2, 50, 2)])
def test_a_long_batch_adds_what_its_short_pieces_do(make, size):
    keys = np.random.default_rng(0).integers(-(2**63), 2**63, 5000)
    counts = np.random.default_rng(1).choice([-size, 1, size], 5000)
    whole, pieces = make(), make()
    whole.update(hashed(counts, keys))
    for start in range(0, 5000, 50):
        pieces.update(hashed(counts[start : start + 50], keys[start : start + 50]))
    assert np.array_equal(whole.counters, pieces.counters)
