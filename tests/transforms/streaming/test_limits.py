"""State follows the distinct keys, and no bundle of one key passes the limit on a commit."""

from unittest import mock

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms.window import GlobalWindows

import beam_robust as br
from beam_robust.transforms.streaming import limits
from tests.transforms.harness import EMBEDDED, SECRET, counts_of
from tests.transforms.streaming.stages import Stages

OPTIONS = {"every": 1, "secret": SECRET}
RAW_UPDATE = 24  # Bytes: an encoded key and its delta.


def keys(start, stop, delta=1):
    return pa.table({"key": np.arange(start, stop), "delta": np.full(stop - start, delta)})


@pytest.mark.parametrize("window", [None, 60])
def test_a_million_updates_on_ten_keys_cost_under_a_hundredth_of_their_size(window):
    stages = Stages(br.SparseRecover.Globally(10, every=None if window else 60), window)
    for _ in range(100):
        stages.send([pa.table({"key": np.arange(10_000) % 10})])
    ((_, report),) = stages.advance(60)
    assert counts_of(report) == dict.fromkeys(range(10), 100_000)
    assert max(stages.meter.shuffled, stages.meter.most_held) < RAW_UPDATE * 10**6 / 100


def test_only_a_large_batch_is_split_by_key():
    stages = Stages(br.LpNorm.Globally(**OPTIONS))
    for start in range(0, 3000, 100):
        stages.send([keys(start, start + 100)])
    assert len(stages.shards.timers) == 1
    stages.send([keys(0, 3000)])
    assert len(stages.shards.timers) == 8


@pytest.mark.parametrize(("every", "window", "most"), [(None, 60, 1), (60, None, 15)])
def test_a_small_stream_costs_few_messages_in_a_tick(every, window, most):
    """They count the report as one."""
    costs = []
    for streams in 100, 200:
        stages = Stages(br.LpNorm.PerKey(every=every, secret=SECRET), window)
        for _ in range(2):
            stages.send((stream, (key, 1)) for stream in range(streams) for key in range(10))
            stages.engines.receive(stages.shards.advance(now := stages.now + 60 * 10**6))
            before, stages.now = stages.meter.messages, now
            assert len(stages.engines.advance(now)) == streams
        costs.append(stages.meter.messages - before)
    assert 0 < costs[1] - costs[0] <= 100 * most


def test_the_shards_are_not_told_of_a_window_with_every_bundle():
    stages = Stages(br.LpNorm.Globally(secret=SECRET), window=60)
    for _ in range(3):
        before = stages.meter.messages
        stages.send([("a", 1)])
    assert stages.meter.messages - before <= 5


def test_updates_that_cancel_in_a_bundle_still_get_their_report():
    (report,) = Stages(br.LpNorm.Globally(**OPTIONS)).tick([("a", 1), ("a", -1)])
    assert (report.value, report.guarantee) == (0, "exact")


def test_netting_does_not_hide_counts_that_wrap():
    stages = Stages(br.LpNorm.Globally(**OPTIONS).with_side_outputs())
    assert stages.tick([("a", 2**59)] * 32) == []
    assert stages.tick([pa.table({"key": ["a"], "delta": [2**59]})] * 32) == []
    assert len(stages.engines.rejected) == 2


def test_waiting_state_follows_the_distinct_keys():
    stages = Stages(br.LpNorm.Globally(1, shards=1, **OPTIONS))
    for _ in range(100):
        stages.send([keys(0, 5000)])
    assert stages.meter.most_held < 5 * RAW_UPDATE * 5000
    assert [report.value for _, report in stages.advance(1)] == [500_000]


def test_waiting_state_stops_growing_at_the_size_of_the_tables():
    stages = Stages(br.LpNorm.Globally(error=0.5, exact_keys=64, shards=1, **OPTIONS))
    for start in range(0, 10**6, 20_000):
        stages.send([keys(start, start + 20_000)])
    longest_list = RAW_UPDATE * 2**16
    assert stages.meter.most_held < 4 * (stages.job.plan.table_bytes + longest_list) < 12e6
    ((_, report),) = stages.advance(1)
    assert report.total == 10**6
    assert report.low <= 1000 <= report.high


def large_plan():
    """Its snapshot, and each result of a shard, take many bundles."""
    stages = Stages(br.LpNorm.Globally(error=0.3, exact_keys=64, shards=2, **OPTIONS))
    bundles = [keys(0, 500), keys(0, 9), keys(0, 140_000, 3), keys(0, 9)]
    return stages, [report for table in bundles for report in stages.tick([table])]


def backlog():
    stages = Stages(br.LpNorm.Globally(1, exact_keys=4096, shards=2, **OPTIONS))
    for time in [*range(40), *range(600, 620)]:
        stages.send([keys(0, 600, time + 1)], time)
    return stages, [report for time in (1, 9, 1000) for _, report in stages.advance(time)]


def many_streams():
    stages = Stages(br.LpNorm.PerKey(shards=1, **OPTIONS))
    for start in range(0, 600, 50):
        stages.send((stream, ("a", stream)) for stream in range(start, start + 50))
    return stages, sorted(stages.advance(1), key=lambda pair: pair[0])


def pooled_streams():
    stages = Stages(br.SparseRecover.PerKey(99, shards=2, secret=SECRET), window=1)
    stages.send((stream, keys(0, 99, stream + 1)) for stream in range(500))
    return stages, sorted(stages.advance(1), key=lambda pair: pair[0])


def late_updates():
    stages = Stages(br.LpNorm.Globally(shards=1, secret=SECRET).with_side_outputs(), window=1)
    stages.tick([("a", 1)])
    for _ in range(2):
        stages.send([keys(0, 600)], time=0)
    assert stages.advance(1) == []
    return stages, sorted(rejected.element for rejected in stages.shards.rejected)


def refused_tick(window=None):
    stages = Stages(br.LpNorm.Globally(shards=1, **OPTIONS).with_side_outputs(), window)
    assert stages.tick([keys(0, 600), ("a", 2**59), ("b", 2**59)]) == []
    return stages, sorted((rejected.element for rejected in stages.engines.rejected), key=str)


def refused_window():
    return refused_tick(window=1)


@pytest.mark.parametrize("cached", [True, False], ids=["one worker", "new workers"])
@pytest.mark.parametrize(
    "load",
    [large_plan, backlog, many_streams, pooled_streams, late_updates, refused_tick, refused_window],
)
def test_work_is_spread_over_bundles_and_gives_the_same_output(load, cached, request):
    whole, expected = load()
    limit = request.getfixturevalue("small_limits")
    if not cached:
        request.getfixturevalue("forgetful")
    spread, found = load()
    assert found == expected != []
    assert spread.meter.largest_commit < limit < whole.meter.largest_commit


def test_ten_times_the_backlog_costs_about_ten_times_as_much(small_limits):
    costs = []
    for ticks in 20, 200:
        stages = Stages(br.LpNorm.Globally(1, shards=1, **OPTIONS))
        for tick in range(ticks):
            stages.send([keys(0, 500)], tick)
        backlog = stages.meter.held
        assert [r.value for _, r in stages.advance(ticks)] == list(range(500, 500 * ticks + 1, 500))
        assert stages.meter.read < 10 * backlog
        costs.append(stages.meter.messages)
    assert costs[1] < 12 * costs[0]


def on_dataflow(query, bounded=False):
    windowing, pipeline = beam.Windowing(GlobalWindows()), beam.Pipeline(argv=EMBEDDED)
    # Only the name, and only afterwards: a pipeline that is made for Dataflow looks for a bucket.
    pipeline.runner = type("DataflowRunner", (), {})()
    return query._make_job(beam.PCollection(pipeline, windowing=windowing, is_bounded=bounded))


def test_dataflow_refuses_a_plan_whose_report_cannot_fit():
    with pytest.raises(ValueError, match=r"500,000 keys.*lower capacity"):
        on_dataflow(br.SparseRecover.Globally(500_000, every=1))
    with pytest.raises(ValueError, match="lower top"):
        on_dataflow(br.HeavyHitters.Globally(top=500_000, every=1))
    assert on_dataflow(br.SparseRecover.Globally(400_000, every=1)).on_dataflow
    assert on_dataflow(br.HeavyHitters.Globally(0.02, p=2, every=1)).on_dataflow
    assert not Stages(br.SparseRecover.Globally(500_000, every=1)).job.on_dataflow


def test_the_largest_report_that_dataflow_accepts_fits(small_limits):
    capacity = limits.REPORT_BYTES // 150
    query = br.SparseRecover.Globally(capacity, **OPTIONS)
    job = on_dataflow(query)
    with mock.patch.object(type(query), "_make_job", return_value=job):
        stages = Stages(query)
    long_keys = [f"{number:0500}" for number in range(capacity)]
    (report,) = stages.tick((key, -(2**60) // 500) for key in long_keys)
    assert {hitter.key for hitter in report.hitters} == {
        br.fingerprint(key, secret=SECRET) for key in long_keys
    }
    assert limits.report_size(report) < limits.REPORT_BYTES
    assert stages.meter.largest_commit < small_limits
