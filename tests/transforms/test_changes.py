import random

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.transforms.window import FixedWindows, GlobalWindows, SlidingWindows

import beam_robust as br
from beam_robust.transforms import yaml
from tests.transforms.harness import Watermark, counts_of, run, run_stream, timed, true_counts


@pytest.mark.parametrize(("is_bounded", "period"), [(True, 10), (False, 10), (False, 20)])
def test_a_window_so_far_is_compared_with_the_same_part_of_the_one_before(is_bounded, period):
    rng = random.Random(0)
    updates = [(rng.randrange(50), (rng.randrange(4), rng.randint(-2, 5))) for _ in range(20)]
    events = [(time, ("s", update)) for time, update in updates]
    windows = beam.WindowInto(SlidingWindows(20, period) if period < 20 else FixedWindows(20))
    query = br.HeavyChanges.PerKey(top=9, every=10, shards=2)
    if is_bounded:
        result = run(timed(events), query, windows)
    else:
        result = run_stream([*events, *map(Watermark, range(10, 100, 10))], query, windows)
    found = {(seen.window, seen.value[1].time): counts_of(seen.value[1]) for seen in result.seen}
    negated = [(time + 20, (key, -delta)) for time, (key, delta) in updates]
    assert found == true_counts(updates + negated, 10, 20, period)


def test_yaml_has_it():
    rows = [pa.table({"tag": ["a", "a", "a"], "time": pa.array([1, 2, 61], pa.timestamp("s"))})]
    result = run(rows, yaml.HeavyChanges(top=1, key="tag"), beam.WindowInto(FixedWindows(60)))
    assert [row.hitters[0].count for row in result.reports] == [2, -1, -1]


@pytest.mark.parametrize("windows", [GlobalWindows(), SlidingWindows(20, 15)])
def test_windows_that_cannot_be_compared_are_refused(windows):
    with pytest.raises(ValueError, match="give fixed windows"):
        run(["a"], br.HeavyChanges.Globally(top=1), beam.WindowInto(windows))
