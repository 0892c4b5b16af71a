"""A limit in counts: `at_least`, and the bounds of one key between reports."""

from collections import Counter
from functools import partial
from ipaddress import IPv4Address

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.planning.planner import plan_heavy_hitters
from tests.robust.deterministic.shards import KEYRING, report_on, summed

HITTERS = partial(br.RobustHeavyHitters, 0.2, budget=20, secret=b"limits")
PLANS = {
    "none": {"deletions": "none"},
    "matched": {"deletions": "matched"},
    "any": {},
    "l2": {"p": 2},
    "proven": {"deletions": "matched", "guarantee": "proven", "budget": 3},
    "universe": {"deletions": "matched", "guarantee": "proven", "universe": 2**32},
}


@pytest.mark.parametrize("name", ["none", "any"])
def test_a_flood_hides_no_key_that_reaches_the_limit(name):
    rng, near = np.random.default_rng(0), np.arange(540, 660)  # Each of these is its own count.
    keys = np.r_[np.zeros(2_000_000, int), 1000 + np.arange(1_000_000), np.repeat(near, near)]
    monitor = HITTERS(at_least=600, **PLANS[name])
    monitor.update_many(rng.permutation(keys))
    report = monitor.report()
    hitters, undecided = ({h.key for h in listed} for listed in (report.hitters, report.undecided))
    assert report.guarantee == "proven"
    assert {0, 659} <= hitters <= {0, *range(600, 660)} <= hitters | undecided
    assert report.unlisted < 600


def test_keys_whose_bounds_straddle_the_limit_are_undecided_and_keep_the_label():
    monitor = HITTERS(at_least=50, deletions="none", exact_keys=0)
    monitor.update_many(range(200))
    monitor.update_many(["sure", "open", "light"], [50, 49, 30])
    report = monitor.report()
    assert (report.guarantee, report.unlisted) == ("proven", monitor.bounds("light")[1])
    assert [[h.key for h in part] for part in (report.hitters, report.undecided)] == [
        ["sure"],
        ["open"],
    ]
    monitor.update_many(range(2000))
    report = monitor.report()
    assert (report.guarantee, report.unlisted >= 50) == ("exhausted", True)
    assert report.bounds("sure")[0] <= 50 <= report.bounds("sure")[1]


def test_a_negative_count_reaches_the_limit_by_its_size():
    monitor = br.RobustHeavyHitters(at_least=5)
    monitor.update_many(["a", "b", "c"], [-7, 5, -4])
    report = br.RobustHeavyHitters.from_bytes(monitor.to_bytes()).report()
    assert ([h.key for h in report.hitters], report.unlisted) == (["a", "b"], 4)


@pytest.mark.parametrize("name", PLANS)
def test_bounds_follow_every_update_and_change_no_report(name):
    rng, counts = np.random.default_rng(1), Counter()
    asked, unasked = (HITTERS(exact_keys=10, **PLANS[name]) for _ in "ab")
    for turn in range(3):
        for key in rng.zipf(1.5, 200).tolist():
            delta = -1 if counts[key] and name != "none" and key % 2 else 1 + key % 3
            counts[key] += delta
            for monitor in asked, unasked:
                monitor.update(key, delta)
            for other in key, 1, 99_999:
                low, high = asked.bounds(other)
                assert low <= counts[other] <= high
                assert turn or low == high
        crowd = np.arange(10**5, 10**5 + 20_000)
        for monitor in asked, unasked:
            monitor.update_many(crowd)
        assert asked.report() == unasked.report()
        assert asked.report().guarantee in ("proven", "calibrated")
    assert asked.bounds(99_999)[1] > 0


def test_bounds_know_a_key_in_every_form_and_refuse_what_is_no_key():
    monitor, long_key = HITTERS(), "a key that is too long to be kept as it is"
    for key in 1, 1.0, True, long_key, long_key, ("a", 2), *range(100, 300):
        monitor.update(key)
    assert [monitor.bounds(key) for key in (1.0, long_key, ("a", 2))] == [(3, 3), (2, 2), (1, 1)]
    with pytest.raises(TypeError, match="is a list"):
        monitor.bounds([1])
    addresses = HITTERS(**PLANS["universe"] | {"universe": "ipv4"})
    addresses.update(IPv4Address("192.0.2.7"))
    assert addresses.bounds("192.0.2.7") == addresses.bounds(IPv4Address("192.0.2.7")) == (1, 1)
    assert monitor.report().total == 206


@pytest.mark.parametrize(
    ("options", "message"),
    [({"at_least": 0}, "at_least must be from 1"), ({"at_least": 5, "top": 3}, "only one of them")],
)
def test_a_bad_limit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        br.RobustHeavyHitters(**options)


def test_shards_that_have_gone_dense_last_as_long_as_the_plan_says():
    """Each spill has one update that is nearly as large as the 8,192 that stay listed."""
    plan = plan_heavy_hitters(0.5, at_least=2000, exact_keys=16, budget=1)
    shard = summed(plan, [(key, 1000) for key in range(8192)])
    for key in range(-5, 0):
        shard.add(plan.make_batch([key], [999], KEYRING), plan, KEYRING)
        shard.make_dense(plan, KEYRING)
    report = report_on(plan, shard)
    assert (report.guarantee, report.unlisted) == ("proven", 1000)
