import itertools
import math
import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from ipaddress import IPv4Address, IPv6Address

import numpy as np
import pyarrow as pa
import pytest

import beam_robust as br
from beam_robust.robust.planning.planner import plan_heavy_hitters
from beam_robust.robust.tracking.listing import heavy_from
from beam_robust.sketches.deterministic.reed_solomon import ReedSolomon
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.storage import unpack
from beam_robust.updates.encoding import make_batch
from tests.robust.deterministic.shards import KEYRING, report_on, summed
from tests.truth import assert_hitter_promises, net

OPTIONS = {"deletions": "matched", "guarantee": "proven", "exact_keys": 0}


def monitor(threshold, universe, **options):
    return br.RobustHeavyHitters(threshold, universe=universe, secret=b"s", **OPTIONS | options)


def without_intervals(watcher):
    """A table of intervals with no room knows next to nothing, so the code must answer."""
    plan = watcher._engine.plan
    watcher._engine.plan = replace(plan, query=replace(plan.query, head_keys=0))
    return watcher


def assert_right(report, counts, threshold):
    assert_hitter_promises(report, counts, 1, threshold)
    assert report.guarantee == "proven"


def bucket(key, row, prime, digits):
    """By Lagrange's formula."""
    total = 0
    for place in range(digits):
        term = key // prime**place % prime
        for other in set(range(digits)) - {place}:
            term *= (row - other) * pow(place - other, -1, prime)
        total += term
    return total % prime


@pytest.mark.parametrize(("prime", "digits"), [(7, 1), (7, 2), (5, 3), (5, 4)])
@pytest.mark.parametrize("scale", [1, 2**40])
def test_the_sketch_counts_and_searches_as_the_definition_says(prime, digits, scale):
    rng, sketch, keys = random.Random(digits), ReedSolomon(prime, prime, digits), prime**digits
    counts = {key: scale * rng.randint(1, 9) for key in rng.sample(range(keys), 6)}
    batch = make_batch(list(counts), list(counts.values()), KEYRING)
    sketch.update(KEYRING.hasher()(batch.encoded, batch.deltas))
    code = np.array([[bucket(k, row, prime, digits) for row in range(prime)] for k in range(keys)])
    expected = np.zeros((prime, prime), np.int64)
    for key, count in counts.items():
        expected[range(prime), code[key]] += count
    assert (sketch.counters == expected).all()
    assert (code[1:] == code[0]).sum(axis=1).max() == digits - 1
    for least in 0, scale, 5 * scale, 100 * scale:
        passing = (expected[range(prime), code].min(axis=1) >= least).nonzero()[0]
        numbers, buckets = sketch.heavy(least)
        assert sorted(numbers) == passing.tolist()
        assert (buckets == code[numbers]).all()


def test_every_three_keys_of_a_small_universe_keep_the_promises():
    """The code is linear, so one of the three may as well be 0."""
    watcher, loose = monitor(0.5, 25), 0
    without_intervals(watcher)
    assert watcher._engine.plan.query.digits == 2
    for second, third in itertools.combinations(range(1, 25), 2):
        counts = dict(zip((0, second, third), [(1, 4, 4), (5, 4, 1)][third % 2], strict=True))
        watcher.update_many(list(counts), list(counts.values()))
        report = watcher.report()
        assert_right(report, counts, 0.5)
        loose += any(hitter.low < hitter.high for hitter in report.hitters)
        watcher.update_many(list(counts), [-count for count in counts.values()])
    assert loose


def test_an_attacker_who_reads_the_state_cannot_lift_a_light_key():
    """All other mass goes to keys that share as many of the victim's buckets as any key can."""
    watcher, victim = monitor(0.1, 2**16), 12345
    without_intervals(watcher).update(victim)
    watcher.report()
    state = unpack("RobustHeavyHitters", watcher.to_bytes())["engine"]["dense"]["tables"]["code"]
    (rows, prime), digits = state["counters"].shape, state["settings"]["digits"]
    code = np.stack([bucket(np.arange(2**16), row, prime, digits) for row in range(rows)], axis=1)
    shared = state["counters"][range(rows), code] > 0
    helpers = [
        int(np.flatnonzero(shared[:, r : r + digits - 1].all(axis=1) & ~shared.all(axis=1))[0])
        for r in range(0, rows, digits - 1)
    ]
    counts = Counter({victim: 1} | dict.fromkeys(helpers, 1000))
    watcher.update_many(helpers, [1000] * len(helpers))
    while victim not in {hitter.key for hitter in watcher.report().hitters}:
        assert_right(watcher.report(), counts, 0.1)
        watcher.update(victim, 20)
        counts[victim] += 20
    assert_right(watcher.report(), counts, 0.1)
    assert 0.05 <= counts[victim] / counts.total() < 0.055


@pytest.mark.parametrize(("threshold", "universe"), [(0.01, 2**32), (0.2, 2**63), (1, 1), (1, 99)])
def test_the_most_heavy_keys_are_all_listed(threshold, universe):
    rng, watcher = random.Random(0), monitor(threshold, universe)
    heavy = [universe - 1, *(rng.randrange(universe) for _ in range(round(1 / threshold) - 2))]
    updates = [(key, 10**6) for key in heavy]
    updates += [(rng.randrange(universe), 1) for _ in range(1000 * (threshold < 1))]
    watcher.update_many(*zip(*updates, strict=True))
    assert_right(watcher.report(), net(updates), threshold)
    assert len(watcher.report().hitters) == len(heavy)


def test_churn_never_ends_the_promise_and_few_keys_are_exact_again():
    rng, watcher, live = random.Random(0), monitor(0.1, 10**6, budget=1, exact_keys=5), []
    for _ in range(200):
        live.append((rng.randrange(10**6), int(rng.paretovariate(0.8))))
        watcher.update(*live[-1])
        if len(live) > 30:
            key, count = live.pop(rng.randrange(30))
            watcher.update(key, -count)
            assert_right(watcher.report(), net(live), 0.1)
    watcher.update_many([key for key, _ in live[5:]], [-count for _, count in live[5:]])
    assert (watcher.report().guarantee, watcher.report().budget_left) == ("exact", 1)
    assert_hitter_promises(watcher.report(), net(live[:5]), 1, 0.1)


def test_dense_shards_keep_the_promises_in_any_order():
    plan = plan_heavy_hitters(0.2, universe=2**20, **OPTIONS)
    updates = [(key, 1) for key in range(140_000)] + [(7, 50_000), (9, 10**6), (9, -(10**6))]
    shards = [summed(plan, updates[start::2]) for start in (0, 1)]
    assert all(shard.is_dense for shard in shards)
    for parts in shards, shards[::-1], [summed(plan, updates)]:
        assert_right(report := report_on(plan, *parts), net(updates), 0.2)
        assert [hitter.key for hitter in report.hitters] == [7]


def test_a_negative_bucket_withdraws_the_label_until_the_counts_are_exact():
    watcher = without_intervals(monitor(0.1, 2**32, exact_keys=1))
    watcher.update_many([1, 2, 3], [500, 20, -1])
    assert (watcher.report().guarantee, watcher.report().budget_left) == ("exhausted", 10_000)
    watcher.update(3)
    assert watcher.report().guarantee == "exhausted"
    watcher.update(2, -20)
    assert watcher.report().guarantee == "exact"
    watcher.update(2, 20)
    assert_right(watcher.report(), {1: 500, 2: 20}, 0.1)


def test_without_the_users_word_a_deletion_that_was_never_inserted_withdraws_the_label():
    """So it is in a window, which may hold the deletion of an earlier window's insertion."""
    plan = replace(plan_heavy_hitters(0.1, universe=2**32, **OPTIONS), deletions="any")
    updates = [(1, 500), *((key, 2) for key in range(10, 30))]
    ticks = [summed(plan, updates), summed(plan, [(1, -100)])]
    assert_right(report_on(plan, *ticks), net([*updates, (1, -100)]), 0.1)
    assert report_on(plan, *ticks, summed(plan, [(7, -1)])).guarantee == "exhausted"


@pytest.mark.parametrize("key_bytes", [15, 40])
@pytest.mark.parametrize("exact_keys", [0, 100])
def test_addresses_come_as_text_or_objects_and_return_as_text(exact_keys, key_bytes):
    watcher = monitor(0.2, "ipv4", exact_keys=exact_keys, key_bytes=key_bytes)
    watcher.update_many(["0.0.0.0", IPv4Address("255.255.255.255"), "10.0.0.7"], [40, 30, 1])
    watcher.update_many(pa.array(["255.255.255.255"]), [20])
    watcher.update(IPv4Address("0.0.0.0"), -5)
    report = watcher.report()
    assert_hitter_promises(report, {"0.0.0.0": 35, "255.255.255.255": 50, "10.0.0.7": 1}, 1, 0.2)
    assert report.bounds(IPv4Address("0.0.0.0")) == report.bounds("0.0.0.0")


def test_addresses_are_parsed_as_the_standard_library_does():
    rng, parts = random.Random(0), ["0", "7", "00", "01", "255", "256", "1000", "", " 1", "1\x01"]
    texts = [".".join(rng.choices(parts, k=rng.choice([3, 4, 4, 5]))) for _ in range(4000)]
    texts += ["1.2.3.4\x01" + "\0" * 7, "1.2.3.4\0", "١.2.3.4", "18446744073709551617.1.1.1"]  # noqa: RUF001

    def number(text):
        try:
            return int(IPv4Address(text))
        except ValueError:
            return -1

    expected = list(map(number, texts))
    assert sum(value >= 0 for value in expected) > 10
    for key_bytes in 15, 31:
        encoded = make_batch(texts, None, KEYRING, key_bytes).encoded
        assert Universe(addresses=True).numbers(encoded).tolist() == expected


@pytest.mark.parametrize(
    ("universe", "key"),
    [(100, key) for key in (100, -1, 2**64, 2.5, "5", b"5", (5,), "long " * 9)]
    + [("ipv4", key) for key in (5, "1.2.3", b"1.2.3.4", "01.2.3.4", IPv6Address("::1"))],
)
def test_a_key_outside_the_universe_is_refused_and_nothing_is_applied(universe, key):
    watcher, good = monitor(0.5, universe), 5.0 if universe == 100 else "1.2.3.4"
    watcher.update(good)
    with pytest.raises(ValueError, match="universe"):
        watcher.update(key)
    with pytest.raises(ValueError, match="universe"):
        watcher.update_many([good, key])
    assert watcher.report().total == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"deletions": "any"}, "needs deletions='matched' and guarantee='proven'"),
        ({"guarantee": "calibrated"}, "needs deletions='matched' and guarantee='proven'"),
        ({"p": 2}, "needs p=1"),
        ({"universe": "ipv6"}, "a whole number or 'ipv4'"),
        ({"universe": 0}, "universe must be from 1"),
        ({"threshold": 1e-5}, "the nearest settings that fit are threshold="),
    ],
)
def test_a_universe_needs_its_other_options(changes, message):
    with pytest.raises(ValueError, match=message):
        br.RobustHeavyHitters(**{"threshold": 0.01, "universe": 2**32} | OPTIONS | changes)


@pytest.mark.parametrize("universe", [1, 2, 1000, 2**16, 2**32, 3**30, 2**63])
@pytest.mark.parametrize("threshold", [1, 0.9, 0.3, 0.07, 0.01, 0.002])
def test_the_shape_is_one_that_the_proof_covers(threshold, universe):
    code = ReedSolomon.for_threshold(Universe(universe), threshold)
    assert all(code.prime % divisor for divisor in range(2, math.isqrt(code.prime) + 1))
    assert code.prime**code.digits >= universe
    assert code.digits <= code.rows <= code.prime
    for total in 1, 7, 100, 10**6, 2**60 - 1:
        least_listed = max(math.ceil(heavy_from(threshold, total)), 1)
        assert least_listed <= math.ceil(Fraction(str(threshold)) * total)
        assert code.least_count(least_listed, total) >= Fraction(str(threshold)) * total / 2
