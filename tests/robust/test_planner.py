import re
from functools import partial

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.planning.planner import plan_heavy_hitters, plan_norm
from tests.truth import force_a_read


@pytest.mark.parametrize(
    ("plan", "narrow", "wide"),
    [
        (lambda: plan_norm(2, 0.1), 9, 16),
        (lambda: plan_norm(1, 0.1), 42, 80),
        (lambda: plan_heavy_hitters(0.05, 2), 45, 81),
        (lambda: plan_heavy_hitters(0.001, 1), 58, 110),
    ],
)
def test_default_plans_stay_within_their_stated_size(plan, narrow, wide):
    """In MB, with counters of 32 bits and of 64."""
    saved = sum(sketch.wide_nbytes - sketch.nbytes for sketch in plan().sketches().values())
    assert plan().nbytes - saved <= narrow * 10**6
    assert plan().nbytes <= wide * 10**6


@pytest.mark.parametrize("make", [br.RobustLpNorm, partial(br.RobustHeavyHitters, 0.2, 2)])
def test_state_stops_growing_and_stays_within_the_plan(make):
    sizes = []
    for keys in 40_000, 400_000:
        monitor = make(secret=b"test")
        monitor.update_many(np.arange(keys), np.arange(keys) % 1000 + 1)
        force_a_read(monitor)
        assert monitor.report().guarantee == "calibrated"
        assert monitor.nbytes <= monitor._engine.plan.nbytes
        assert len(monitor.to_bytes()) < 1.01 * monitor.nbytes
        sizes.append(monitor.nbytes)
    assert sizes[1] < 1.1 * sizes[0]


def test_a_stream_of_a_hundred_keys_stays_small():
    monitor = br.RobustHeavyHitters(0.001)
    for number in range(20_000):
        monitor.update(f"a rather long key, number {number % 100}")
    assert monitor.nbytes < 100_000


def test_a_plan_that_is_too_large_names_settings_that_do_fit():
    with pytest.raises(ValueError, match="max_memory=3,000,000") as refusal:
        br.RobustLpNorm(2, 0.1, max_memory=3_000_000)
    settings = re.findall(r"(error|budget)=([\d.]*\d)", str(refusal.value))
    assert [name for name, _ in settings] == ["error", "budget"]
    for name, value in settings:
        assert plan_norm(2, **{name: float(value)}, max_memory=3_000_000).nbytes <= 3_000_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0.5}, r"p must be in \[1, 2\], not 0.5"),
        ({"p": "2"}, "p must be a number"),
        ({"error": 0}, r"error must be in \(0, 1\)"),
        ({"error": float("nan")}, "not nan"),
        ({"error": 1e-300}, "more than any table can hold"),
        ({"budget": 0}, "budget must be from 1"),
        ({"exact_keys": 2.5}, "exact_keys must be a whole number"),
        ({"key_bytes": 1000}, "key_bytes must be from 1 to 255"),
        ({"guarantee": "exact"}, "'calibrated' or 'proven'"),
        ({"secret": b""}, "secret is empty"),
        ({"secret": 12345}, "secret must be bytes, not int$"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        br.RobustLpNorm(**options)
