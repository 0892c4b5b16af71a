import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

import beam_robust as br
from beam_robust.robust.monitoring import queues, times
from beam_robust.robust.timeline.scope import Scope
from tests.robust.test_deletions import PLANS
from tests.robust.test_guard import in_a_fork
from tests.truth import assert_hitter_promises, net

RECENT = partial(br.RobustHeavyHitters, top=100, window=60, slide=5)
HASHED = {name: make for name, (make, _) in PLANS.items() if "matched" not in name}
HASHED = {name: make for name, make in HASHED.items() if make()._engine.plan.hides_hashes}
HASHED |= {
    "any_hitters": partial(HASHED["none_l2_hitters"], p=1, deletions="any"),
    "any_proven_hitters": partial(PLANS["matched_proven_hitters"][0], threshold=0.6),
    "any_l1": partial(HASHED["none_l2"], p=1, deletions="any"),
    "any_distinct": partial(HASHED["none_distinct"], deletions="any"),
    "any_proven_distinct": partial(HASHED["none_distinct"], deletions="any", guarantee="proven"),
}


@pytest.mark.parametrize("deletions", ["none", "any"])
@pytest.mark.parametrize(("window", "slide"), [(60, 5), (10, 5), (5, None)])
def test_every_call_sees_the_unfinished_slide_and_the_whole_ones_before(window, slide, deletions):
    monitor, rng = RECENT(window=window, slide=slide, deletions=deletions), np.random.default_rng(0)
    counted, late, now = [], 0, 1000.0
    for turn in range(300):
        now += float(rng.choice([0, 0.25, 4, 70], p=[0.4, 0.4, 0.19, 0.01]))
        start, key = now // 5 * 5 + 5 - window, f"client {rng.integers(9)}" * (1 + turn % 2)
        time, delta = now - int(rng.choice([0, 0, 0, 7, 58, 61])), int(rng.choice([1, 1, 3]))
        if turn % 3:
            monitor.update(key, time=now)
            monitor.update(key, delta, time)
        else:
            monitor.bounds(key, time=now)
            monitor.update_many([key, key], [1, delta], time=[now, time])
        counted += [(now, key, 1), (time, key, delta)]
        late += time < start
        counts = net((key, delta) for time, key, delta in counted if time >= start)
        assert monitor.bounds(key, time=now) == (counts[key],) * 2
        if turn % 10 == 0:
            monitor = br.RobustHeavyHitters.from_bytes(monitor.to_bytes())
            report = monitor.report(time=now)
            assert {hitter.key: hitter.count for hitter in report.hitters} == counts
            assert (report.time, report.window_start, monitor.late) == (now, start, late)
    assert late > 0
    assert monitor.report(time=now + window).hitters == []


def test_a_flood_leaves_with_its_panes_and_memory_stays_flat():
    monitor = br.RobustHeavyHitters(0.02, deletions="none", exact_keys=200, window=8, slide=1)
    rng, panes, sizes = np.random.default_rng(0), [], []
    for second in range(48):
        panes.append([*rng.integers(100, 10**9, 1000).tolist(), *[second // 10] * 150])
        monitor.update_many(panes[-1], time=second)
        report, counts = monitor.report(time=second), net((k, 1) for p in panes[-8:] for k in p)
        assert report.guarantee == "proven"
        assert_hitter_promises(report, counts, 1, 0.02)
        low, high = monitor.bounds(0, time=second)
        assert low <= counts.get(0, 0) <= high <= low + 0.01 * report.total
        sizes.append(monitor.nbytes)
    assert max(sizes[32:]) <= 1.1 * max(sizes[:16])


def test_the_machines_clock_slides_the_window_and_may_be_set_back(monkeypatch):
    monitor, now = RECENT(), 1000.0
    monkeypatch.setattr(queues, "machine_time", lambda: now)
    monkeypatch.setattr(times, "machine_time", lambda: now)
    for now, count in (1000, 3), (1059, 6), (900, 9), (1060, 9), (1115, 6):  # noqa: B007
        for _ in range(3):
            monitor.update("a")
        assert monitor.bounds("a") == (count, count)
    assert (monitor.late, monitor.report().window_start) == (0, 1060)


def test_threads_that_slide_leave_each_update_in_its_own_pane():
    monitor = RECENT(window=400, slide=1, deletions="none")

    def work(_):
        for turn in range(900):
            monitor.update(turn // 30, time=turn // 30)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(work, range(3)))
    finally:
        sys.setswitchinterval(interval)
    for first in range(30):
        hitters = monitor.report(time=first + 399).hitters
        assert {h.key: h.count for h in hitters} == dict.fromkeys(range(first, 30), 90)


def test_times_come_in_the_usual_forms():
    noon, monitor = datetime(2024, 1, 1, 12, tzinfo=UTC), RECENT(window=timedelta(minutes=1))
    seconds = noon.timestamp()
    monitor.update("a", time=noon)
    monitor.update("a", time=np.datetime64("2024-01-01T12:00"))
    for column in [noon], pa.array([noon]), np.array([seconds], np.int64), iter([seconds]):
        monitor.update_many(["a"], time=column)
    assert monitor.bounds("a", time=seconds + 59) == (6, 6)
    assert br.to_table([monitor.report(time=noon)])["window_start"][0].as_py() == noon
    assert monitor.bounds("a", time=seconds + 60) == (0, 0)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m: m.update("a", time=1.7e12), "not milliseconds"),
        (lambda m: m.update("a", time=float("nan")), "nan"),
        (lambda m: m.update("a", time="noon"), "'noon' is neither"),
        (lambda m: m.update(None, time=500), "None"),
        (lambda m: m.update("a", 2**60 - 1, time=110), "limit"),
        (lambda m: m.report(time=datetime(2024, 1, 1)), "no zone"),
        (lambda m: m.bounds("a", time=True), "True is neither"),
        (lambda m: m.update_many(["a", "b"], time=[500]), "2 keys, 1 times"),
        (lambda m: m.update_many(["a", "b"], time=[500, None]), "None is neither"),
        (lambda m: m.update_many(["a", "b"], time=[500, 1e15]), "not milliseconds"),
        (lambda m: RECENT(window=None), "needs the length of the window"),
        (lambda m: RECENT(slide=7), "whole number of slide=7"),
        (lambda m: RECENT(slide=0.001), "2,000 slides"),
        (lambda m: RECENT(window="1m"), "window='1m' is not a duration"),
        (lambda m: br.RobustLpNorm().update("a", time=5), "give it a window="),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, cause):
    (monitor := RECENT()).update("a", time=100)
    before = monitor.to_bytes()
    with pytest.raises((TypeError, ValueError, OverflowError), match=cause):
        call(monitor)
    assert monitor.to_bytes() == before


def test_the_limit_on_counts_is_for_one_window():
    monitor = RECENT()
    for minute in range(3):
        monitor.update("a", 2**60 - 1, time=60 * minute)
    assert monitor.report(time=120).total == 2**60 - 1


def test_a_matched_deletion_may_outlive_its_insertion():
    monitor = br.RobustLpNorm(1, deletions="matched", window=60)
    monitor.update_many(["a", "a", "b"], [5, -5, 6], time=[0, 61, 62])
    assert monitor.report(time=62).value == 11


@pytest.mark.parametrize("shares_hashes", [False, True])
def test_keys_that_one_window_misses_are_counted_once_their_pane_has_left(
    shares_hashes, monkeypatch
):
    if shares_hashes:  # The same attack must work then, or this test would show nothing.
        monkeypatch.setattr(Scope, "to_bytes", lambda scope: b"")
    monitor, crowd = HASHED["none_distinct"](error=0.5, window=3, slide=1), np.arange(-50_000, 0)
    monitor.update_many(crowd, -crowd, time=0)
    missed, value = [], monitor.report(time=0).value
    for first in range(0, 20_000, 50):
        monitor.update_many(keys := range(first, first + 50), time=0)
        before, value = value, monitor.report(time=0).value
        missed += keys if value == before else []
    assert len(missed) > 5000
    monitor.update_many(crowd, -crowd, time=3)
    monitor.update_many(np.setdiff1d(range(20_000), missed), time=3)
    alone = monitor.report(time=3).value
    monitor.update_many(missed, time=3)
    assert (monitor.report(time=3).value == alone) == shares_hashes


@pytest.mark.parametrize("name", HASHED)
def test_nothing_that_a_pane_showed_or_spent_outlives_it(name):
    """Every window has new hashes, and ends as it would have without the attack."""
    attacked, spared = (HASHED[name](window=2, slide=1, exact_keys=10) for _ in range(2))
    hashes = set()
    for second in range(3):
        if second == 0:
            for turn in range(1, 4):
                attacked.update_many(range(40 * turn), [9**turn] * 40 * turn, time=0)
                attacked.report(time=0)
        for monitor in (attacked, spared) if second else ():
            monitor.update_many(range(100), time=second)
        attacked.report(time=second)
        assert attacked._engine.is_dense
        hashes.add(attacked._engine._hasher.seed.tobytes())
    assert len(hashes) == 3
    assert attacked.report(time=2) == spared.report(time=2)
    assert attacked._engine.to_bytes() == spared._engine.to_bytes()


def test_forks_hash_apart_in_later_windows_too():
    monitor = br.RobustDistinctCount(0.3, deletions="none", exact_keys=10, window=3, slide=1)
    monitor.update_many(range(5), time=0)

    def hashes():
        monitor.update_many(range(1000), time=1)
        assert monitor.report(time=2).guarantee == "proven"
        return monitor._engine._hasher.check

    assert len({in_a_fork(hashes), in_a_fork(hashes), hashes()}) == 3
