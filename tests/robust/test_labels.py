"""A report that says `proven` owes nothing to a secret table."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning.planner import plan_heavy_hitters
from beam_robust.robust.tracking.intervals import Intervals
from beam_robust.storage import unpack
from beam_robust.updates.keyring import Keyring
from tests.robust.deterministic.shards import KEYRING, summed
from tests.truth import assert_hitter_promises, force_a_read, net

SECRET = b"given away"


def cancelling_keys(plan, victim):
    """For each copy of the counts, 5 keys in the victim's bucket that have the other sign."""
    keyring, sketch = Keyring(SECRET), plan.sketches()["counts"]
    keys = plan.make_batch(np.r_[victim, 1:200_000], None, keyring).encoded
    sketch.update(keyring.hasher()(keys[:1], np.ones(1, np.int64)))
    return sketch.estimates(keyring.hasher()(keys)).argpartition(5, axis=0)[:5].ravel().tolist()


@pytest.mark.parametrize("deletions", ["matched", "any"])
def test_an_attacker_with_the_secret_and_the_table_breaks_only_calibrated_reports(deletions):
    """It hides a heavy key from the sketch, and then raises the cap step by step to evict it."""
    options = {"deletions": deletions, "exact_keys": 4, "budget": 20}
    monitor, plan = (
        br.RobustHeavyHitters(0.04, secret=SECRET, **options),
        plan_heavy_hitters(0.04, **options),
    )
    counts = Counter([0] * 1000 + cancelling_keys(plan, victim=0) * 200)
    monitor.update_many(list(counts), list(counts.values()))
    crowd, outcomes = np.arange(-1 - plan.query.head_keys, 0), []
    for step in 20, 40, 80, 2000, 0:
        report = monitor.report()
        if report.guarantee == "proven":
            assert_hitter_promises(report, counts, 1, 0.04)
        outcomes.append((report.guarantee, 0 in {hitter.key for hitter in report.hitters}))
        state = unpack("RobustHeavyHitters", monitor.to_bytes())
        cap = state["engine"]["dense"]["tracker"]["candidates"]["cap"]
        for delta in step + cap, -step - cap:
            monitor.update_many(crowd, np.full(len(crowd), delta))
            monitor.report()
    assert outcomes[0] == ("proven", True)
    assert ("calibrated", False) in outcomes


def test_every_short_stream_of_every_sign_in_shards_is_right_where_it_is_proven():
    plan = plan_heavy_hitters(0.9, exact_keys=0, budget=1)
    plan, labels = replace(plan, query=replace(plan.query, head_keys=1)), Counter()
    for keys in (0, 0, 1), (0, 1, 0), (0, 1, 1), (0, 1, 2):
        for signs, cut in itertools.product(itertools.product([1, -1], repeat=3), (1, 2)):
            updates = list(zip(keys, np.multiply(signs, [40, 1, 2]).tolist(), strict=True))
            whole, part = Engine(plan, KEYRING), Engine(plan, KEYRING)
            whole.fold(summed(plan, updates[:cut]))
            part.fold(summed(plan, updates[cut:]))
            whole.fold(part.to_accumulator())
            whole._regime._gate._counts.counters[:] = 1000  # No true answer can come from this.
            labels[(report := whole.report()).guarantee] += 1
            if report.guarantee == "proven":
                assert_hitter_promises(report, net(updates), 1, 0.9)
    assert labels["proven"] > 16


@pytest.mark.parametrize(("deletions", "lag"), [("any", 99), ("matched", 5)])
def test_an_ordinary_stream_is_proven_throughout(deletions, lag):
    monitor, counts = br.RobustHeavyHitters(0.01, deletions=deletions, exact_keys=1000), Counter()
    ticks = np.random.default_rng(0).zipf(1.1, (10, 10_000))
    for number, keys in enumerate(ticks):
        monitor.update_many(keys)
        counts.update(keys.tolist())
        if number >= lag:
            monitor.update_many(ticks[number - lag], np.full(len(keys), -1))
            counts.subtract(ticks[number - lag].tolist())
        assert monitor.report().guarantee == "proven"
    assert monitor.report().hitters and monitor.bounds(-1)[1] > 0
    assert_hitter_promises(monitor.report(), +counts, 1, 0.01)


def test_after_a_look_the_label_is_calibrated_until_the_counts_are_exact_again():
    monitor, labels = br.RobustHeavyHitters(0.2, exact_keys=4, budget=20), []
    for delta in 1, 1, -2, 1:
        monitor.update_many(range(100), [delta] * 100)
        monitor = br.RobustHeavyHitters.from_bytes(monitor.to_bytes())
        labels.append(monitor.report().guarantee)
        if len(labels) == 1:
            force_a_read(monitor)
    assert labels == ["proven", "calibrated", "exact", "proven"]


@pytest.mark.parametrize("key_bytes", [15, 255])
@pytest.mark.parametrize("exact_keys", [None, 3_000_000])
@pytest.mark.parametrize(
    "options", [{}, {"deletions": "matched", "guarantee": "proven", "universe": 2**32}]
)
def test_beside_a_sketch_the_table_takes_at_most_2_mb_more_than_the_query_needs(
    options, exact_keys, key_bytes
):
    least, plan = (
        plan_heavy_hitters(0.01, exact_keys=keys, key_bytes=key_bytes, **options)
        for keys in (0, exact_keys)
    )
    assert plan.query.tracker_bytes(plan.words) - least.query.tracker_bytes(plan.words) <= 2e6
    assert key_bytes > 15 or Intervals.bytes_for(2, plan.query.head_keys) == 16_384 * 48
