"""Independent truth for the tests: plain Python on a Counter."""

import math
from collections import Counter
from ipaddress import ip_network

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


def assert_network_promises(report, counts, threshold, at_least=None):
    """For the default lengths, from the counts of addresses."""
    whole, total = Counter(), sum(counts.values())
    for address, count in counts.items():
        host = ip_network(address)
        for length in (8, 16, 24, 32) if host.version == 4 else (32, 48, 56, 64, 128):
            whole[host.supernet(new_prefix=length)] += count
    listed = {ip_network(hitter.key) for hitter in report.hitters}
    undecided = {ip_network(hitter.key) for hitter in report.undecided}
    assert report.total == report.value == total
    for hitter in report.hitters + report.undecided:
        assert hitter.low <= whole[ip_network(hitter.key)] <= hitter.high
    heavy = at_least or threshold * total
    for network, count in whole.items():
        if count > report.unlisted or network in listed:
            inner = [n for n in listed - {network} if n.version == network.version]
            inner = [n for n in inner if n.subnet_of(network)]
            outermost = [n for n in inner if sum(map(n.subnet_of, inner)) == 1]
            count -= sum(whole[n] for n in outermost)
        if network in listed:
            assert count >= (at_least or heavy / 2)
        elif network not in undecided:
            assert count <= report.unlisted < heavy


def assert_spreader_promises(report, counts, threshold, top=None, at_least=None):
    """From each key's number of distinct items."""
    pairs, shown = sum(counts.values()), {h.key: h for h in report.hitters + report.undecided}
    assert report.low <= pairs <= report.high
    assert all(hitter.low <= counts[key] <= hitter.high for key, hitter in shown.items())
    assert all(count <= report.unlisted for key, count in counts.items() if key not in shown)
    if top is None:
        heavy = at_least or threshold * pairs
        assert all(key in shown for key, count in counts.items() if count >= heavy)
        assert all(counts[hitter.key] >= (at_least or heavy / 2) for hitter in report.hitters)
