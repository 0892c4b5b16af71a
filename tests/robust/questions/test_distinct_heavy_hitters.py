import math
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import beam_robust as br
from beam_robust.robust.deterministic.spreaders import SpreadersQuery, _error_with, count_bounds
from beam_robust.sketches.pair_sample import PairSample
from tests.truth import assert_spreader_promises

LONG = "a client whose name is far too long for an encoded key"


def visits(seed, size):
    rng = np.random.default_rng(seed)
    clients = np.char.add("client ", (rng.zipf(1.5, size) % 5000).astype(str)).tolist()
    clients = [LONG if client == "client 2" else client for client in clients]
    return clients, rng.integers(0, size, size)


@pytest.mark.parametrize("options", [{}, {"top": 5}, {"at_least": 9000}])
def test_every_report_keeps_its_promise_through_storage(options):
    monitor = br.RobustDistinctHeavyHitters(0.04, exact_keys=100, secret=b"pairs", **options)
    pairs, labels = set(), []
    for size in 80, 5000, 300_000:
        clients, pages = visits(size, size)
        for _ in range(2):
            monitor.update_many(pa.array(clients), items=pages)
        pairs |= set(zip(clients, pages.tolist(), strict=True))
        monitor = br.RobustDistinctHeavyHitters.from_bytes(monitor.to_bytes(), b"pairs")
        report = monitor.report()
        labels.append(report.guarantee)
        assert_spreader_promises(report, Counter(key for key, _ in pairs), 0.04, **options)
    assert labels == ["exact", "proven", "proven"]
    assert report.hitters[1].key == LONG and report.hitters[1].low < report.hitters[1].high


def test_parts_fold_into_the_sample_of_the_whole():
    clients, pages = visits(0, 150_000)
    whole, total, *parts = (br.RobustDistinctHeavyHitters(0.04, secret=b"s") for _ in range(5))
    whole.update_many(clients, items=pages)
    for n, part in enumerate(parts):
        part.update_many(clients[n::3], items=pages[n::3])
        total.fold(part)
    assert total.report() == whole.report() and whole.report().guarantee == "proven"
    with pytest.raises(ValueError, match="have answered"):
        br.RobustDistinctHeavyHitters(0.04, secret=b"s").fold(whole)


def test_exact_parts_fold_under_any_secret_and_windows_forget():
    total, *parts = (br.RobustDistinctHeavyHitters(top=1, window=60, slide=5) for _ in range(3))
    for part, time in zip(parts, (0, 30), strict=True):
        part.update_many([LONG] * 2, items=["/" * 100, time], time=time)
        total.fold(part)
    assert [total.report(time=time).bounds(LONG) for time in (40, 70)] == [(3, 3), (2, 2)]


@pytest.mark.parametrize("exact_keys", [0, 100])
def test_keys_of_every_kind_come_back_and_pairs_never_run_together(exact_keys):
    keys = ["ab", "a", b"a", 7, 2.5, ("a", 1), "", "x" * 8, "x" * 15, LONG]
    monitor = br.RobustDistinctHeavyHitters(top=20, exact_keys=exact_keys)
    for number, key in enumerate(keys):
        for item in ["c", "bc", "", 0, (1, 2), b"", LONG, 1.5, "y" * 8, -1][: number + 1]:
            monitor.update(key, item=item)
    report = monitor.report()
    assert report.guarantee == ("exact" if exact_keys else "proven")
    assert [(h.key, h.low, h.high) for h in report.hitters[::-1]] == [
        (key, n + 1, n + 1) for n, key in enumerate(keys)
    ]


def test_bad_input_is_refused():
    monitor = br.RobustDistinctHeavyHitters(top=1)
    with pytest.raises(ValueError, match="differ in length"):
        monitor.update_many(["a"], items=[])
    with pytest.raises(ValueError, match="None"):
        monitor.update_many(pa.array(["a", "b"]), items=pa.array([1, None]))
    with pytest.raises(ValueError, match="taken back"):
        br.RobustDistinctHeavyHitters(top=1, deletions="matched")
    assert monitor.report().total == 0


@pytest.mark.parametrize("seen", [0, 1, 40, 2621])
def test_the_bounds_leave_binomial_tails_as_small_as_the_proof_needs(seen):
    rate, k = 0.01, 2**18
    [low], [high] = count_bounds(np.array([seen]), rate, k)

    def chance(trials, hits):
        ways = math.lgamma(trials + 1) - math.lgamma(hits + 1) - math.lgamma(trials - hits + 1)
        return math.exp(ways + hits * math.log(rate) + (trials - hits) * math.log1p(-rate))

    allowed = 2.0**-31 / (2 * 2**48 * 4096 * k)
    assert allowed / 1000 < sum(chance(high + 1, n) for n in range(seen + 1)) <= allowed
    assert sum(chance(low - 1, n) for n in range(seen, low)) <= allowed


@pytest.mark.parametrize("threshold", [1, 0.1, 2400 / 2**16, 0.01, 2400 / 2**18, 2400 / 2**24])
def test_a_key_that_may_reach_the_threshold_surely_has_half_of_it(threshold):
    k = SpreadersQuery.for_threshold(threshold).k
    error, pairs = _error_with(k), 1e9
    for rate in k / pairs, k / pairs / 2 ** (1 / 64):
        lows, highs = count_bounds(np.arange(0, min(int(2 * threshold * k), k), 7), rate, k)
        listed = highs >= threshold * pairs / (1 + error)
        assert listed.any() and (lows[listed] >= threshold * pairs / (1 - error) / 2).all()


def test_pairs_of_two_keys_that_share_a_hash_are_each_kept_once():
    sample = PairSample(10, 2, 1)
    sample._add(np.array([[5, 1, 0], [5, 2, 0], [5, 1, 0], [3, 1, 0], [5, 2, 0]], np.uint64))
    assert sample.counters.tolist() == [[3, 1, 0], [5, 1, 0], [5, 2, 0]]
