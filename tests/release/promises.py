"""The truth, by a Counter, and what every release promises of a report."""

import math
from collections import Counter

import pytest

import beam_robust as br

SECRET = b"the secret of the first release"


def net(*batches):
    counts = Counter()
    for batch in batches:
        for key, delta in batch:
            counts[key] += delta
    return {key: count for key, count in counts.items() if count}


def feed(monitor, updates):
    monitor.update_many([key for key, _ in updates], [delta for _, delta in updates])
    return monitor


def check(report, counts, kind, options, labels):
    """Hold a report of the class `kind`, made with `options`, to the true counts."""
    assert report.guarantee in labels.split()
    assert report.total == sum(counts.values())
    if report.guarantee == "exhausted":
        return
    threshold = options.get("threshold", 0.01 if "top" in options else None)
    p = options.get("p", 1 if threshold else 2)
    truth = math.fsum(abs(count) ** p for count in counts.values()) ** (1 / p)
    if "Distinct" in kind or "Recover" in kind:
        truth = len(counts)
    assert report.low * (1 - 1e-9) <= truth <= report.high * (1 + 1e-9)
    if report.guarantee == "exact":
        assert (report.low, report.value, report.high) == pytest.approx((truth,) * 3)
    elif not threshold:
        assert report.value == pytest.approx(truth, rel=options.get("error", 0.1))
    elif report.guarantee == "calibrated":
        assert report.value == pytest.approx(truth, rel=0.1 if p == 2 else 0.15)
    if "top" in options:
        _check_top(report, counts, options["top"])
    elif threshold or "Recover" in kind:
        _check_hitters(report, counts, (threshold or 0) * truth, options.get("key_bytes", 15))
    else:
        assert report.hitters == []


def _check_top(report, counts, top):
    largest = sorted(counts, key=lambda key: -abs(counts[key]))[:top]
    assert [hitter.key for hitter in report.hitters] == largest
    assert all(hitter.low <= counts[hitter.key] <= hitter.high for hitter in report.hitters)


def _check_hitters(report, counts, heavy, key_bytes):
    long_keys = {
        br.fingerprint(key, secret=SECRET, key_bytes=key_bytes): key
        for key in counts
        if isinstance(key, str)
    }
    listed = {long_keys.get(hitter.key, hitter.key): hitter for hitter in report.hitters}
    assert len(listed) == len(report.hitters)
    assert {key for key, count in counts.items() if abs(count) >= heavy} <= set(listed)
    for key, hitter in listed.items():
        assert abs(counts[key]) >= heavy / 2
        assert hitter.low <= counts[key] <= hitter.high
        assert report.guarantee != "exact" or hitter.low == hitter.count == hitter.high
    sizes = [abs(hitter.count) for hitter in report.hitters]
    assert sizes == sorted(sizes, reverse=True)
