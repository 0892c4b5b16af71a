"""Sliding windows, which share one copy of an update where that is sure to be right."""

import random
from collections import Counter

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms.window import SlidingWindows

import beam_robust as br
from beam_robust.robust.timeline.schedule import MICROS
from beam_robust.robust.timeline.scope import Scope
from tests.robust.timeline.test_timeline import expected_reports
from tests.transforms.harness import SECRET, counts_of, run, timed, true_counts
from tests.transforms.streaming.stages import Stages, scaled_limits


def in_first_minute(_, window=beam.DoFn.WindowParam):
    return window.start < 60


def updates(count=60):
    """Some are before 1970, where no delivery stands for the others."""
    rng = random.Random(0)
    return [(rng.randrange(-20, 90), (rng.randrange(6), rng.randint(1, 3))) for _ in range(count)]


def by_tick(result):
    return {(seen.window, seen.value.time): counts_of(seen.value) for seen in result.seen}


@pytest.mark.parametrize(
    ("deletions", "every", "as_table"), [("none", 25, False), ("none", 4, True), ("any", 7, False)]
)
def test_bounded_windows_are_sums_of_their_panes(deletions, every, as_table):
    events = updates()
    times, rows = zip(*events, strict=True)
    keys, deltas = zip(*rows, strict=True)
    table = pa.table({"key": keys, "delta": deltas, "time": pa.array(times, pa.timestamp("s"))})
    source = beam.Create([table]) if as_table else timed(events)
    query = br.HeavyHitters.Globally(top=9, deletions=deletions, every=every, shards=2)
    result = run(source, query, beam.WindowInto(SlidingWindows(25, 10)) | beam.Map(lambda x: x))
    assert by_tick(result) == true_counts(events, every, 25, 10)
    assert result.counters["updates"] == sum(3 if time % 10 < 5 else 2 for time in times)


def test_an_element_that_has_left_some_of_its_windows_counts_only_in_the_others():
    windows = beam.WindowInto(SlidingWindows(30, 10)) | beam.Filter(in_first_minute)
    result = run(timed(updates()), br.HeavyHitters.Globally(top=9, deletions="none"), windows)
    truth = true_counts(updates(), 30, 30, 10)
    assert by_tick(result) == {tick: truth[tick] for tick in truth if tick[0][0] < 60}


def test_a_bad_element_is_set_aside_for_each_of_its_windows():
    query = br.LpNorm.Globally().with_side_outputs()
    result = run(timed([(7, (None, 1))]), query, beam.WindowInto(SlidingWindows(10, 5)))
    assert sorted(letter.window_end for letter in result.refused) == [10, 15]


def test_bounded_windows_that_share_a_pane_share_no_hashes():
    table = pa.table({"key": np.arange(20_000), "delta": np.full(20_000, 2)})
    query = br.DistinctCount.Globally(deletions="none", exact_keys=16, secret=SECRET)
    reports = run(timed([(5, table)]), query, beam.WindowInto(SlidingWindows(4, 1))).reports
    assert all(r.guarantee == "proven" and r.low <= 20_000 <= r.high for r in reports)
    assert len({report.high for report in reports}) == 4


@pytest.mark.parametrize("deletions", ["none", "any"])
@pytest.mark.parametrize(("size", "slide", "every", "late"), [(6, 1, None, 0), (10, 4, 3, 5)])
def test_unbounded_windows_are_right_through_jumps_and_late_updates(
    size, slide, every, late, deletions, monkeypatch
):
    monkeypatch.setattr("beam_robust.transforms.streaming.event_queue.SLACK_BYTES", 0)
    monkeypatch.setattr("beam_robust.transforms.streaming.event_queue._GRAIN", 1)
    query = br.HeavyHitters.PerKey(top=9, deletions=deletions, every=every, shards=2)
    rng, arrivals, reports, now = random.Random(1), [], [], 100
    with scaled_limits(4096):
        stages = Stages(query, size, late, slide)
        if deletions == "any":  # Every list is too long, once it is summed.
            stages.shards._stage._most_pane_bytes = 0
        for _ in range(12):
            # A shard knows the watermark from its timers, so each second has an update on time.
            for time in now, now, now + rng.choice([-12, -3, -1, 2]) * (now > 102):
                arrivals.append((now, key := rng.randrange(5), time))
                stages.send([("s", (key, 1))], time)
            reports += stages.advance(now := now + 1)
        reports += stages.advance(1000)
    found = {
        (Scope.from_bytes(scope).span[0] // MICROS, report.time): counts_of(report)
        for scope, report in reports
    }
    expected = expected_reports(arrivals, size, slide, every, late, 0)[0]
    assert len(found) == len(reports)
    assert found == expected
    assert not stages.engines.cells


def test_a_bundle_costs_as_much_in_sixty_windows_as_in_one():
    costs = Counter()
    for window in 1, 60:
        stages = Stages(br.DistinctCount.Globally(deletions="none"), window, slide=1)
        for bundle in range(12):
            before = stages.meter.shuffled + stages.meter.written
            stages.send([(bundle, 1)], 100)
            costs[window] += (stages.meter.shuffled + stages.meter.written - before) * (bundle > 1)
    assert 0 < costs[60] <= costs[1]
