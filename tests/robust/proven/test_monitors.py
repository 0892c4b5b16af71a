import math
import re
from collections import Counter

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning import planner
from beam_robust.robust.proven.constructions import Construction
from beam_robust.sketches import peeling
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.sketches.independent.count_sketch import IndependentCountSketch
from beam_robust.sketches.independent.invertible_bloom import IndependentBloomTable
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from tests.truth import assert_hitter_promises, assert_norm_promises
from tests.vectors import SHAPES, vector

PROVEN = {"guarantee": "proven", "exact_keys": 20, "secret": b"proven"}
MAKERS = {
    "norm": lambda: br.RobustLpNorm(2, 0.2, budget=10, **PROVEN),
    "stable": lambda: br.RobustLpNorm(1.5, 0.5, budget=10, **PROVEN),
    "distinct": lambda: br.RobustDistinctCount(0.3, budget=10, **PROVEN),
    "hitters": lambda: br.RobustHeavyHitters(0.6, 2, budget=10, **PROVEN),
}


def ticks(shape, keys):
    """A vector arrives in three parts, and then most of it is deleted."""
    counts, names = vector(shape, keys), np.arange(keys)
    counts[::2] *= -1  # Or else the total would give the L1 norm away with no read.
    for part in (names[-30:], names[: keys // 2], names[keys // 2 : -30]):
        yield part, counts[part]
    yield names[1:-40], -counts[1:-40]


def play(monitor, updates):
    truth = Counter()
    for keys, deltas in updates:
        monitor.update_many(keys, deltas)
        truth.update(dict(zip(list(keys), np.asarray(deltas).tolist(), strict=True)))
        yield monitor.report(), truth


def assert_sketch_was_read(report, budget):
    assert report.guarantee == "proven"
    assert report.budget_left < budget


@pytest.mark.parametrize(("p", "error"), [(2, 0.2), (1.5, 0.4), (1, 0.4)])
@pytest.mark.parametrize("shape", SHAPES)
def test_norms_keep_their_promises(shape, p, error):
    monitor = br.RobustLpNorm(p, error, budget=4, **PROVEN)
    for report, truth in play(monitor, ticks(shape, 400)):
        assert_norm_promises(report, truth, p, error)
    assert_sketch_was_read(report, 4)


@pytest.mark.parametrize("shape", SHAPES)
def test_distinct_counts_keep_their_promises(shape):
    for report, truth in play(MAKERS["distinct"](), ticks(shape, 5000)):
        live = sum(map(bool, truth.values()))
        assert report.low <= live <= report.high
        assert report.value == pytest.approx(live, rel=0.3)
    assert_sketch_was_read(report, 10)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_hitters_keep_their_promises(shape, p):
    monitor = br.RobustHeavyHitters(0.4, p, budget=4, **PROVEN)
    for report, truth in play(monitor, ticks(shape, 400)):
        assert_hitter_promises(report, truth, p, 0.4)
    assert_sketch_was_read(report, 4)


def test_the_norm_of_the_target_fits_in_64_mb():
    monitor = br.RobustLpNorm(p=2, error=0.2, budget=100, guarantee="proven", secret=b"s")
    for report, truth in play(monitor, [(range(k, k + 20_000), [k] * 20_000) for k in (1, 9)]):
        assert_norm_promises(report, truth, 2, 0.2)
    assert_sketch_was_read(report, 100)
    assert monitor.nbytes <= 64e6


def test_the_hitters_of_the_target_fit_in_256_mb_and_find_a_key_that_never_moved():
    plan = planner.plan_heavy_hitters(p=2, threshold=0.25, budget=30, guarantee="proven")
    assert plan.nbytes <= 256e6
    monitor = br.RobustHeavyHitters(p=2, threshold=0.25, budget=30, **PROVEN)
    cover = [f"cover {n}" for n in range(3000)]
    updates = [([*cover, "quiet"], [1000] * 3000 + [-40]), (cover, [-999] * 3000)]
    for report, truth in play(monitor, updates):
        assert_hitter_promises(report, truth, 2, 0.25)
    assert [hitter.key for hitter in report.hitters] == ["quiet"]
    assert_sketch_was_read(report, 30)


def test_a_long_key_keeps_its_name_through_a_read():
    monitor, key = MAKERS["hitters"](), "a key of well over fifteen bytes"
    *_, (report, _) = play(monitor, [(range(100), [1] * 100), ([key], [500])])
    assert [hitter.key for hitter in report.hitters] == [key]
    assert_sketch_was_read(report, 10)


def test_the_ranking_of_long_keys_shares_no_hash_with_the_tables(monkeypatch):
    seen = {IndependentCountSketch: set(), CountSketch: set()}
    for kind, hashes in seen.items():
        monkeypatch.setattr(kind, "_update", lambda _, u, to=hashes: to.update(u.hashes.flat))
    monitor = MAKERS["hitters"]()
    monitor.update_many([f"a key of well over fifteen bytes, {n}" for n in range(30)])
    monitor.report()
    assert (
        len(seen[CountSketch] - seen[IndependentCountSketch])
        == len(seen[IndependentCountSketch])
        == 60
    )


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_stored_monitor_goes_on_identically(make):
    steady, stored = make(), make()
    for keys, deltas in ticks("zipf", 300):
        steady.update_many(keys, deltas)
        stored.update_many(keys[::-1], deltas[::-1])
        assert stored.report() == steady.report()
        stored = type(stored).from_bytes(stored.to_bytes(), b"proven")
    assert_sketch_was_read(steady.report(), 10)


def test_the_read_after_the_budget_is_exhausted():
    monitor = br.RobustLpNorm(2, 0.2, budget=2, **PROVEN)
    updates = [(range(100), [10**tick] * 100) for tick in range(4)]
    labels = [report.guarantee for report, _ in play(monitor, updates)]
    assert labels == ["proven", "proven", "proven", "exhausted"]


def test_no_copies_are_read_twice_across_dense_spells(monkeypatch):
    turns, starts = [], []
    rows, estimates = Construction.rows, IndependentCountSketch.estimates
    monkeypatch.setattr(Construction, "rows", lambda c, turn: turns.append(turn) or rows(c, turn))
    monkeypatch.setattr(
        IndependentCountSketch,
        "estimates",
        lambda s, k, c: starts.append(c.start) or estimates(s, k, c),
    )
    monitor = MAKERS["hitters"]()
    period = [
        (range(5000), [1000] * 5000),  # So many that none is listed, and the cap is high.
        ([*range(5000), "big"], [-999] * 5000 + [500]),
        ([*range(5000), "big"], [-1] * 5000 + [-500]),
    ]
    for _ in range(3):
        labels = [report.guarantee for report, _ in play(monitor, period)]
        assert labels == ["proven", "proven", "exact"]
        monitor = br.RobustHeavyHitters.from_bytes(monitor.to_bytes(), b"proven")
    assert turns == [0, 1, 2]
    assert len(set(starts)) == 3


def test_updates_that_arrive_as_tables_are_accounted_for():
    plan = planner.plan_heavy_hitters(0.6, 2, budget=4, guarantee="proven", exact_keys=20)
    keyring, counts = Keyring(b"s"), np.r_[5000, np.full(9000, 3)]
    engine, accumulator = Engine(plan, keyring), Accumulator()
    accumulator.add(make_batch(np.arange(len(counts)), counts, keyring), plan, keyring)
    accumulator.make_dense(plan, keyring)
    engine.fold(accumulator)
    assert_hitter_promises(engine.report(), dict(enumerate(counts.tolist())), 2, 0.6)
    assert engine.report().guarantee == "proven"


@pytest.mark.parametrize(
    ("budget", "method"),
    [(1, "sketch switching"), (100, "computation paths"), (10**7, "private median")],
)
def test_the_planner_takes_the_cheapest_construction(budget, method):
    plan = planner.plan_norm(2, 0.5, budget=budget, guarantee="proven", max_memory=2**40)
    assert plan.query.construction.method == method


@pytest.mark.parametrize(
    ("plan", "options", "cause"),
    [
        (planner.plan_norm, {"p": 1.5}, "counters moved by every update"),
        (planner.plan_norm, {"max_memory": 10**7}, "over max_memory"),
        (planner.plan_distinct, {}, "over max_memory"),
        (planner.plan_heavy_hitters, {"threshold": 0.01}, "counters moved by every update"),
    ],
)
def test_a_refusal_names_a_budget_that_fits(plan, options, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        plan(guarantee="proven", **options)
    budget = int(re.search(r"budget=(\d+)", str(refusal.value))[1])
    assert plan(guarantee="proven", budget=budget, **options).guarantee == "proven"


def test_sparse_recovery_needs_no_more_to_be_proven():
    proven, plain = planner.plan_recovery(100, guarantee="proven"), planner.plan_recovery(100)
    assert proven.parts() == plain.parts()


@pytest.mark.parametrize("exact_keys", [0, 100, 1600, 16_384, 52_000, 53_000, 10**6, 2**28])
def test_the_switch_fails_no_more_often_than_the_theorem_says(exact_keys):
    plan = planner.plan_norm(budget=1, guarantee="proven", exact_keys=exact_keys, max_memory=2**40)
    table = plan.sketches()["recovery"]
    assert isinstance(table, IndependentBloomTable)
    stuck = math.exp(peeling.log_failure(table.capacity, table.parts, table.width))
    false_checksums = ((table.parts + 1) * table.parts * table.width + 1) * 2.0**-60
    assert stuck + 2.0**-45 + false_checksums <= 2.0**-40 * (1 + exact_keys / 2**16)
