"""Every report of the dense regime keeps its promises on streams that insert and delete."""

from collections import Counter
from itertools import chain

import numpy as np
import pytest

import beam_robust as br
from tests.truth import assert_hitter_promises, assert_norm_promises

SMALL = {"exact_keys": 64, "budget": 200, "secret": b"promises"}
ESTIMATED = "proven", "calibrated"  # Before the first look at a sketch, and after.


def feed(monitor, counts, keys, deltas):
    monitor.update_many(keys, deltas)
    for key, delta in zip(list(keys), list(deltas), strict=True):
        counts[key] += int(delta)
    return monitor.report()


def stormy_ticks(counts, seed):
    """Skewed and flat traffic, huge keys that come and go, and deletions of the largest keys."""
    rng = np.random.default_rng(seed)
    yield range(500), [1] * 500
    for tick in range(30):
        if tick % 5 == 0:
            yield rng.integers(0, 20_000, 10_000).tolist(), rng.choice([1, 1, -1], 10_000)
        elif tick % 5 == 1:
            yield (rng.zipf(1.3, 3000) + 50 * tick).tolist(), [1] * 3000
        elif tick % 5 == 2:
            yield (
                [-1 - key for key in range(tick // 5 + 1)],
                [(-10) ** (tick // 2)] * (tick // 5 + 1),
            )
        elif tick % 5 == 3:
            keys = sorted(counts, key=lambda key: -abs(counts[key]))[:7]
            yield keys, [-counts[key] for key in keys]
        else:
            yield list(counts), [-(count // 3) for count in counts.values()]


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("error", [0.1, 0.25])
def test_the_norm_keeps_its_promises(p, error):
    monitor, counts = br.RobustLpNorm(p, error, **SMALL), Counter()
    for keys, deltas in chain(stormy_ticks(counts, seed=1), stormy_ticks(counts, seed=2)):
        report = feed(monitor, counts, keys, deltas)
        assert report.guarantee in ESTIMATED
        assert_norm_promises(report, counts, p, error)
    assert report.guarantee == "calibrated"
    assert report.budget_left <= 195


@pytest.mark.parametrize(("p", "threshold"), [(1, 0.005), (1.5, 0.05), (2, 0.1)])
def test_heavy_hitters_keep_their_promises(p, threshold):
    monitor, counts, estimated = br.RobustHeavyHitters(threshold, p, **SMALL), Counter(), 0
    for keys, deltas in stormy_ticks(counts, seed=2):
        report = feed(monitor, counts, keys, deltas)
        assert report.guarantee in ESTIMATED
        assert_hitter_promises(report, counts, p, threshold)
        estimated += sum(hitter.low < hitter.high for hitter in report.hitters)
    assert (report.guarantee, estimated > 20) == ("calibrated", True)


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("exact_keys", [0, 3])
def test_tiny_dense_streams_keep_their_promises(p, exact_keys):
    options = {**SMALL, "exact_keys": exact_keys, "budget": 400}
    norm, hitters = br.RobustLpNorm(p, 0.2, **options), br.RobustHeavyHitters(0.25, p, **options)
    rng, counts = np.random.default_rng(3), Counter()
    for _ in range(150):
        key = int(rng.integers(6))
        delta = int(rng.choice([-counts[key], -counts[key], 1, -1, 40]))
        norm.update(key, delta)
        report = feed(hitters, counts, [key], [delta])
        live = sum(map(bool, counts.values()))
        assert report.guarantee in (["exact"] if live <= exact_keys else ESTIMATED)
        assert_hitter_promises(report, counts, p, 0.25)
        assert_norm_promises(norm.report(), counts, p, 0.2)


def test_a_million_keys_deleted_down_to_a_thousand_are_exact_again():
    monitor = br.RobustHeavyHitters(0.0009, secret=b"million")
    keys = np.char.mod("k%d", np.arange(1_000_000))
    monitor.update_many(keys)
    assert monitor.report().guarantee == "proven"
    monitor.update_many(keys[1000:], -np.ones(999_000))
    report = monitor.report()
    assert (report.guarantee, report.value) == ("exact", 1000)
    assert {hitter.key: hitter.count for hitter in report.hitters} == dict.fromkeys(keys[:1000], 1)
    assert monitor.nbytes < 200_000


def buried(key, p, **options):
    """`key` is one among many larger keys, and heavy only once those are deleted."""
    monitor, counts = br.RobustHeavyHitters(0.1, p, **SMALL, **options), Counter()
    crowd = [f"a crowd of long keys {number}" for number in range(20_000)]
    feed(monitor, counts, range(3000), [1] * 3000)
    report = feed(monitor, counts, [key, *crowd], [1000] + [5000] * len(crowd))
    assert report.hitters == []
    report = feed(monitor, counts, crowd, [-5000] * len(crowd))
    assert report.guarantee == "calibrated"
    (hitter,) = report.hitters
    assert hitter.low <= 1000 <= hitter.high
    return monitor, hitter.key


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("key", ["255.255.255.255", -(2**63), b"\0" * 15])
def test_a_key_made_heavy_by_deleting_others_is_named(key, p):
    assert buried(key, p)[1] == key


def test_a_buried_long_key_comes_back_as_its_fingerprint_unless_key_bytes_covers_it():
    key = "2001:db8:85a3::8a2e:370:7334"
    monitor, reported = buried(key, 1)
    assert isinstance(reported, br.Fingerprint)
    assert reported == monitor.fingerprint(key) == br.fingerprint(key, secret=SMALL["secret"])
    assert buried(key, 1, key_bytes=len(key))[1] == key


def test_a_long_key_that_grows_slowly_among_larger_updates_is_named():
    monitor, counts, key = br.RobustHeavyHitters(0.2, 2, **SMALL), Counter(), "slow and long" * 3
    crowd = []
    for tick in range(40):
        gone, crowd = crowd, [f"a passing long key {tick} {number}" for number in range(3000)]
        report = feed(monitor, counts, [key, *crowd, *gone], [1] + [2] * 3000 + [-2] * len(gone))
        assert_hitter_promises(report, counts, 2, 0.2)
    assert ([hitter.key for hitter in report.hitters], report.guarantee) == ([key], "calibrated")


def test_one_long_call_leaves_the_state_that_many_short_ones_do():
    rng = np.random.default_rng(0)
    keys, deltas = rng.integers(0, 10**6, 600_000), rng.choice([1, 2, -1], 600_000)
    at_once, in_parts = (br.RobustHeavyHitters(0.2, **SMALL) for _ in range(2))
    at_once.update_many(keys, deltas)
    for start in range(0, len(keys), 5000):
        in_parts.update_many(keys[start : start + 5000], deltas[start : start + 5000])
    assert at_once.nbytes == in_parts.nbytes
    assert at_once.report().guarantee == in_parts.report().guarantee == "calibrated"
    # Apart from the random marks by which `fold` knows each monitor.
    assert at_once._engine.to_bytes() == in_parts._engine.to_bytes()
