"""Inputs that have broken other sketch libraries, in both regimes."""

import copy
import pickle
import subprocess
import sys
from functools import partial

import mmh3
import numpy as np
import pyarrow as pa
import pytest

import beam_robust as br
from tests.truth import force_a_read

SECRET = b"a secret that must never be shown"
BACKGROUND = np.arange(1000, 1200)
COLLIDING = [
    bytes.fromhex("616e206f7264696e617279206b65792c203332206279746573206c6f6e672e2e"),
    bytes.fromhex("c10e1e9116d8be36a3521274ba37fdcc20333220e52ba6e273206c6f6e672e2e"),
]


def fresh(secret=SECRET):
    return br.RobustHeavyHitters(0.2, exact_keys=16, budget=100, secret=secret)


@pytest.fixture(params=["exact", "calibrated"])
def label(request):
    return request.param


@pytest.fixture
def monitor(label):
    monitor = fresh()
    if label == "calibrated":
        monitor.update_many(BACKGROUND)
        force_a_read(monitor)
    assert monitor.report().guarantee == label
    return monitor


def settled_counts(monitor, label):
    """The hitters once the background is gone: in the dense regime they come from the tables."""
    assert monitor.report().guarantee == label
    if label == "calibrated":
        monitor.update_many(BACKGROUND, -np.ones(len(BACKGROUND)))
    report = monitor.report()
    assert report.guarantee == "exact"
    return [(hitter.key, hitter.count) for hitter in report.hitters]


@pytest.mark.parametrize(
    ("inserted", "deleted"), [("a", "a"), (1, np.int32(1)), (1, 1.0), (1, True), (0.0, -0.0)]
)
def test_deleting_an_equal_key_leaves_nothing(monitor, label, inserted, deleted):
    monitor.update(inserted, 5)
    monitor.report()
    monitor.update(deleted, -5)
    assert settled_counts(monitor, label) == []
    assert monitor.report().value == 0


def test_a_negative_count_is_valid(monitor, label):
    monitor.update("a", -3)
    assert settled_counts(monitor, label) == [("a", -3)]
    assert (monitor.report().value, monitor.report().total) == (3, -3)


def test_a_number_its_text_and_its_bytes_are_three_keys(monitor, label):
    monitor.update_many([1, "1", b"1"], [9000, 6000, 5000])
    assert [hitter.key for hitter in monitor.report().hitters] == [1, "1", b"1"]
    assert settled_counts(monitor, label) == [(1, 9000), ("1", 6000), (b"1", 5000)]


def test_keys_that_collide_under_murmur_are_two_keys(monitor, label):
    assert mmh3.hash128(COLLIDING[0], 7) == mmh3.hash128(COLLIDING[1], 7)
    monitor.update_many(COLLIDING, [1000, -1000])
    assert {hitter.key for hitter in monitor.report().hitters} == set(COLLIDING)
    assert dict(settled_counts(monitor, label)) == dict(zip(COLLIDING, [1000, -1000], strict=True))


@pytest.mark.parametrize(
    ("key", "delta", "named"),
    [
        (None, 1, "None"),
        (float("nan"), 1, "nan"),
        ("k" * 9000, 1, "8,192"),
        ("a", 2.5, "2.5"),
        ("a", None, "None"),
        ("a", "x", "'x'"),
        ("a", 2**63 - 1, "limit"),
        ("a", 2**60 - 1, "limit"),
    ],
)
def test_a_bad_update_is_named_and_changes_nothing(monitor, key, delta, named):
    monitor.update("queued", 2)
    before = monitor.to_bytes()
    with pytest.raises((TypeError, ValueError, OverflowError), match=named):
        monitor.update(key, delta)
    with pytest.raises((TypeError, ValueError, OverflowError), match=named):
        monitor.update_many(["good", key], [1, delta])
    assert monitor.to_bytes() == before


def test_counts_never_wrap(monitor):
    monitor.update("a", 2**59)
    with pytest.raises(OverflowError, match=r"2\*\*60 - 1"):
        monitor.update_many(["a"] * 32, [2**59] * 32)
    with pytest.raises(OverflowError, match=r"2\*\*60 - 1"):
        monitor.update("a", 2**59)
    (hitter,) = monitor.report().hitters
    assert hitter.low <= 2**59 <= hitter.high


def test_the_total_stays_within_the_limit_though_the_l2_norm_has_room():
    monitor = br.RobustLpNorm(exact_keys=10, secret=b"total")
    with pytest.raises(OverflowError, match=r"2\*\*60 - 1"):
        for start in range(0, 10_000, 1000):
            monitor.update_many(range(start, start + 1000), [2**47] * 1000)
            monitor.report()
    assert (monitor.report().total, monitor.report().guarantee) == (8000 * 2**47, "calibrated")


def test_huge_keys_can_come_and_go_for_ever(monitor, label):
    for _ in range(40):
        for sign in 1, -1:
            monitor.update("a", sign * 10**17)
            monitor.report()
    assert settled_counts(monitor, label) == []


def test_reports_hold_plain_python_values(monitor):
    monitor.update_many(pa.array([7]), np.array([10**6], np.int32))
    report = monitor.report()
    (hitter,) = report.hitters
    assert {type(number) for number in (report.value, report.low, report.high)} == {float}
    whole = report.total, report.budget_left, hitter.key, hitter.count, hitter.low, hitter.high
    assert {type(number) for number in whole} == {int}


def test_changing_a_report_does_not_change_the_next(monitor):
    monitor.update("a", 10**6)
    monitor.report().hitters.clear()
    assert len(monitor.report().hitters) == 1


def test_stored_state_opens_only_under_its_secret_and_class(monitor):
    with pytest.raises(ValueError, match="different secret"):
        br.RobustHeavyHitters.from_bytes(monitor.to_bytes(), secret=b"another")
    with pytest.raises(ValueError, match="not a 'RobustLpNorm'"):
        br.RobustLpNorm.from_bytes(monitor.to_bytes(), secret=SECRET)


def test_neither_the_secret_nor_a_seed_is_stored_shown_or_pickled(monitor):
    keyring = monitor._keyring
    seeds = SECRET, keyring.fingerprint_seed.tobytes(), keyring.hasher().seed.tobytes()
    shown = monitor.to_bytes() + repr([monitor, vars(monitor), monitor.report()]).encode()
    assert not any(seed in shown for seed in seeds)
    for duplicate in pickle.dumps, copy.copy:
        with pytest.raises(TypeError, match="to_bytes"):
            duplicate(monitor)


@pytest.mark.parametrize("guarantee", ["calibrated", "proven"])
@pytest.mark.parametrize("exact_keys", [1000, 1])
def test_a_key_exactly_at_the_threshold_is_listed(exact_keys, guarantee):
    options = {"exact_keys": exact_keys, "guarantee": guarantee, "budget": 1}
    monitor = br.RobustHeavyHitters(0.28, max_memory=2**40, **options)
    monitor.update_many(["a", "b"], [7, 18])  # In floats, 0.28 * 25 is above 7.
    report = monitor.report()
    assert report.guarantee == ("exact" if exact_keys > 1 else "proven")
    assert [hitter.key for hitter in report.hitters] == ["b", "a"]


def test_a_set_of_keys_cannot_be_paired_with_deltas():
    with pytest.raises(TypeError, match="no order"):
        br.RobustLpNorm().update_many({"a", "b"}, [1, 100])


def test_monitors_do_not_import_beam():
    program = (
        "import sys, beam_robust as br; br.RobustLpNorm(); print('apache_beam' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_long_keys_that_tie_are_listed_alike_under_every_secret():
    paths = [f"/account/orders/{number}" for number in range(10, 40)]
    for secret in b"one", b"another":
        monitor = br.RobustHeavyHitters(top=5, secret=secret)
        monitor.update_many([*paths[::-1], "/short", paths[20]])
        assert [hitter.key for hitter in monitor.report().hitters] == [
            paths[20],
            "/short",
            *paths[:3],
        ]


@pytest.mark.parametrize(
    "monitor",
    [
        partial(br.RobustLpNorm, 2, 0.3, budget=10),
        partial(br.RobustLpNorm, 1, deletions="matched"),
        partial(br.RobustDistinctCount, 0.3, budget=10),
        partial(br.RobustHeavyHitters, 0.3, budget=10, deletions="matched"),
    ],
)
def test_an_update_that_fills_the_limit_can_be_undone_and_the_room_comes_back(monitor):
    monitor, huge = monitor(), 2**60 - 1 - 40_000
    monitor.update_many(range(40_000))
    for key in "ab":
        monitor.update(key, huge)
        assert monitor.report().total == 2**60 - 1
        monitor = type(monitor).from_bytes(monitor.to_bytes())
        with pytest.raises(OverflowError):
            monitor.update(key, 1)
        monitor.update(key, -1)
        monitor.update(key, 1 - huge)
        assert monitor.report().total == 40_000


@pytest.mark.parametrize("count", [2**53 + 1, 2**53 + 3])
@pytest.mark.parametrize("exact_keys", [0, 1])
@pytest.mark.parametrize(("p", "deletions"), [(1, "none"), (1, "any"), (2, "any")])
def test_bounds_round_outwards(p, deletions, exact_keys, count):
    options = {"p": p, "deletions": deletions, "exact_keys": exact_keys, "budget": 10}
    for monitor in br.RobustLpNorm(error=0.5, **options), br.RobustHeavyHitters(0.9, **options):
        monitor.update("a", count)
        assert monitor.report().low < count < monitor.report().high < count * (1 + 1e-9)
