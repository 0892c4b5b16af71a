"""Counters start at 32 bits and widen by themselves. No value may show which they are."""

from dataclasses import replace

import numpy as np
import pytest

from beam_robust.sketches.ams import Ams
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.sketches.characteristic import lp_norms
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.sketches.independent.bit_test import IndependentBitTest
from beam_robust.sketches.independent.count_sketch import IndependentCountSketch
from beam_robust.sketches.narrow import LIMIT
from beam_robust.sketches.subsampled import SubsampledTable
from beam_robust.storage import pack
from beam_robust.updates.keyring import Keyring
from tests.vectors import filled, hashed, vector

SHAPES = [CountSketch(3, 64), Ams(3, 64), SubsampledTable(2, 6, 64), BitTestSketch(2, 64, 2)]
SHAPES += [IndependentCountSketch(3, 64), IndependentBitTest(2, 64, 2)]
every_shape = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.kind)


def widened(sketch):
    filled(filled(sketch, [2**40]), [-(2**40)])
    assert sketch.counters.dtype == np.int64
    return sketch


@every_shape
@pytest.mark.parametrize("keys", [3, 3000])
@pytest.mark.parametrize("scale", [2**14, LIMIT // 3, LIMIT - 1, LIMIT, 2**32, 2**45])
def test_scaled_counts_give_scaled_counters_however_often_they_are_added(shape, keys, scale):
    signs = np.sign(vector("signed", keys))
    unit, sketch = filled(replace(shape), signs).counters.astype(np.int64), replace(shape)
    for times in range(1, 6):
        assert np.array_equal(filled(sketch, signs * scale).counters, unit * scale * times)
        assert sketch.nbytes == sketch.counters.nbytes
        assert sketch.counters.dtype == np.int64 or np.abs(unit * scale * times).max() <= LIMIT


@every_shape
def test_many_small_deltas_to_one_key_widen_the_table(shape):
    unit, sketch = filled(replace(shape), [1]).counters.astype(np.int64), replace(shape)
    for times in range(1, 6):
        filled(sketch, [2**23 - 1] * 128, keys=[0] * 128)
        assert np.array_equal(sketch.counters, unit * (2**23 - 1) * 128 * times)


@every_shape
def test_many_large_counts_stay_narrow_while_the_counters_fit(shape):
    counts = np.random.default_rng(0).integers(0, 2**24, 3000)
    sketch = replace(shape)
    for _ in range(5):
        filled(filled(sketch, counts), -counts)
    assert 2 * filled(sketch, counts).nbytes == sketch.wide_nbytes
    assert len(sketch.to_bytes()) < sketch.nbytes + 300


@every_shape
def test_merges_of_any_widths_add_up(shape):
    half = filled(replace(shape), [LIMIT - 1])
    total = half.copy()
    for times in range(2, 6):
        total.merge(half)
        assert np.array_equal(total.counters, half.counters.astype(np.int64) * times)
    assert half.counters.dtype == np.int32
    half.merge(total)
    assert np.array_equal(5 * half.counters, 6 * total.counters)


@every_shape
@pytest.mark.parametrize(("count", "dtype"), [(7, np.int32), (2**40, np.int64)])
def test_a_stored_wide_table_loads_as_narrow_as_it_can(shape, count, dtype):
    sketch = filled(widened(replace(shape)), [count])
    opened = type(shape).from_bytes(pack(shape.kind, sketch.state()))
    assert opened.counters.dtype == dtype
    assert np.array_equal(opened.counters, sketch.counters)


@pytest.mark.parametrize(
    ("shape", "read"),
    [
        (SHAPES[0], lambda sketch: sketch.estimate(hashed([0] * 50))),
        (SHAPES[1], Ams.norms),
        (SHAPES[2], lambda sketch: lp_norms(sketch, 1.5)),
        (SHAPES[3], lambda sketch: sketch.candidates(2**28, Keyring(b"seed 0").hasher())),
    ],
)
def test_reads_do_not_depend_on_the_width(shape, read):
    counts = np.r_[LIMIT - 2**20, vector("signed", 500)]
    narrow, wide = filled(replace(shape), counts), filled(widened(replace(shape)), counts)
    assert narrow.counters.dtype == np.int32
    assert read(narrow).any()
    assert np.array_equal(read(narrow), read(wide))


def test_running_squares_stay_exact_across_the_widening():
    sketch = Ams(3, 64)
    for times in range(1, 6):
        sketch.norms()
        assert filled(sketch, [LIMIT - 1]).norms().tolist() == [times * (LIMIT - 1)] * 3
