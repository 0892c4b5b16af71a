"""Algorithms 2, 3 and 4 as listed. benchmarks/paper/ has the long runs."""

import math
import re
from collections import Counter

import numpy as np
import pytest

from beam_robust.evaluation.truth import Promise
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.paper import Algorithm2, Algorithm4, plans
from beam_robust.robust.paper.listed.blocks import robust_answer
from beam_robust.robust.paper.sketches.cr_precis import CrPrecis
from beam_robust.robust.tracking.noise import Noise
from beam_robust.updates.keyring import Keyring
from benchmarks.paper import attacks, space, streams
from tests.truth import assert_hitter_promises, assert_norm_promises
from tests.vectors import SHAPES, vector

SECRET = b"listed"
LISTED = {"as_listed": True, "secret": SECRET}


def reports(monitor, ticks):
    """Each report with the truth. The monitor is stored and opened again at every tick."""
    truth = Counter()
    for keys, deltas in ticks:
        deltas = np.broadcast_to(deltas, len(keys))
        monitor.update_many(keys, deltas)
        truth.update(dict(zip(np.asarray(keys).tolist(), deltas.tolist(), strict=True)))
        report = monitor.report()
        monitor = type(monitor).from_bytes(monitor.to_bytes(), SECRET)
        assert monitor.report() == report
        yield report, truth


def hard_stream(name, length, crowd, p):
    if name == "bursts":
        return streams.bursts(length, crowd, p, universe=256)
    return streams.toggling(length, crowd)


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("name", ["bursts", "toggling"])
def test_algorithm_2_holds_after_every_update_of_its_length(name, p):
    monitor = Algorithm2(160, 0.5, p, universe=256, **LISTED)
    run = streams.play(monitor, hard_stream(name, 160, 24, p), range(1, 161), Promise(p, 0.1, 0.5))
    assert not run.faults and run.labels.keys() == {"exact", "calibrated"}
    assert run.listed or name == "toggling"


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("name", ["bursts", "toggling"])
def test_algorithm_4_holds_after_every_update_of_its_length(name, p):
    monitor = Algorithm4(120, p, 0.7, universe=256, **LISTED)
    run = streams.play(monitor, hard_stream(name, 120, 40, p), range(1, 121), Promise(p, 0.7))
    assert not run.faults and run.labels.keys() == {"exact", "calibrated"}
    assert run.worst_error < 0.35


@pytest.mark.parametrize(("shape", "p"), list(zip(SHAPES, [1, 1.5, 2, 1.5], strict=True)))
def test_both_hold_from_sparse_to_dense_and_back(shape, p):
    keys, counts = np.arange(3000), vector(shape, 3000)
    counts[[3, 2000]] = np.array([-0.9, 0.8]) * np.linalg.norm(counts, p)
    parts = np.split(keys, [2, 9, 400])
    ticks = [*((part, counts[part]) for part in parts), *((x, -counts[x]) for x in parts[::-1])]
    labels = []
    for report, truth in reports(Algorithm2(100, 0.4, p, universe=3000, **LISTED), ticks):
        assert_hitter_promises(report, truth, p, 0.4)
        labels.append(report.guarantee)
    assert labels == ["exact", *["calibrated"] * 5, "exact", "exact"]
    labels = []
    for report, truth in reports(Algorithm4(100, p, 0.6, universe=3000, **LISTED), ticks):
        assert_norm_promises(report, truth, p, 0.6)
        labels.append(report.guarantee if report.low < report.high else "recovered")
    assert labels == ["recovered"] * 2 + ["calibrated"] * 3 + ["recovered"] * 3


def test_the_distinct_count_switches_between_dethh_and_robust_cs(monkeypatch):
    scans, heavy = [], CrPrecis.heavy
    monkeypatch.setattr(CrPrecis, "heavy", lambda s, size: scans.append(s.rows) or heavy(s, size))
    monitor, by_dethh = Algorithm2(3000, 0.9, 1.2, universe=2**17, **LISTED), []
    few, many = np.arange(60) * 2000, np.arange(1, 2000)  # The sparsity is 208.
    for report, truth in reports(monitor, [(few, 1), ([0], 200), (many, 1), (many, -1)]):
        assert_hitter_promises(report, truth, 1.2, 0.9)
        by_dethh.append(bool(scans) and min(scans) > 1)
        scans.clear()
    assert by_dethh == [True, True, False, True]
    assert [hitter.key for hitter in report.hitters] == [0]


def test_robust_cs_is_read_once_in_a_block_and_its_bounds_cover_the_rest():
    plan = plans.plan_algorithm_2_as_listed(10**5, 0.9, 1.2, universe=4000)
    block = plan.query.hitters.blocks.size
    monitor = Algorithm2(10**5, 0.9, 1.2, universe=4000, **LISTED)
    monitor.update_many(np.arange(4000), np.r_[10**4, np.ones(3999, int)])
    seen = [monitor.report()]
    for _ in range(2 * block):
        monitor.update(0)
        seen.append(monitor.report())
    assert block > 10
    assert [plan.budget - report.budget_left for report in seen] == [0] * block + [1] * block + [2]
    assert len({report.hitters[0].count for report in seen[:block]}) == 1
    assert all(r.hitters[0].low <= 10**4 + n <= r.hitters[0].high for n, r in enumerate(seen))


def test_a_burst_within_a_block_shows_through_the_head_with_no_read_of_the_residual():
    monitor = Algorithm4(10**4, 1, 0.5, universe=1000, **LISTED)
    monitor.update_many(np.arange(300))
    before = monitor.report()
    monitor.update(0, 5)  # A block has 6 updates.
    after = monitor.report()
    assert (after.budget_left, after.guarantee) == (before.budget_left, "calibrated")
    assert after.value >= before.value + 5


@pytest.mark.parametrize("algorithm", [Algorithm2, Algorithm4])
def test_more_blocks_than_the_length_has_end_the_promise_even_across_exact_spells(algorithm):
    options = {"threshold": 0.9} if algorithm is Algorithm2 else {"error": 0.9}
    monitor, keys = algorithm(5, p=2, universe=64, **options, **LISTED), np.arange(64)
    spell = [(keys, 1), (keys, 1), (keys, -2), ([0], 1), ([0], -1)]
    labels = [report.guarantee for report, _ in reports(monitor, spell * 7)]
    assert labels[1] == "calibrated" and labels[-4] == "exhausted"
    assert set(labels[4::5]) == {"exact"}


def test_matched_deletions_need_dethh_alone_whatever_the_length():
    options = {"universe": 2**32, "deletions": "matched", **LISTED}
    monitor, keys = Algorithm2(10, 0.2, **options), np.arange(500) * 8_000_009
    ticks = [(keys, 3), (keys[:2], 900), *[(keys[1:2], -900), (keys[1:2], 900)] * 10]
    for report, truth in reports(monitor, ticks):
        assert_hitter_promises(report, truth, 1, 0.2)
        assert report.guarantee == "proven"
    assert len(report.hitters) == 2
    short, long = (
        plans.plan_algorithm_2_as_listed(m, 0.2, 1, 2**32, "matched") for m in (9, 10**12)
    )
    assert short == long and not long.needs_budget


@pytest.mark.parametrize("algorithm", [Algorithm2, Algorithm4])
def test_dense_summaries_fold_since_every_sketch_is_linear(algorithm):
    options = {"threshold": 0.5} if algorithm is Algorithm2 else {"error": 0.5}
    monitor = algorithm(100, p=2, universe=10_000, **options, **LISTED)
    plan, keyring, accumulator = monitor._engine.plan, Keyring(SECRET), Accumulator()
    counts = np.r_[150, np.ones(9999, int)]
    accumulator.add(plan.make_batch(np.arange(10_000), counts, keyring), plan, keyring)
    accumulator.make_dense(plan, keyring)
    assert accumulator.unlisted.keys == 9999
    monitor.fold(accumulator.to_summary(plan))
    check = assert_hitter_promises if algorithm is Algorithm2 else assert_norm_promises
    check(monitor.report(), dict(enumerate(counts.tolist())), 2, 0.5)
    assert monitor.report().guarantee == "calibrated"


def test_the_robust_answer_is_noisy_and_ignores_a_minority_of_wild_copies():
    copies = np.r_[np.full(11, 1000.0), 0, 1, 1e12, math.inf]
    answers = np.array([robust_answer(copies, 0.4, Noise(b"s", n), "x") for n in range(50)])
    assert abs(answers / 1000 - 1).max() < 0.12 and answers.std() > 20


@pytest.mark.parametrize(
    ("matches", "attack"),
    [(attacks.on_algorithm_2, "unmasking"), (attacks.on_algorithm_4, "scoring, greedy")],
)
def test_an_attack_finds_no_wrong_answer_in_four_times_the_reads(matches, attack):
    match = dict(matches(20, 2))[attack]
    outcome, exhausted_at = match.play(seed=0)
    assert (outcome.fault, outcome.reads) == (None, match.reads)
    assert outcome.promised_reads >= match.reads / 4 and exhausted_at > 20


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_the_tables_grow_with_the_papers_exponents(p):
    """Logarithmic factors and rounding add or take a few hundredths."""
    lengths = [10**10, 10**12]
    for name, paper in ("Algorithm 2, RobustHH", "Algorithm 2"), ("Algorithm 4", "Algorithm 4"):
        fitted = space.exponent(lengths, [space.LISTED[name](m, p) for m in lengths])
        assert fitted == pytest.approx(space.PAPER[paper](p), abs=0.03)


@pytest.mark.parametrize(("length", "p", "error"), [(10**6, 1.5, 0.5), (10**8, 1, 0.2)])
def test_useful_settings_fit_in_two_gigabytes(length, p, error):
    assert plans.plan_algorithm_4_as_listed(length, p, error, 2**20).nbytes < 2 * 10**9


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        (Algorithm2, {"length": 10**6, "threshold": 0.1, "p": 2, "universe": 2**20}),
        (Algorithm4, {"length": 10**7, "error": 0.4, "p": 1.5, "universe": 2**20}),
    ],
)
def test_a_refusal_names_settings_that_do_fit(algorithm, settings):
    options = {**settings, **LISTED, "max_memory": 2**30}
    with pytest.raises(ValueError, match="over max_memory") as refusal:
        algorithm(**options)
    ways = re.findall(r"(length|threshold|error)=([\d.]+)", str(refusal.value))
    assert len(ways) == 2
    for name, value in ways:
        assert algorithm(**options | {name: float(value)}).report().value == 0


def test_a_refusal_names_a_pair_of_settings_where_no_single_one_will_do():
    with pytest.raises(ValueError, match=r"length=(\d+) with error=0.5") as refusal:
        plans.plan_algorithm_4_as_listed(10**10, 2, 0.1, 1000, max_memory=10**8)
    length = int(re.findall(r"length=(\d+)", str(refusal.value))[0])
    assert plans.plan_algorithm_4_as_listed(length, 2, 0.5, 1000).nbytes <= 10**8


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Algorithm4(9, 1, 0.5, as_listed=True), "give universe"),
        (lambda: Algorithm4(9, universe=5), "needs as_listed"),
        (lambda: Algorithm4(9, 1, 0.01, universe=5, as_listed=True), "error must be in"),
        (lambda: Algorithm4(9, universe=5, as_listed="yes"), "True or False"),
        (lambda: Algorithm2(9, 0.5, universe=5, deletions="matched"), "needs as_listed"),
        (lambda: Algorithm2(9, 0.5, 2, universe=5, deletions="matched", **LISTED), "with p=1"),
        (lambda: Algorithm2(9, 0.5, universe=5, norm_budget=3, **LISTED), "norm_budget"),
        (lambda: Algorithm2(9, 0.5, universe=5, **LISTED).update(5), "key 5 is not"),
        (lambda: Algorithm4(9, 1, 0.5, universe=5, **LISTED).update_many([1, "a"]), "key 'a'"),
    ],
)
def test_what_cannot_be_served_is_refused_with_its_cause(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()
