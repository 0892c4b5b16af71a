"""The laws that let shards be merged in any order."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_robust.robust.paper.sketches.nested_count_sketch import NestedCountSketch
from beam_robust.sketches.ams import Ams
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.sketches.invertible_bloom import InvertibleBloomTable
from beam_robust.sketches.l_zero import LZeroEst
from beam_robust.sketches.subsampled import SubsampledTable
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Hashed, Keyring
from tests.vectors import filled, hashed

SHAPES = [
    CountSketch(3, 8),
    Ams(3, 8),
    SubsampledTable(2, 4, 8),
    BitTestSketch(2, 4, words=2),
    LZeroEst(2, 4, 8, prime_bits=31),
    NestedCountSketch(2, 5, 8, 3),
    InvertibleBloomTable.for_capacity(8, words=2),
]
UPDATES = st.lists(
    st.tuples(st.integers(-9, 9) | st.text(max_size=20), st.integers(-(2**50), 2**50)), max_size=12
)
SEEDED = settings(derandomize=True, deadline=None, max_examples=25)
pytestmark = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.kind)


def sketch_of(shape, updates, secret=b"laws"):
    keyring, sketch = Keyring(secret), replace(shape)
    batch = make_batch([key for key, _ in updates], [delta for _, delta in updates], keyring)
    sketch.update(keyring.hasher()(batch.encoded, batch.deltas))
    return sketch


def merged(left, right):
    result = left.copy()
    result.merge(right)
    return result


@SEEDED
@given(UPDATES, UPDATES, UPDATES)
def test_merging_is_associative_commutative_and_the_same_as_updating(shape, first, second, third):
    a, b, c = (sketch_of(shape, updates) for updates in (first, second, third))
    whole = sketch_of(shape, first + second + third).counters.tolist()
    assert merged(merged(a, b), c).counters.tolist() == whole
    assert merged(a, merged(b, c)).counters.tolist() == whole
    assert merged(c, merged(b, a)).counters.tolist() == whole


@SEEDED
@given(UPDATES)
def test_inserting_and_then_deleting_leaves_nothing(shape, updates):
    deletions = [(key, -delta) for key, delta in updates]
    assert not merged(sketch_of(shape, updates), sketch_of(shape, deletions)).counters.any()


@pytest.mark.parametrize("size", [1, 8, 3000, 2**31 // 5000, 2**30])
def test_a_long_batch_is_the_sum_of_short_ones(shape, size):
    updates = [(number % 3, size) for number in range(5000)]
    whole = replace(shape)
    for start in range(0, 5000, 10):
        whole.merge(sketch_of(shape, updates[start : start + 10]))
    assert np.array_equal(sketch_of(shape, updates).counters, whole.counters)


def test_pickling_changes_nothing(shape):
    a, b = sketch_of(shape, [("a", 1)]), sketch_of(shape, [("b", -2)])
    assert a.counters.any()
    assert merged(*pickle.loads(pickle.dumps((a, b)))).to_bytes() == merged(a, b).to_bytes()


@pytest.mark.parametrize("difference", ["kind", "shape", "secret"])
def test_a_mismatched_merge_names_the_difference_and_changes_neither(shape, difference):
    mine = sketch_of(shape, [("a", 1)])
    theirs = {
        "kind": sketch_of(SHAPES[SHAPES.index(shape) - 1], [("b", 1)]),
        "shape": sketch_of(replace(shape, width=shape.width + 1), [("b", 1)]),
        "secret": sketch_of(shape, [("b", 1)], secret=b"another"),
    }[difference]
    before = mine.counters.copy(), theirs.counters.copy()
    with pytest.raises(ValueError, match=f"different {difference}"):
        mine.merge(theirs)
    assert np.array_equal(mine.counters, before[0])
    assert np.array_equal(theirs.counters, before[1])


def test_strided_and_read_only_updates_add_the_same(shape):
    whole, odd = hashed(np.arange(1, 41)), replace(shape)
    whole.deltas.flags.writeable = False
    rows = whole.encoded[1::2], whole.hashes[:, 1::2], whole.deltas[1::2]
    odd.update(Hashed(*rows, whole.seed_check))
    expected = filled(replace(shape), np.arange(2, 41, 2), keys=np.arange(1, 40, 2))
    assert np.array_equal(odd.counters, expected.counters)
