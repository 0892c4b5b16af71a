"""What `deletions` changes for every question: labels, refusals, and bounds on any key."""

import lzma
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning import planner
from tests.robust.deterministic.shards import KEYRING, report_on, summed
from tests.truth import assert_hitter_promises, assert_norm_promises, net

FOLDER = Path(__file__).with_name("samples")
SECRET = b"shards"
SMALL = {"exact_keys": 10, "budget": 20, "secret": SECRET}
NONE, MATCHED, PROVEN = {"deletions": "none"}, {"deletions": "matched"}, {"guarantee": "proven"}
HITTERS = partial(br.RobustHeavyHitters, threshold=0.2, **SMALL)
NORM = partial(br.RobustLpNorm, error=0.3, **SMALL)
DISTINCT = partial(br.RobustDistinctCount, error=0.3, **SMALL)
# Each plan, with its label once it has read its sketch.
PLANS = {
    "none_hitters": (partial(HITTERS, **NONE), "proven"),
    "none_l2_hitters": (partial(HITTERS, p=2, **NONE), "calibrated"),
    "none_l1": (partial(NORM, p=1, **NONE), "proven"),
    "none_l2": (partial(NORM, p=2, **NONE), "calibrated"),
    "none_proven_l2": (partial(NORM, p=2, **NONE, **PROVEN), "proven"),
    "none_distinct": (partial(DISTINCT, **NONE), "proven"),
    "matched_hitters": (partial(HITTERS, **MATCHED), "calibrated"),
    "matched_proven_hitters": (partial(HITTERS, **MATCHED, **PROVEN, budget=3), "proven"),
    "matched_universe": (partial(HITTERS, **MATCHED, **PROVEN, universe=10**6), "proven"),
    "matched_l1": (partial(NORM, p=1, **MATCHED), "proven"),
    "matched_l2": (partial(NORM, p=2, **MATCHED), "calibrated"),
    "matched_distinct": (partial(DISTINCT, **MATCHED), "calibrated"),
}
LISTING = {name: make for name, (make, _) in PLANS.items() if make.func is br.RobustHeavyHitters}
LISTING |= {"any": HITTERS, "any_l2": partial(HITTERS, p=2)}
PAST = [(1, 4000), (2, 2500), (3, 300), *((key, 3) for key in range(100, 1300))]
FUTURE = [(4, 30_000), *((key, 1) for key in range(1000, 3000))]


def feed(monitor, updates):
    monitor.update_many(*zip(*updates, strict=True))
    return monitor.report()


def assert_right(name, report, updates):
    (make, label), counts = PLANS[name], net(updates)
    p = make.keywords.get("p", 1)
    assert report.guarantee in (label, "proven")
    if name in LISTING:
        assert_hitter_promises(report, counts, p, 0.2)
    elif make.func is br.RobustLpNorm:
        assert_norm_promises(report, counts, p, 0.3 if p > 1 else 0)
    else:
        assert report.low <= len(counts) <= report.high
        assert report.value == pytest.approx(len(counts), rel=0.3)


def fresh_samples():
    for name, (make, _) in PLANS.items():
        feed(monitor := make(), PAST)
        monitor.update(5)
        yield name, monitor.to_bytes()
        plan = monitor._engine.plan
        if not plan.query.needs_netting or name in (
            "none_l2",
            "matched_universe",
        ):
            if not (accumulator := summed(plan, PAST)).is_dense:
                accumulator.add(plan.make_batch(range(10**4, 10**5), None, KEYRING), plan, KEYRING)
            yield f"{name}_summary", accumulator.to_summary(plan)


def sample(name):
    return lzma.decompress((FOLDER / f"{name}.v2.xz").read_bytes())


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_keeps_its_promises_fresh_and_from_stored_bytes(name):
    make = PLANS[name][0]
    assert_right(name, feed(fresh := make(), [*PAST, (5, 1)]), [*PAST, (5, 1)])
    for monitor in fresh, make.func.from_bytes(sample(name), SECRET):
        assert_right(name, feed(monitor, FUTURE), [*PAST, (5, 1), *FUTURE])
        assert make.func.from_bytes(monitor.to_bytes(), SECRET).report() == monitor.report()
        assert monitor.nbytes <= monitor._engine.plan.nbytes
        if not monitor._engine.plan.needs_budget:
            assert monitor.report().budget_left == 20


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*_summary.v2.xz")), ids=lambda path: path.name)
def test_a_stored_dense_summary_folds(path):
    name = path.name.removesuffix("_summary.v2.xz")
    monitor = PLANS[name][0]()
    monitor.fold(sample(f"{name}_summary"))
    more = [(key, 1) for key in range(10**4, 10**5)] * monitor._engine.plan.query.needs_netting
    assert_right(name, feed(monitor, FUTURE), [*PAST, *more, *FUTURE])


@pytest.mark.parametrize("top", [None, 2, 50])
@pytest.mark.parametrize("updates", [PAST[:5], PAST], ids=["exact", "dense"])
@pytest.mark.parametrize("name", LISTING)
def test_bounds_enclose_listed_unlisted_and_unseen_keys(name, updates, top):
    monitor, counts = LISTING[name](top=top), net([*updates, (2, 900), (3, 5)])
    feed(monitor, updates)
    report = feed(monitor, [(2, 900), (3, 5)])
    assert (report.guarantee == "exact") == (len(updates) == 5)
    assert [hitter.key for hitter in report.hitters[:2]] == [1, 2]
    assert len(report.hitters) <= (top or 2)
    for key in [1, 2, 3, 100, 101, 1299, 777_777]:
        low, high = report.bounds(key)
        assert low <= counts.get(key, 0) <= high
    assert report.unlisted < 0.2 * report.value
    assert (report.bounds(777_777)[0] == 0) == (not name.startswith("any") or not report.unlisted)


@pytest.mark.parametrize("name", [name for name in PLANS if name.startswith("none")])
def test_none_refuses_a_negative_delta_and_applies_nothing(name):
    monitor, message = PLANS[name][0](), "delta -1 for key 7 is negative.*deletions='matched'"
    for total in 5, 10:
        monitor.update(7, 5)
        with pytest.raises(ValueError, match=message):
            monitor.update(7, -1)
        with pytest.raises(ValueError, match=message):
            monitor.update_many([7, 7], np.array([3, -1]))  # Even though it would net to 2.
        assert monitor.report().total == total


@pytest.mark.parametrize("name", [name for name in PLANS if name.startswith("matched")])
def test_a_negative_count_once_seen_withdraws_the_label_until_exact_counts_are_free_of_any(name):
    monitor = PLANS[name][0]()
    before = feed(monitor, PAST)
    report = feed(monitor, [(9, -20_000)])
    assert (report.guarantee, report.budget_left) == ("exhausted", before.budget_left)
    monitor = type(monitor).from_bytes(monitor.to_bytes(), SECRET)
    assert feed(monitor, [(8, 20_000)]).guarantee == "exhausted"
    if name != "matched_l1":  # A total alone never knows the counts.
        undone = [(9, 20_000), (8, -20_000), *((key, -delta) for key, delta in PAST)]
        assert feed(monitor, undone).guarantee == "exact"
        assert_right(name, feed(monitor, PAST), PAST)


@pytest.mark.parametrize("mended", [False, True])
def test_a_negative_count_in_an_exact_report_is_remembered_in_the_sketch(mended):
    monitor = HITTERS(**MATCHED)
    assert feed(monitor, [(-1, -5), (-2, -5)]).guarantee == "exact"
    report = feed(monitor, [(-1, 5), (-2, 5 * mended), *((key, 9) for key in range(30_000))])
    assert (report.guarantee == "exhausted") != mended


@pytest.mark.parametrize("name", ["matched_hitters", "matched_proven_hitters", "matched_universe"])
def test_matched_sees_a_listed_key_below_zero_although_the_total_is_large(name):
    feed(monitor := PLANS[name][0](), PAST)
    assert feed(monitor, [(2, -3000)]).guarantee == "exhausted"


@pytest.mark.parametrize("name", ["matched_hitters", "matched_universe", "matched_l2"])
def test_exact_reports_are_right_even_where_deletions_are_not_matched(name):
    monitor, counts = PLANS[name][0](), {1: 50, 2: -70, 3: -1}
    feed(monitor, PAST)
    report = feed(monitor, [*((key, -delta) for key, delta in PAST), *counts.items()])
    assert report.guarantee == "exact"
    if name in LISTING:
        assert_hitter_promises(report, counts, 1, 0.2)
    else:
        assert_norm_promises(report, counts, 2, 1e-12)


@pytest.mark.parametrize("deletions", ["none", "matched"])
def test_the_l1_norm_is_the_total_and_always_proven(deletions):
    monitor = br.RobustLpNorm(1, deletions=deletions)
    for updates, total in ([(1, 4)], 4), (PAST, 10_404):
        report = feed(monitor, updates)
        assert (report.guarantee, report.low, report.high) == ("proven", total, total)
    assert monitor.nbytes < 1000


def test_without_a_recovery_table_different_counts_still_get_different_noise():
    plan = planner.plan_norm(2, 0.3, deletions="none", exact_keys=0)
    assert "recovery" not in plan.parts()
    checksums = set()
    for updates in PAST, PAST[::-1], PAST[1:]:
        (engine := Engine(plan, KEYRING)).fold(summed(plan, updates))
        checksums.add(engine._regime._gate._checksum())
    assert len(checksums) == 2


@pytest.mark.parametrize("guarantee", ["calibrated", "proven"])
@pytest.mark.parametrize(
    "make",
    [
        partial(planner.plan_heavy_hitters, 0.2),
        planner.plan_distinct,
    ],
)
def test_a_plan_with_a_proof_says_so_whichever_guarantee_was_asked_for(make, guarantee):
    plan = make(deletions="none", guarantee=guarantee, exact_keys=10)
    assert not plan.needs_budget
    assert report_on(plan, summed(plan, PAST[:10])).guarantee == "exact"
    assert report_on(plan, summed(plan, PAST[:11])).guarantee == "proven"


@pytest.mark.parametrize("name", ["none_hitters", "none_l1", "matched_l1", "matched_universe"])
def test_a_deterministic_plan_forgets_without_a_trace(name):
    plan = PLANS[name][0]()._engine.plan
    (engine := Engine(plan, KEYRING)).fold(summed(plan, PAST))
    engine.report()
    assert not engine.forget_counts()
    assert engine.report() == Engine(plan, KEYRING).report()


def test_a_summary_for_other_deletions_is_refused():
    plan = HITTERS()._engine.plan
    with pytest.raises(ValueError, match="different kind or settings"):
        HITTERS(**NONE).fold(summed(plan, [(1, -5)]).to_summary(plan))


if __name__ == "__main__":  # Writes the samples that are missing. Never rewrite one.
    for name, stored in fresh_samples():
        if not (path := FOLDER / f"{name}.v2.xz").exists():
            path.write_bytes(lzma.compress(stored))
