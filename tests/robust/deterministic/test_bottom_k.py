import math
import random

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.deterministic.bottom_k import FAILURE, BottomKQuery, failure
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning.planner import plan_distinct
from beam_robust.sketches.bottom_k import BottomK
from beam_robust.storage import unpack
from beam_robust.updates.encoding import make_batch
from tests.robust.deterministic.shards import (
    KEYRING,
    merged_at_random,
    report_on,
    split_at_random,
    summed,
)

PLAN = plan_distinct(0.3, deletions="none", exact_keys=10)


def monitor(secret):
    return br.RobustDistinctCount(0.3, deletions="none", exact_keys=10, secret=secret)


def is_right(report, keys):
    close = abs(report.value - keys) <= 0.3 * keys
    return close and report.low <= keys <= report.high and report.guarantee == "proven"


def test_the_sketch_holds_the_smallest_hashes_of_the_keys_that_were_counted():
    rng, sketch, hashes = np.random.default_rng(0), BottomK(50), set()
    for size in [3, 0, 20, 1, 500, 2, 2, 4000, 7]:
        batch = make_batch(rng.integers(0, 3000, size), rng.integers(0, 3, size), KEYRING)
        sketch.update(hashed := KEYRING.hasher()(batch.encoded, batch.deltas))
        hashes |= set(hashed.hashes[0][batch.deltas > 0].tolist())
        assert sketch.copy().counters.tolist() == sorted(hashes)[:50]
    assert sketch.estimate() == 50 * 2**64 / (sorted(hashes)[49] + 1)


@pytest.mark.parametrize(("error", "k"), [(0.3, 1001), (0.1, 7406), (0.02, 176_435)])
def test_k_is_the_least_that_the_proof_allows(error, k):
    assert BottomKQuery.for_error(error).k == k
    assert failure(k, error) <= FAILURE < failure(k - 1, error)


def test_chernoffs_bound_covers_the_true_tails():
    """For many keys, those below a given hash are a Poisson number."""
    k, error = 200, 0.4

    def fewer_than_k(mean):
        return sum(math.exp(n * math.log(mean) - mean - math.lgamma(n + 1)) for n in range(k))

    at_one_time = 1 - fewer_than_k(k / (1 + error)) + fewer_than_k(k / (1 - error))
    assert 2000 * at_one_time < failure(k, error) < 0.5


@pytest.mark.parametrize("secret", range(8))
def test_every_report_of_a_growing_stream_is_right(secret):
    counter, values = monitor(b"%d" % secret), []
    for keys in sorted(set(np.geomspace(11, 50_000, 40).astype(int).tolist())):
        counter.update_many(np.arange(keys // 2 if values else 0, keys))
        report = counter.report()
        assert is_right(report, keys)
        assert report.value == keys or keys >= PLAN.query.k
        assert report.budget_left == 10_000
        values.append(report.value)
    assert values == sorted(values)


@pytest.mark.parametrize("seed", range(6))
def test_every_split_gives_the_same_report(seed):
    rng = random.Random(seed)
    updates = [(rng.randrange(4000), rng.randrange(3)) for _ in range(6000)]
    merged = merged_at_random(PLAN, split_at_random(updates, rng), rng)
    assert len(merged.to_bytes()) < 8 * PLAN.query.k + 1500
    assert report_on(PLAN, merged) == report_on(PLAN, summed(PLAN, updates))
    assert is_right(report_on(PLAN, merged), len({key for key, delta in updates if delta}))


def test_each_stream_and_window_has_its_own_hash():
    updates = [(key, 1) for key in range(5000)] * 2
    values = {report_on(PLAN, summed(PLAN, updates, scope)).value for scope in (b"a", b"b", b"c")}
    assert len(values) == 3


def test_the_whole_state_is_no_use_to_an_attacker_unless_the_secret_serves_twice():
    def hashes():
        state = unpack("RobustDistinctCount", watched.to_bytes())["engine"]
        return set(state["dense"]["tables"]["hashes"]["counters"].tolist())

    watched, unnoticed = monitor(b"reused"), []
    watched.update_many(np.arange(100_000))
    seen = hashes()
    for start in range(100_000, 120_000, 50):
        watched.update_many(keys := np.arange(start, start + 50))
        if seen == (seen := hashes()):
            unnoticed += keys.tolist()
            watched.update_many(keys)
        assert is_right(watched.report(), start + 50)
    for secret, is_safe in (b"its own", True), (b"reused", False):
        other = monitor(secret)
        other.update_many(unnoticed[:3000] * 2)
        other.update_many(unnoticed)
        # Keys that went unnoticed have large hashes, so they count for too little.
        error = other.report().value / len(unnoticed) - 1
        assert (abs(error) < 0.09) == is_safe, error


@pytest.mark.parametrize(("keys", "label"), [(500, "proven"), (5000, "exhausted")])
def test_a_full_sketch_that_is_forgotten_promises_no_more(keys, label):
    engine, updates = Engine(PLAN, KEYRING), [(key, 1) for key in range(keys)]
    engine.fold(summed(PLAN, updates))
    assert engine.report().guarantee == "proven"
    assert engine.forget_counts() == (label == "exhausted")
    for part, expected in (updates[:10], "exact"), (updates, label):
        engine = Engine.from_bytes(engine.to_bytes(), KEYRING)
        engine.fold(summed(PLAN, part))
        report = Engine.from_bytes(engine.to_bytes(), KEYRING).report()
        assert (report.guarantee, report.budget_left) == (expected, 10_000)


def test_the_bounds_of_a_sketch_that_is_not_full_hold_as_the_proof_says():
    repeats = range(1, 2**17 + 1)
    assert sum((math.e * 4097 * 4096 * r / 2**64) ** r for r in repeats) < 2**-38
    with pytest.raises(ValueError, match="more hashes"):
        BottomKQuery.for_error(1 / 4096)
    counter = br.RobustDistinctCount(0.1, deletions="none", exact_keys=0, secret=b"not full")
    for keys, high in (4095, 4095), (4096, 4097):
        counter.update_many(np.arange(keys))
        report = counter.report()
        assert (report.low, report.value, report.high) == (keys, keys, high)
