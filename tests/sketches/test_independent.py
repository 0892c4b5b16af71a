"""The sketches behind the proofs: the laws of merging, and each lemma against many copies."""

import math

import numpy as np
import pytest

from beam_robust.robust.proven import chances
from beam_robust.sketches.independent import stable_law
from beam_robust.sketches.independent.bit_test import IndependentBitTest
from beam_robust.sketches.independent.count_sketch import IndependentCountSketch
from beam_robust.sketches.independent.draws import independent_draws
from beam_robust.sketches.independent.invertible_bloom import IndependentBloomTable
from beam_robust.sketches.independent.l_zero import IndependentLZero
from beam_robust.sketches.independent.stable import StableSketch
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from tests.updates.reference import siphash
from tests.vectors import SHAPES, filled, hashed, norm_of, vector

ALL = slice(None)
MAKERS = {
    "count": lambda: IndependentCountSketch(5, 64),
    "bits": lambda: IndependentBitTest(3, 16, 2),
    "cells": lambda: IndependentLZero(3, 8, 16),
    "bloom": lambda: IndependentBloomTable.for_capacity(20, 2),
    "cauchy": lambda: StableSketch.of(600, 1),
    "stable": lambda: StableSketch.of(600, 1.5),
}


def assert_rare(happened, chance):
    """The observed share is at most the lemma's, give or take four deviations."""
    assert happened.mean() <= chance + 4 * math.sqrt(chance * (1 - chance) / happened.size)


def assert_sides_rare(estimates, truth, tolerance, chance):
    assert chance < 0.5
    assert_rare(estimates > truth * math.exp(tolerance), chance)
    assert_rare(estimates < truth * math.exp(-tolerance), chance)


def test_a_draw_is_the_siphash_of_salt_and_copy():
    key = np.uint64(2**63 + 5), np.uint64(7)
    message = ((9 << 32) + 1234).to_bytes(7, "little")
    assert np.array(independent_draws(*key, 9, 1234), "<u8").tobytes() == siphash(key, message)


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_merging_stored_halves_equals_sketching_the_sum(make):
    first, second = vector("signed", 300) * 2**40, -vector("zipf", 300)
    merged = filled(make(), first)
    merged.merge(type(merged).from_bytes(filled(make(), second).to_bytes()))
    assert merged.to_bytes() == filled(make(), first + second).to_bytes()


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_deleting_keys_one_by_one_leaves_nothing(make):
    counts = vector("signed", 40) * 2**45
    sketch = filled(make(), counts)
    assert sketch.counters.any()
    for key, count in enumerate(counts.tolist()):
        filled(sketch, [-count], keys=[key])
    assert not sketch.counters.any()


@pytest.mark.parametrize("key_bytes", [15, 55])
def test_the_bloom_table_lists_its_capacity_and_no_more(key_bytes):
    keyring = Keyring(b"bloom")
    truth = {key: key % 7 - 7 for key in range(-150, 148)}
    truth |= {"x" * key_bytes: 2**59, b"\xff" * key_bytes: -(2**58)}
    hasher, table = keyring.hasher(), IndependentBloomTable.for_capacity(300, key_bytes // 8 + 1)

    def recovered(keys, deltas):
        batch = make_batch(keys, deltas, keyring, key_bytes)
        table.update(hasher(batch.encoded, batch.deltas))
        found = table.recover(hasher)
        return found and dict(zip(found.keys(), found.deltas.tolist(), strict=True))

    assert recovered(list(truth), list(truth.values())) == truth
    assert recovered(range(1000, 3000), [1] * 2000) is None
    assert recovered(range(1000, 3000), [-1] * 2000) == truth


def test_keys_that_never_part_are_not_taken_for_their_mean():
    table = filled(IndependentBloomTable(8, 2, parts=3, width=1), [1, 1], keys=[10, 20])
    assert table.recover(Keyring(b"seed 0").hasher()) is None


def test_a_width_that_is_no_power_of_two_is_refused():
    with pytest.raises(ValueError, match="power of two, not 100"):
        IndependentCountSketch(3, 100)


@pytest.mark.parametrize("shape", SHAPES)
def test_l2_norms_keep_their_lemma(shape):
    counts = vector(shape, 2000)
    norms = filled(IndependentCountSketch(1000, 256), counts).norms(ALL)
    assert_sides_rare(norms, norm_of(counts, 2), 0.12, chances.l2_norm(256, 0.12))


@pytest.mark.parametrize("p", [1, 1.3, 1.9])
@pytest.mark.parametrize("shape", SHAPES)
def test_lp_norms_keep_their_lemma(shape, p):
    counts = vector(shape, 200)
    norms = filled(StableSketch.of(20_000, p), counts).norms(ALL)
    assert_sides_rare(norms, norm_of(counts, p), 0.1, chances.lp_norm(p, 0.1))


def test_the_stable_sketch_holds_a_count_at_the_limit():
    norms = filled(StableSketch.of(20_000, 1), [1 - 2**60]).norms(ALL)
    assert np.median(norms) == pytest.approx(2**60, rel=0.05)  # 4.5 deviations.


@pytest.mark.parametrize("p", [1.01, 1.5, 1.99])
def test_stable_numbers_match_the_formula_far_into_the_tails(p):
    random = np.random.default_rng(0)
    words = random.integers(2**63, 2**64, (500, 2), np.uint64) >> random.integers(
        0, 20, (500, 2), np.uint64
    )
    for first, second in words:
        angle, exponential = math.pi / 2 * (1 - int(first) / 2**64), -math.log(int(second) / 2**64)
        size = math.sin(p * angle) / math.cos(angle) ** (1 / p)
        size *= (math.cos((1 - p) * angle) / exponential) ** ((1 - p) / p)
        assert stable_law.stable_size(first, second, p) == pytest.approx(size, rel=1e-7)


@pytest.mark.parametrize("p", [1, 1.2, 1.8])
def test_the_stable_distribution_matches_its_characteristic_function(p):
    t = (np.arange(400_000) + 0.5) * 1e-4
    for size in (0.5, 1, 2):
        expected = 2 / math.pi * (np.sin(size * t) / t * np.exp(-(t**p))).sum() * 1e-4
        assert stable_law.share_below(size, p) == pytest.approx(expected, abs=2**-14)


@pytest.mark.parametrize("keys", [1, 2, 30, 190, 5000])
def test_distinct_counts_keep_their_lemma(keys):
    sketch = filled(
        IndependentLZero(500, chances.distinct_levels(128), 128), vector("signed", keys)
    )
    assert_sides_rare(sketch.estimates(ALL), keys, 0.2, chances.distinct_count(128, 0.2))


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_counts_keep_their_lemma(shape, p):
    counts = vector(shape, 2000)
    estimates = filled(IndependentCountSketch(2000, 64), counts).estimates(hashed([0]), ALL)[0]
    share = (1 / 16) ** (1 / p)
    assert_rare(estimates - counts[0] > share * norm_of(counts, p), chances.count(64, p, share))
    assert_rare(counts[0] - estimates > share * norm_of(counts, p), chances.count(64, p, share))


@pytest.mark.parametrize("shape", SHAPES)
def test_names_keep_their_lemma(shape):
    counts = vector(shape, 1000)
    counts[777] = -math.ceil(0.6 * norm_of(counts, 2))
    encoded = filled(IndependentBitTest(100, 128, 2), counts).candidates().reshape(100, 128, 2)
    missed = ~(encoded == hashed([0], keys=[777]).encoded[0]).all(axis=2).any(axis=1)
    assert_rare(missed, chances.missed_name(128, 2, 0.5, words=2))
