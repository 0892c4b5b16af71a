"""Shards and their order must not show in the reports."""

import pickle
from collections import Counter

import numpy as np
import pytest

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning.planner import plan_heavy_hitters, plan_norm, plan_recovery
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from tests.truth import assert_hitter_promises

KEYRING = Keyring(b"partials")
OTHER = plan_heavy_hitters(0.2, exact_keys=100, budget=50)
SMALL = plan_heavy_hitters(0.1, exact_keys=100, budget=50)


def partial_of(keys, deltas, plan=SMALL, keyring=KEYRING, scope=b""):
    accumulator = Accumulator(scope)
    accumulator.add(make_batch(keys, deltas, keyring), plan, keyring)
    return accumulator


def merged(accumulators, plan=SMALL):
    whole = Accumulator()
    for accumulator in accumulators:
        whole.merge(pickle.loads(pickle.dumps(accumulator)), plan, KEYRING)
    return whole


def ticks():
    rng = np.random.default_rng(0)
    for tick in range(8):
        numbers = np.r_[rng.zipf(1.2, 12_000) + 100 * tick, rng.integers(0, 30_000, 3000 * tick)]
        keys = np.array([f"key {number:{number % 30}}" for number in numbers.tolist()])
        yield keys, rng.choice([1, 1, -1], len(keys)) * (1 + tick % 3)


@pytest.mark.parametrize("plan", [SMALL, plan_norm(1.5, exact_keys=100, budget=50)])
def test_reports_depend_on_neither_order_nor_shards_nor_storing(plan):
    whole, sharded = Engine(plan, KEYRING), Engine(plan, KEYRING)
    rng = np.random.default_rng(1)
    for tick, (keys, deltas) in enumerate(ticks()):
        deltas *= 2**tick  # So that most ticks are a surprise.
        whole.fold(partial_of(keys, deltas, plan))
        shards = np.array_split(rng.permutation(len(keys)), rng.integers(2, 9))
        sharded.fold(merged([partial_of(keys[rows], deltas[rows], plan) for rows in shards], plan))
        assert sharded.report() == whole.report()
        sharded = Engine.from_bytes(sharded.to_bytes(), KEYRING)
        assert sharded.report() == whole.report()
    assert whole.report().guarantee == "calibrated"
    assert whole.reads > 3


def test_dense_partials_keep_the_promises_and_the_names():
    engine, counts = Engine(SMALL, KEYRING), Counter()
    for keys, deltas in ticks():
        keys, deltas = [*keys.tolist(), "a long key that grows"], [*deltas.tolist(), 9000]
        halves = [partial_of(keys[half::2], deltas[half::2]) for half in (0, 1)]
        for half in halves:
            half.add(make_batch(range(9000), None, KEYRING), SMALL, KEYRING)
            half.make_dense(SMALL, KEYRING)
            counts.update(range(9000))
        for key, delta in zip(keys, deltas, strict=True):
            counts[key] += delta
        engine.fold(merged(halves))
        assert_hitter_promises(engine.report(), counts, 1, 0.1)
    assert engine.report().guarantee in ("proven", "calibrated")
    assert engine.report().hitters[0].key == "a long key that grows"


def test_a_partial_goes_dense_when_its_list_outgrows_the_tables_and_can_be_undone():
    plan, keys = plan_recovery(10), np.arange(100_000)
    engine, inserted = Engine(plan, KEYRING), partial_of(keys, None, plan)
    assert inserted.is_dense
    assert inserted.nbytes < 100_000
    engine.fold(inserted)
    assert (engine.report().hitters, engine.report().guarantee) == (None, "exhausted")
    assert engine.report().low <= 100_000 <= engine.report().high
    engine.fold(partial_of(keys[2:], -np.ones(99_998), plan))
    assert [(hitter.key, hitter.count) for hitter in engine.report().hitters] == [(0, 1), (1, 1)]
    assert engine.report().guarantee == "exact"


def test_merging_leaves_the_other_partial_unchanged():
    mine, theirs = partial_of(["a"], [1]), partial_of(["a", "b"], [-1, 2])
    before = theirs.to_bytes()
    mine.merge(theirs, SMALL, KEYRING)
    mine.add(make_batch(["b"], [5], KEYRING), SMALL, KEYRING)
    assert theirs.to_bytes() == before


def test_only_empty_partials_give_an_empty_report():
    engine = Engine(SMALL, KEYRING)
    engine.fold(merged([Accumulator(), Accumulator()]))
    assert (engine.report().value, engine.report().hitters) == (0, [])


@pytest.mark.parametrize("times", [3, 32])
def test_counts_that_would_wrap_through_a_merge_are_refused_whole(times):
    engine = Engine(SMALL, KEYRING)
    before = engine.to_bytes()
    with pytest.raises(OverflowError, match=r"2\*\*60 - 1"):
        engine.fold(merged([partial_of(["a", "b"], [2**59, 1])] * times))
    assert engine.to_bytes() == before


def test_a_partial_made_for_something_else_is_refused():
    dense = partial_of(["a"], [1], OTHER)
    dense.make_dense(OTHER, KEYRING)
    for accumulator, difference in [
        (partial_of(["a"], [1], keyring=Keyring(b"other")), "secret"),
        (partial_of(["a"], [1], scope=b"other"), "stream or window"),
        (dense, "kind or shape"),
    ]:
        with pytest.raises(ValueError, match=difference):
            Engine(SMALL, KEYRING).fold(accumulator)
        with pytest.raises(ValueError, match=difference):
            Accumulator().merge(accumulator, SMALL, KEYRING)
