import itertools
import random
from dataclasses import replace

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.planning.planner import MOST_EXACT_KEYS, plan_heavy_hitters
from beam_robust.storage import unpack
from beam_robust.updates.batch import Batch
from tests.robust.deterministic.shards import merged_at_random, report_on, split_at_random, summed
from tests.truth import assert_hitter_promises, net


def assert_right(report, counts, threshold):
    assert_hitter_promises(report, counts, 1, threshold)
    assert report.low == report.value == report.high == sum(counts.values())
    assert report.guarantee == "proven"


def patterns(length):
    """Every sequence of keys, up to their names."""
    if length == 1:
        return [(0,)]
    return [(*keys, key) for keys in patterns(length - 1) for key in range(max(keys) + 2)]


@pytest.mark.parametrize("deltas", [(9, 1, 2, 1, 2, 1, 30), (2, 1, 2, 40, 1, 3, 2)])
def test_every_short_stream_keeps_the_promises(deltas):
    plan, inexact = plan_heavy_hitters(0.8, deletions="none", exact_keys=0), 0
    assert plan.query.head_keys == 5
    for keys in patterns(len(deltas)):
        updates = list(zip(keys, deltas, strict=True))
        report = report_on(plan, summed(plan, updates))
        assert_right(report, net(updates), 0.8)
        inexact += not all(count in report.bounds(key) for key, count in net(updates).items())
    assert inexact


def test_every_split_of_a_short_stream_keeps_the_promises():
    plan = plan_heavy_hitters(0.8, deletions="none", exact_keys=0)
    updates, rng = [*enumerate([2, 1, 3, 1, 2, 2, 1]), (0, 45)], random.Random(0)
    for sides in itertools.product([0, 1], repeat=len(updates)):
        shards = [[u for u, side in zip(updates, sides, strict=True) if side == s] for s in (0, 1)]
        for parts in [merged_at_random(plan, shards, rng)], [summed(plan, s) for s in shards]:
            report = report_on(plan, *parts)
            assert_right(report, net(updates), 0.8)
            assert report.unlisted


@pytest.mark.parametrize("seed", range(12))
def test_any_tree_of_merges_is_small_and_keeps_the_promises(seed):
    rng, plan = random.Random(seed), plan_heavy_hitters(0.05, deletions="none", exact_keys=10)
    sizes = [int(rng.paretovariate(0.4)) for _ in range(3000)]
    updates = [(f"a key of any length, number {size}", rng.randint(0, 9)) for size in sizes]
    merged = merged_at_random(plan, split_at_random(updates, rng), rng)
    assert merged.intervals.keys.size <= 80 < len(net(updates))
    assert len(merged.to_bytes()) < 7000
    report = report_on(plan, merged)
    assert_right(report, net(updates), 0.05)
    assert report.hitters


def test_an_attacker_who_reads_the_state_comes_near_the_bound_and_no_further():
    """Its victim is always just evicted, and each subtraction takes as little mass as it can."""
    monitor = br.RobustHeavyHitters(0.1, deletions="none", exact_keys=0, secret=b"state")
    updates, fresh, worst = [], itertools.count(), 0

    def add(key, delta):
        updates.append((key, delta))
        monitor.update(key, delta)

    add("victim", 1)
    for _ in range(25):
        monitor.report()
        tracker = unpack("RobustHeavyHitters", monitor.to_bytes())["engine"]["dense"]["tracker"]
        held = len(Batch.restore(tracker["intervals"]["keys"]))
        add("victim", 1000)
        for delta in ([1000] * 20 + [1] * 20)[: 40 - held]:
            add(next(fresh), delta)
        report = monitor.report()
        assert_right(report, net(updates), 0.1)
        worst = max(worst, report.unlisted / report.total)
    assert 0.04 < worst < 0.1


@pytest.mark.parametrize("exact_keys", [0, 7, 40, 100])
def test_reports_are_exact_up_to_exact_keys_whatever_the_zeros(exact_keys):
    plan = plan_heavy_hitters(0.1, deletions="none", exact_keys=exact_keys)
    for keys in exact_keys, exact_keys + 1:
        updates = [(-1 - n, 0) for n in range(300)] + [(n, 2) for n in range(keys)] * 3
        monitor = br.RobustHeavyHitters(0.1, deletions="none", exact_keys=exact_keys)
        monitor.update_many(*zip(*updates, strict=True))
        for report in monitor.report(), report_on(plan, summed(plan, updates)):
            assert report.guarantee == ("exact" if keys == exact_keys else "proven")
            assert_hitter_promises(report, net(updates), 1, 0.1)


def test_the_state_is_small_and_the_budget_stays():
    monitor = br.RobustHeavyHitters(0.01, deletions="none", exact_keys=1024, budget=1, secret=b"s")
    for start in range(0, 200_000, 20_000):
        monitor.update_many(np.arange(start, start + 20_000))
        assert (monitor.report().guarantee, monitor.report().budget_left) == ("proven", 1)
    assert monitor.nbytes < 40_000
    assert len(monitor.to_bytes()) < 26_000


def test_reports_do_not_depend_on_how_calls_cut_the_stream():
    keys = np.random.default_rng(0).zipf(1.2, 20_000)
    whole, singly = (br.RobustHeavyHitters(0.02, deletions="none", exact_keys=50) for _ in "ab")
    whole.update_many(keys)
    for key in keys.tolist():
        singly.update(key)
    assert whole.report() == singly.report()


def test_a_plan_with_room_for_every_key_only_lists():
    plan = replace(plan_heavy_hitters(0.5, deletions="none"), exact_keys=MOST_EXACT_KEYS)
    assert not summed(plan, [(key, 1) for key in range(20_000)]).is_dense
