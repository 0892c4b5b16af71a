"""Monitors and summaries that past releases stored open, and go on keeping their promises."""

import pytest

import beam_robust as br
from beam_robust import storage
from tests.release.cases import LONG, SKETCHED, flat, read, summarise, undo
from tests.release.promises import SECRET, check, feed, net
from tests.release.releases import MONITORS, SUMMARIES

DENSE_SUMMARIES = [name for name in SUMMARIES if name.startswith("1/dense")]
SMALL_SUMMARIES = [name for name in SUMMARIES if name.endswith("small")]


def state(kind, name):
    return bytes.fromhex(read(kind, name)["state"])


def play_future(monitor, case, budget_left, store_again=False):
    counts = net(*case.past, case.pending)
    for batch, labels in case.future:
        if store_again:
            monitor = type(monitor).from_bytes(monitor.to_bytes(), SECRET)
        report, counts = feed(monitor, batch).report(), net(counts.items(), batch)
        check(report, counts, case.kind, case.options, labels)
        assert budget_left - 1 <= report.budget_left <= budget_left
        budget_left = report.budget_left


@pytest.mark.parametrize("name", MONITORS)
def test_a_stored_monitor_goes_on(name):
    case = MONITORS[name]
    monitor = case.named().from_bytes(state("monitor", name), SECRET)
    play_future(monitor, case, read("monitor", name)["budget_left"])


@pytest.mark.parametrize(
    "name",
    [
        *(
            f"1/{name}"
            for name in (
                "hitters_1_dense",
                "hitters_2_returned",
                "norm_2_dense",
                "distinct_dense",
                "overspent",
            )
        ),
        *(
            f"2/{name}"
            for name in (
                "hitters_1_any",
                "hitters_1_matched",
                "hitters_1_none",
                "distinct_none",
                "universe",
            )
        ),
    ],
)
def test_a_stored_monitor_can_be_stored_again(name):
    case = MONITORS[name]
    monitor = case.named().from_bytes(state("monitor", name), SECRET)
    play_future(monitor, case, read("monitor", name)["budget_left"], store_again=True)


@pytest.mark.parametrize(
    "name", ["1/hitters_1_exact", "1/hitters_default", "1/hitters_1_returned", "2/hitters_default"]
)
def test_a_long_key_keeps_its_spelling(name):
    report = br.RobustHeavyHitters.from_bytes(state("monitor", name), SECRET).report()
    assert report.hitters[0] == br.Hitter(LONG, 1000, 1000, 1000)


@pytest.mark.parametrize(("reads", "label"), [(64, "calibrated"), (65, "exhausted")])
def test_tables_that_may_have_been_probed_without_limit_lose_their_label(monkeypatch, reads, label):
    with monkeypatch.context() as patch:  # The stored tree as it is, with other reads.
        patch.setattr(storage, "migrate", lambda *_: None)
        patch.setattr(storage, "VERSION", 2)
        tree = storage.unpack("RobustHeavyHitters", state("monitor", "2/hitters_1_any"))
        tree["engine"]["reads"], tree["engine"]["plan"]["budget"] = reads, 1000
        stored = storage.pack("RobustHeavyHitters", tree)
    assert br.RobustHeavyHitters.from_bytes(stored, SECRET).report().guarantee == label


def test_stored_state_needs_its_secret_and_all_its_bytes():
    stored = state("monitor", "1/norm_2_dense")
    for data, secret in (stored, b"another secret"), (stored[:-1], SECRET):
        with pytest.raises(br.StoredStateError):
            br.RobustLpNorm.from_bytes(data, secret)


@pytest.mark.parametrize("name", SUMMARIES)
def test_a_fresh_monitor_takes_a_stored_summary(name):
    case = SUMMARIES[name]
    monitor = case.named()(**case.options, secret=SECRET)
    monitor.fold(state("summary", name))
    play_future(monitor, case, case.options.get("budget", 10_000))


@pytest.mark.parametrize("name", DENSE_SUMMARIES)
def test_a_monitor_without_tables_takes_a_dense_summary_and_keeps_its_counts(name):
    case = SUMMARIES[name]._replace(past=[[("earlier", 10**5), ("pending", 1)]])
    monitor = case.named()(**case.options, secret=SECRET)
    monitor.update("earlier", 10**5)
    assert monitor.report().guarantee == "exact"
    monitor.update("pending")
    monitor.fold(state("summary", name))
    play_future(monitor, case._replace(future=case.future[:1]), 8)


@pytest.mark.parametrize("name", SMALL_SUMMARIES)
def test_a_monitor_with_tables_takes_a_stored_list(name):
    case = SUMMARIES[name]
    monitor = case.named()(**case.options, secret=SECRET)
    assert feed(monitor, flat(100, 1)).report().guarantee in SKETCHED.split()
    monitor.fold(state("summary", name))
    check(monitor.report(), net(flat(100, 1), case.pending), case.kind, case.options, SKETCHED)


@pytest.mark.parametrize("name", ["hitters_2", "norm_2", "distinct"])
def test_a_stored_monitor_takes_summaries_of_then_and_of_today(name):
    case, old = MONITORS[f"1/{name}_dense"], SUMMARIES[f"1/dense_{name}"]
    monitor = case.named().from_bytes(state("monitor", f"1/{name}_dense"), SECRET)
    monitor.fold(state("summary", f"1/dense_{name}"))
    monitor.fold(summarise(monitor, undo(old.pending)))
    monitor.fold(summarise(case.named()(**case.options, secret=SECRET), [(1, 1)]))
    counts = net(*case.past, case.pending, [(1, 1)])
    check(monitor.report(), counts, case.kind, case.options, "calibrated")
    assert feed(monitor, undo(counts.items())).report().value == 0


@pytest.mark.parametrize("name", ["1/listed_norm_2_small", "1/dense_norm_2"])
def test_a_stored_summary_is_refused_by_another_question(name):
    options = SUMMARIES[name].options
    for monitor in (
        br.RobustDistinctCount(**options, secret=SECRET),
        br.RobustLpNorm(**options, p=1.5, secret=SECRET),
    ):
        with pytest.raises(ValueError):
            monitor.fold(state("summary", name))
        assert monitor.report().value == 0


def test_stored_tables_are_refused_under_another_secret():
    monitor = br.RobustLpNorm(**SUMMARIES["1/dense_norm_2"].options, secret=b"another secret")
    with pytest.raises(ValueError):
        monitor.fold(state("summary", "1/dense_norm_2"))
    assert monitor.report().value == 0
