"""An engine hands out its counts, and another one folds them."""

import numpy as np
import pytest

from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.engine.pending import Pending
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from beam_robust.updates.keyring import Keyring
from tests.truth import assert_hitter_promises, net

WHOLE = Keyring(b"whole")


def counted(plan, updates, keyring, scope=b""):
    part = Pending(Engine(plan, keyring, scope))
    keys, deltas = zip(*updates, strict=True)
    part.add(plan.make_batch(keys, deltas, keyring), sum(map(abs, deltas)))
    return part


def stream(seed, length):
    numbers = np.random.default_rng(seed).zipf(1.3, length).tolist()
    return [(f"{'a long key ' * (number % 3)}{number}", 1) for number in numbers]


@pytest.mark.parametrize(("length", "label"), [(10, "exact"), (3000, "proven")])
def test_lists_and_intervals_fold_under_any_secret_scope_and_size(length, label):
    whole, updates = Engine(plan_heavy_hitters(0.05, deletions="none", exact_keys=50), WHOLE), []
    for number in range(4):
        plan = plan_heavy_hitters(0.05, deletions="none", exact_keys=60 * number + 10)
        updates += (more := stream(number, length))
        part = counted(plan, more, Keyring(), b"pane %d" % number)
        before = part.engine.to_bytes()
        whole.fold(part.to_accumulator().under(WHOLE, b""))
        assert part.engine.to_bytes() == before
    assert whole.report().guarantee == label
    assert_hitter_promises(whole.report(), net(updates), 1, 0.05)
    for key, count in net(updates).items():
        low, high = whole.bounds(whole.plan.encode_one(key, WHOLE))
        assert low <= count <= high


def test_totals_fold_under_any_secret():
    whole = Engine(plan := plan_norm(1, deletions="matched"), WHOLE)
    for updates in stream(0, 100), [("a long key without its original", -30), ("b", -1)]:
        whole.fold(counted(plan, updates, Keyring()).to_accumulator().under(WHOLE, b""))
    assert (whole.report().value, whole.report().guarantee) == (69, "proven")


def test_fingerprints_without_their_originals_do_not_change_secret():
    part = counted(plan_distinct(), stream(0, 10), Keyring()).to_accumulator()
    with pytest.raises(ValueError, match="one named secret"):
        part.under(WHOLE, b"")


@pytest.mark.parametrize(
    "plan",
    [plan_distinct(0.3, deletions="none", exact_keys=9), plan_norm(2, 0.3, exact_keys=9)],
    ids=["bottom-k", "calibrated"],
)
def test_hashed_tables_fold_under_their_own_secret_until_they_have_answered(plan):
    parts = [counted(plan, [(key, 1) for key in range(n, 80_000, 2)], WHOLE) for n in (0, 1)]
    whole = Engine(plan, WHOLE)
    for part in parts:
        whole.fold(part.to_accumulator().under(WHOLE, b""))
    truth = 80_000 ** (0.5 if plan.needs_budget else 1)
    assert whole.report().low <= truth <= whole.report().high < 2 * whole.report().low
    with pytest.raises(ValueError, match="one named secret"):
        parts[0].to_accumulator().under(Keyring(), b"")
    parts[0].report()
    with pytest.raises(ValueError, match="have answered"):
        Engine.from_bytes(parts[0].engine.to_bytes(), WHOLE).to_accumulator()


def test_a_fold_that_shrinks_counts_at_the_limit_is_applied_whole():
    plan = plan_norm(2, 0.5, budget=1)
    full = [(key, 2**46 - 1) for key in range(2**14)]  # Each is too small to be netted in a sketch.
    whole, part = counted(plan, full, WHOLE), counted(plan, [(0, -(2**45)), (-1, 1)], WHOLE)
    whole.report()
    (dense := part.to_accumulator()).make_dense(plan, WHOLE)
    whole.fold(dense)
    assert whole.report().total == 2**60 - 2**14 - 2**45 + 1
