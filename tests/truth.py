"""Independent truth for the tests: plain Python on a Counter."""

import math
from collections import Counter

import pytest


def net(updates):
    counts = Counter()
    for key, delta in updates:
        counts[key] += delta
    return {key: count for key, count in counts.items() if count}


def lp_norm(counts, p):
    return math.fsum(float(abs(count)) ** p for count in counts.values()) ** (1 / p)


def assert_norm_promises(report, counts, p, error):
    norm = lp_norm(counts, p)
    assert report.total == sum(counts.values())
    assert report.low * (1 - 1e-12) <= norm <= report.high * (1 + 1e-12)
    assert report.low <= report.value <= report.high
    assert report.value == pytest.approx(norm, rel=error)


def assert_hitter_promises(report, counts, p, threshold):
    assert_norm_promises(report, counts, p, error=0.1 if p == 2 else 0.15)
    bar = threshold * lp_norm(counts, p)
    reported = [hitter.key for hitter in report.hitters]
    assert len(set(reported)) == len(reported)
    assert {key for key, count in counts.items() if count and abs(count) >= bar} <= set(reported)
    for hitter in report.hitters:
        assert abs(counts[hitter.key]) >= bar / 2
        assert hitter.low <= counts[hitter.key] <= hitter.high
    for key in [*sorted(counts, key=lambda key: -abs(counts[key]))[:20], "a key never seen"]:
        low, high = report.bounds(key)
        assert low <= counts.get(key, 0) <= high
    others = set(counts) - set(reported)
    assert max((abs(counts[key]) for key in others), default=0) <= report.unlisted
    sizes = [abs(hitter.count) for hitter in report.hitters]
    assert sizes == sorted(sizes, reverse=True)


def force_a_read(monitor):
    """Let a crowd come and go. It leaves the public bounds so wide that the sketch must answer."""
    crowd = range(-20_000, 0)
    for delta in 10**6, -(10**6):
        monitor.update_many(crowd, [delta] * len(crowd))
        monitor.report()
