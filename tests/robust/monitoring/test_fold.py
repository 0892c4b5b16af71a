from collections import Counter
from functools import partial

import numpy as np
import pytest

import beam_robust as br
from tests.robust.test_guard import in_a_fork
from tests.truth import assert_hitter_promises

HITTERS = partial(br.RobustHeavyHitters, 0.02, deletions="none")
DISTINCT = partial(br.RobustDistinctCount, 0.2, deletions="none", exact_keys=10)
WINDOWS = [{}, {"window": 60, "slide": 5}, {"window": 10, "slide": 5}, {"window": 5}]
EACH_WINDOW = pytest.mark.parametrize("window", WINDOWS, ids=str)


def at(window, time):
    return {"time": time} if window else {}


def fed(monitor, keys, **time):
    monitor.update_many(keys, **time)
    return monitor


@EACH_WINDOW
@pytest.mark.parametrize(("exact_keys", "label"), [(None, "exact"), (20, "proven")])
def test_four_workers_fold_into_the_true_counts_under_four_secrets(window, exact_keys, label):
    rng, make = np.random.default_rng(0), partial(HITTERS, exact_keys=exact_keys, **window)
    keys = np.array([f"2001:db8:85a3::8a2e:370:{n}" for n in rng.zipf(1.2, 20_000) % 3000])
    times, worker = np.sort(rng.uniform(0, 104, len(keys))), np.arange(len(keys)) % 4
    sent = times < np.array([90, 104, 101, 40])[worker]  # Their clocks stop at different times.
    total = make()
    for number, secret in enumerate([None, None, b"named", b"another"]):
        rows = sent & (worker == number)
        part = fed(make(secret=secret), keys[rows], **at(window, times[rows]))
        before = part.to_bytes()
        total.fold(before if number % 2 else part)
        assert part.to_bytes() == before
    for now in (104, 107, 140) if window else (104,):
        report = total.report(**at(window, now))
        counts = Counter(keys[sent & (times >= (report.window_start or 0))].tolist())
        assert report.window_start == (now // 5 * 5 + 5 - window["window"] if window else None)
        assert report.guarantee == (label if len(counts) > 20 else "exact")
        assert_hitter_promises(report, counts, 1, 0.02)


@EACH_WINDOW
def test_updates_that_are_here_already_are_refused(window):
    part, other, total = (HITTERS(**window) for _ in range(3))
    part.update("a", **at(window, 100))
    stored = part.to_bytes()
    total.fold(part)
    other.fold(part)
    part.update("b", **at(window, 101))
    total = br.RobustHeavyHitters.from_bytes(total.to_bytes())
    before = total.to_bytes()
    for repeat in part, stored, other, total, br.RobustHeavyHitters.from_bytes(stored):
        with pytest.raises(ValueError, match="folded before"):
            total.fold(repeat)
    assert total.to_bytes() == before
    total.fold(fed(HITTERS(**window), ["a"], **at(window, 100)))  # The same counts, of others.
    assert total.bounds("a", **at(window, 101)) == (2, 2)


def test_a_part_folds_again_once_its_updates_have_left():
    part, total = HITTERS(window=60, slide=5), HITTERS(window=60, slide=5)
    for minute in range(3):
        part.update("a", minute + 1, time=60 * minute)
        total.fold(part)
        assert total.report(time=60 * minute).total == minute + 1
    assert len(total.to_bytes()) < 1.2 * len(part.to_bytes())


@pytest.mark.parametrize("counted_before", [False, True])
def test_forks_fold_together_unless_they_share_updates(counted_before):
    monitor, total = HITTERS(), HITTERS()
    monitor.report()
    if counted_before:
        monitor.update("before")

    def work():
        monitor.update("a")
        return monitor.to_bytes()

    total.fold(in_a_fork(work))
    if counted_before:
        with pytest.raises(ValueError, match="forks"):
            total.fold(in_a_fork(work))
    else:
        total.fold(in_a_fork(work))
        assert total.bounds("a") == (2, 2)


@EACH_WINDOW
@pytest.mark.parametrize("size", [3000, 70_000])
def test_hashed_parts_fold_under_one_secret_until_they_answer(window, size):
    make, now = partial(DISTINCT, secret=b"shared", **window), at(window, 100)
    keys = np.arange(2 * size)
    first, second = fed(make(), keys[:size], **now), fed(make(), keys[size // 2 :], **now)
    total, whole = make(), fed(make(), np.concatenate([keys[:size], keys[size // 2 :]]), **now)
    total.fold(first)
    before = total.to_bytes()
    stored = second.to_bytes()
    second.report(**now)
    for part, cause in [
        (second, "answered"),
        (second.to_bytes(), "answered"),
        (fed(make(secret=b"another"), keys, **now), "another secret"),
        (fed(make(secret=None), keys, **now), "another secret"),
    ]:
        with pytest.raises(ValueError, match=cause):
            total.fold(part)
    assert total.to_bytes() == before
    total.fold(stored)
    for time in 100, 105, 155:
        assert total.report(**at(window, time)).value == whole.report(**at(window, time)).value
        assert total.report(**at(window, time)).guarantee != "exhausted"


def test_totals_fold_under_any_secret():
    total, *parts = (br.RobustLpNorm(1, deletions="none", window=60, slide=5) for _ in range(3))
    for time, part in zip([0, 30], parts, strict=True):
        total.fold(fed(part, [f"a key that is longer than most, {n}" for n in range(9)], time=time))
    assert [total.report(time=time).value for time in (59, 60, 90)] == [18, 9, 0]


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (lambda: br.RobustDistinctCount(0.3, deletions="none"), "other settings"),
        (lambda: DISTINCT(window=60), "another window or slide"),
        (lambda: HITTERS(), "is a 'RobustHeavyHitters'"),
        (lambda: fed(DISTINCT(), ["a long key, whose original is not kept"]), "key_bytes"),
        (lambda: DISTINCT().to_bytes()[:-1], "cut short"),
        (lambda: DISTINCT().report(), "monitor or bytes, not a Report"),
    ],
)
def test_an_unsuitable_part_is_named_and_changes_nothing(part, cause):
    before = (total := fed(DISTINCT(), ["a"])).to_bytes()
    with pytest.raises((TypeError, ValueError), match=cause):
        total.fold(part())
    assert total.to_bytes() == before
