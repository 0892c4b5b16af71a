"""What a runner may do to the shards' results, and a user to the shards, changes no report."""

import itertools
import random

import numpy as np
import pyarrow as pa
import pytest

import beam_robust as br
from beam_robust import storage
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.timeline.schedule import MICROS
from beam_robust.robust.timeline.scope import Scope, encode_stream
from beam_robust.transforms.bounded import _ApplySorted
from beam_robust.transforms.streaming.results import POOLS, join_results, split_result
from tests.transforms.harness import SECRET, counts_of
from tests.transforms.streaming.stages import Stages

OPTIONS = {"every": 1, "secret": SECRET}


def results_of(stages, elements):
    """What the shards send for one tick, which no engine has seen yet."""
    stages.send(elements)
    stages.now += MICROS
    return stages.shards.advance(stages.now)


def deliver(stages, parts):
    stages.engines.receive(parts)
    return [report for _, report in stages.engines.advance(stages.now)]


def test_the_order_of_the_results_does_not_show_in_the_report():
    """Each result is a list, and their sum outgrows the tables halfway."""
    query = br.LpNorm.Globally(error=0.5, shards=4, **OPTIONS)
    table = pa.table({"key": np.arange(160_000), "delta": np.arange(160_000) * 7919 % 100_003})
    parts = results_of(Stages(query), [table])
    lists = [join_results([chunk])[0][0].accumulator for _, (_, chunk) in parts]
    assert [Accumulator.from_bytes(stored).is_dense for stored in lists] == [False] * 4
    reports = []
    for order in list(itertools.permutations(range(4)))[::7]:
        stages = Stages(query)
        stages.now = MICROS
        reports += deliver(stages, [parts[shard] for shard in order])
        (bounded := _ApplySorted(stages.job)).setup()
        results = [
            (MICROS, shard, (lists[shard], bounded.secret.seal)) for shard in (*order, order[0])
        ]
        reports += [stamped.value[1] for stamped in bounded.process((parts[0][0], results))]
    assert reports == [reports[0]] * 8
    assert (reports[0].guarantee, reports[0].total) == ("calibrated", sum(table[1].to_pylist()))


@pytest.mark.parametrize("chunked", [False, True])
def test_a_result_that_comes_twice_counts_once(chunked, request):
    if chunked:
        request.getfixturevalue("small_limits")
    stages = Stages(br.LpNorm.Globally(1, shards=2, **OPTIONS))
    first = results_of(stages, [pa.table({"key": range(4000)})])
    assert (len(first) > 2) == chunked
    assert [report.value for report in deliver(stages, first + first[1:])] == [4000]
    second = results_of(stages, [("a", 1)])
    assert [report.value for report in deliver(stages, first + second)] == [4001]
    stages.now += MICROS
    assert deliver(stages, second + first[:1]) == []
    assert [report.value for report in stages.tick([("a", 1)])] == [4002]


def test_equal_results_of_different_ticks_both_count():
    stages = Stages(br.LpNorm.Globally(1, **OPTIONS))
    assert [stages.tick([("a", 1)])[0].value for _ in range(3)] == [1, 2, 3]


@pytest.mark.parametrize("jump", [1, 5])
def test_a_late_result_waits_for_its_last_chunk(small_limits, jump):
    stages = Stages(br.LpNorm.Globally(1, shards=2, **OPTIONS))
    parts = results_of(stages, [pa.table({"key": range(4000)})])
    (punctual, _), late = join_results(chunk for _, (_, chunk) in parts)[0], []
    chunks = split_result(punctual)
    for part in parts:
        stages.engines.receive([part]) if part[1][1] in chunks else late.append(part)
    (first,) = deliver(stages, [])
    stages.now += MICROS
    assert deliver(stages, late[:1]) == []
    stages.engines.receive(late[1:])
    assert [report.value for _, report in stages.advance(2 + jump)] == [4000]
    assert 0 < first.value < 4000


def windowed(shards):
    return br.SparseRecover.Globally(200, shards=shards, secret=SECRET).with_side_outputs()


def close_a_window(stages):
    assert len(stages.tick([("a", 1)])) == 1


@pytest.mark.parametrize("history", [(8, 16), (8, 3), (1, 2, 4, 8), (8, 2, 4), (8, 12, 24)])
def test_a_closed_window_stays_closed_when_the_shards_change(history):
    stages, late = Stages(windowed(history[0]), window=10), [(key, 1) for key in range(100)]
    close_a_window(stages)
    for shards in history[1:]:
        stages.update(windowed(shards))
        stages.shards.rejected.clear()
        stages.send(late, time=stages.now / MICROS - 1)
        assert stages.advance(stages.now / MICROS) == []
        assert sorted(rejected.element for rejected in stages.shards.rejected) == late
        close_a_window(stages)


@pytest.mark.parametrize(("history", "most"), [((8, 17), 16), ((8, 16, 32), 16), ((8, 2, 8), 4)])
def test_shards_that_have_not_heard_of_a_closed_window_are_refused(history, most):
    stages = Stages(windowed(history[0]), window=10)
    close_a_window(stages)
    for shards in history[1:-1]:
        stages.update(windowed(shards))
        stages.send([("a", 1)])
    stages.update(windowed(history[-1]))
    with pytest.raises(ValueError, match=f"give shards={most},"):
        stages.send([("a", 1)], time=1)
    stages.update(windowed(most))
    assert [counts_of(report)["b"] for report in stages.tick([("b", 1)])] == [1]


def test_the_global_window_takes_any_number_of_shards():
    stages, updates = Stages(br.LpNorm.Globally(1, shards=1, **OPTIONS)), []
    for shards in (1, 100, 3):
        stages.update(br.LpNorm.Globally(1, shards=shards, **OPTIONS))
        updates += (bundle := [(random.Random(shards + n).randrange(99), 1) for n in range(50)])
        assert [report.value for report in stages.tick(bundle)] == [len(updates)]


def per_key(shards):
    return br.LpNorm.PerKey(1, shards=shards, secret=SECRET)


def totals(stages, time):
    return sorted(report.value for _, report in stages.advance(time))


def test_pooled_streams_are_whole_and_apart_when_the_shards_change():
    stages = Stages(per_key(2), window=10)
    for shards in 2, 4:
        stages.update(per_key(shards))
        stages.send((n, pa.table({"key": range(40 * n + 1)})) for n in range(40))
    stages.engines.receive(stages.shards.advance(10 * MICROS))
    assert len(stages.engines.timers) <= POOLS
    assert totals(stages, 10) == [80 * n + 2 for n in range(40)]
    assert not stages.engines.cells


def test_a_job_that_began_without_pools_goes_on_without(monkeypatch):
    """Some shards may have sent their results under the stream's own key already."""
    with monkeypatch.context() as before:
        before.setattr(storage, "VERSION", 2)
        stages = Stages(per_key(2), window=10)
        for shard in range(4):
            history = {"plan": stages.job.plan_id, "since": None, "informed": 4}
            stages.shards.cells[shard] = {"history": [storage.pack("shard history", history)]}
    stages.send([("s", pa.table({"key": range(1000)}))])
    parts = stages.shards.advance(10 * MICROS)
    assert {Scope.from_bytes(key).stream for key, _ in parts} == {encode_stream("s")}
    stages.engines.receive(parts)
    assert totals(stages, 10) == [1000]
    stages.update(per_key(4))
    assert [report.value for report in stages.tick([("s", ("a", 1))])] == [1]
    stages.update(per_key(8))
    with pytest.raises(ValueError, match="give shards=4, or drain"):
        stages.send([("s", ("a", 1))])
