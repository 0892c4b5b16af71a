"""Every plan, through every kind of transform, against a Counter."""

import random
from collections import Counter
from ipaddress import IPv4Address

import apache_beam as beam
import pyarrow as pa
import pytest

import beam_robust as br
from beam_robust.transforms.streaming import changelog
from tests.transforms.harness import SECRET, Watermark, counts_of, run, run_stream, timed
from tests.transforms.streaming.stages import Stages

SMALL = {"exact_keys": 64, "budget": 10, "secret": SECRET}
UNIVERSE = {"deletions": "matched", "guarantee": "proven", "threshold": 0.1}
# The query, its options, and the label that it has earned by the second tick.
PLANS = {
    "hitters none": ("HeavyHitters", {"threshold": 0.1, "deletions": "none"}, "proven"),
    "hitters matched": ("HeavyHitters", {"threshold": 0.1, "deletions": "matched"}, "proven"),
    "top none": ("HeavyHitters", {"top": 2, "threshold": 0.05, "deletions": "none"}, "proven"),
    "top any": ("HeavyHitters", {"top": 2, "threshold": 0.05}, "proven"),
    "universe": ("HeavyHitters", {"universe": 2**20, **UNIVERSE}, "proven"),
    "distinct none": ("DistinctCount", {"error": 0.2, "deletions": "none"}, "proven"),
    "distinct matched": ("DistinctCount", {"error": 0.2, "deletions": "matched"}, "calibrated"),
    "L1 matched": ("LpNorm", {"p": 1, "deletions": "matched"}, "proven"),
    "L2 none": ("LpNorm", {"p": 2, "deletions": "none"}, "proven"),
}
HEAVY = [7, 8, 9]


def ticks_of_updates(options):
    """Two ticks. Where deletions are allowed, the second removes a heavy key and many others."""
    crowd = [(key, 1) for key in random.Random(3).sample(range(100, 2**20), 9000)]
    first = [*crowd[:6000], (7, 4000), (8, 3000), (9, 2000)]
    undone = [] if options.get("deletions") == "none" else [*crowd[:1000], (8, 3000)]
    return [first, [*crowd[6000:], (9, 500), *((key, -delta) for key, delta in undone)]]


def as_table(updates, **more):
    keys, deltas = zip(*updates, strict=True)
    return pa.table({"key": keys, "delta": deltas, **more})


def check(reports, ticks, name):
    query, options, label = PLANS[name]
    counts = Counter()
    for report, updates in zip(reports, ticks, strict=True):
        for key, delta in updates:
            counts[key] += delta
        live = +counts
        assert report.guarantee == (label if report is reports[-1] else "proven")
        assert report.total == live.total()
        p = options.get("p", 1)
        norm = sum(count**p for count in live.values()) ** (1 / p)
        assert report.low <= (len(live) if query == "DistinctCount" else norm) <= report.high
        if query != "HeavyHitters":
            assert report.high <= 2 * report.low
            continue
        listed = [hitter.key for hitter in report.hitters]
        heavy = [key for key, count in live.most_common(3) if count >= 0.1 * norm]
        assert listed == heavy[: options.get("top")]
        for key in (*HEAVY, *list(counts)[::50], 0):
            low, high = report.bounds(key)
            assert low <= counts[key] <= high


@pytest.mark.parametrize("name", PLANS)
def test_bounded_input_in_several_shards(name):
    query, options, _ = PLANS[name]
    ticks = ticks_of_updates(options)
    events = [(time, as_table(tick[n::2])) for time, tick in enumerate(ticks) for n in range(2)]
    transform = getattr(br, query).Globally(every=1, shards=3, **options, **SMALL)
    check(run(timed(events), transform).reports, ticks, name)


@pytest.mark.parametrize(
    "name", ["top none", "hitters matched", "universe", "distinct none", "L1 matched"]
)
def test_unbounded_input_by_stream(name):
    query, options, _ = PLANS[name]
    ticks = ticks_of_updates(options)
    first, second = (as_table(tick, site=["s"] * len(tick)) for tick in ticks)
    events = [(0, first), (0, {"key": 7, "site": "other"}), Watermark(1), (1, second), Watermark(2)]
    transform = getattr(br, query).PerKey(by="site", every=1, shards=2, **options, **SMALL)
    reports = run_stream(events, transform).reports
    check([report for stream, report in reports if stream == "s"], ticks, name)
    assert [report.total for stream, report in reports if stream == "other"] == [1]


def streamed_in_bundles(name, bundles):
    """Each tick's updates are shuffled, and cut into so many bundles."""
    query, options, _ = PLANS[name]
    stages = Stages(getattr(br, query).Globally(every=1, shards=2, **options, **SMALL))
    first, second = ticks_of_updates(options)
    for time, tick in enumerate([first, second, first[:300], first[-300:]]):
        updates = random.Random(bundles).sample(tick, len(tick))
        for start in range(bundles):
            stages.send([as_table(updates[start::bundles])])
        yield from (report for _, report in stages.advance(time + 1))


@pytest.mark.parametrize("name", PLANS)
def test_a_retried_tick_gives_the_same_report(name, monkeypatch):
    first = list(streamed_in_bundles(name, 1))
    monkeypatch.setattr(changelog.cache, "take", lambda stamp: None)  # Always a new worker.
    assert list(streamed_in_bundles(name, 1)) == first
    replayed = list(streamed_in_bundles(name, 7))
    if name in ("hitters none", "top none"):  # Their estimates depend on the order.
        check(replayed[:2], ticks_of_updates(PLANS[name][1]), name)
    else:
        assert replayed == first


@pytest.mark.parametrize("name", PLANS)
def test_summaries_that_a_monitor_folds(name):
    query, options, _ = PLANS[name]
    monitor = getattr(br, f"Robust{query}")(**options, **SMALL)
    combine, reports = br.SummaryCombineFn(monitor, SECRET), []
    combine.setup()
    coder = combine.get_accumulator_coder()
    for tick in (ticks := ticks_of_updates(options)):
        parts = [tick[::2], [as_table(tick[1::2])]]
        sums = [combine.add_inputs(combine.create_accumulator(), part) for part in parts]
        merged = combine.merge_accumulators(coder.decode(coder.encode(part)) for part in sums)
        monitor.fold(combine.extract_output(merged))
        reports.append(monitor.report())
    check(reports, ticks, name)


CANCELLED = [
    ("a", 5),
    ("a", -5),
    beam.Row(delta=-1, key="a"),
    pa.table({"key": ["a", "a"], "delta": [2, -2]}),
]


@pytest.mark.parametrize("bounded", [True, False])
def test_a_negative_delta_under_none_is_set_aside_before_any_netting(bounded):
    query = br.HeavyHitters.Globally(top=5, deletions="none", every=1).with_side_outputs()
    events = [*((0, element) for element in CANCELLED), Watermark(1)]
    result = run(timed(events), query) if bounded else run_stream(events, query)
    assert counts_of(result.reports[0]) == {"a": 7}
    refused = [("a", -5), beam.Row(delta=-1, key="a"), {"key": "a", "delta": -2}]
    assert sorted(repr(letter.element) for letter in result.refused) == sorted(map(repr, refused))
    assert all("deletions" in letter.reason for letter in result.refused)


def test_a_negative_delta_under_none_fails_the_job():
    with pytest.raises(Exception, match=r"-5.*deletions"):
        run(CANCELLED[:2], br.DistinctCount.Globally(deletions="none"))


@pytest.mark.parametrize("elements", [CANCELLED[:2], CANCELLED[3:]])
def test_a_summary_under_none_refuses_a_negative_delta_that_would_cancel(elements):
    combine = br.SummaryCombineFn(br.RobustLpNorm(deletions="none", secret=SECRET), SECRET)
    combine.setup()
    with pytest.raises(ValueError, match="deletions"):
        combine.extract_output(combine.add_inputs(combine.create_accumulator(), elements))


def test_addresses_count_as_text_or_objects_and_other_keys_are_set_aside():
    crowd = pa.table({"key": [str(IPv4Address(n)) for n in range(200)] + ["no address"]})
    elements = [("192.0.2.7", 50), (IPv4Address("192.0.2.7"), 50), crowd, 2.5]
    query = br.HeavyHitters.Globally(universe="ipv4", **UNIVERSE, exact_keys=16)
    result = run(elements, query.with_side_outputs())
    (report,) = result.reports
    assert (report.guarantee, list(counts_of(report))) == ("proven", ["192.0.2.7"])
    low, high = report.bounds(IPv4Address("192.0.2.7"))
    assert low <= 100 <= high
    assert sorted(repr(letter.element) for letter in result.refused) == [
        "2.5",
        "{'key': 'no address'}",
    ]
