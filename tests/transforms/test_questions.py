"""Networks and distinct heavy hitters in Beam, past their exact counts."""

from collections import Counter

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms.window import FixedWindows

import beam_robust as br
from beam_robust.transforms import yaml
from tests.transforms.harness import SECRET, Watermark, run, run_stream, timed
from tests.truth import assert_network_promises, assert_spreader_promises


def visits(minute):
    rng = np.random.default_rng(minute)
    clients = [f"10.{a}.{b}.{c}" for a, b, c in rng.zipf(1.5, (900, 3)) % 256]
    return {"site": ["shop", "blog", "shop"] * 300, "client": clients, "path": rng.permutation(900)}


EVENTS = [(60 * minute + 5, pa.table(visits(minute))) for minute in range(2)]


OPTIONS = {"threshold": 0.05, "key": "client", "by": "site", "exact_keys": 16, "secret": SECRET}
CASES = [
    (br.HeavyNetworks.PerKey(**OPTIONS), assert_network_promises),
    (br.DistinctHeavyHitters.PerKey(item="path", **OPTIONS), assert_spreader_promises),
]


def rows_of(seen):
    (site, report), rows = seen.value, visits(int(seen.window[0] // 60))
    return report, Counter(
        c for s, c in zip(rows["site"], rows["client"], strict=True) if s == site
    )


def assert_right(seen, check):
    assert len(seen) == 4
    for report, counts in map(rows_of, seen):
        assert report.guarantee == "proven" and report.hitters
        check(report, counts, 0.05)


@pytest.mark.parametrize(("transform", "check"), CASES)
def test_each_stream_and_window_keeps_the_promise(transform, check):
    windows = beam.WindowInto(FixedWindows(60))
    assert_right(run(timed(EVENTS), transform, windows).seen, check)
    assert_right(run_stream([*EVENTS, Watermark(200)], transform, windows).seen, check)


def test_a_key_that_is_no_address_is_set_aside():
    result = run(["192.0.2.7", "example.org"], br.HeavyNetworks.Globally(0.5).with_side_outputs())
    assert result.reports[0].bounds("192.0.2.7") == (1, 1)
    [refused] = result.refused
    assert refused.element == "example.org" and "no IP address" in refused.reason


def test_a_key_without_an_item_is_set_aside():
    transform = br.DistinctHeavyHitters.Globally(top=1).with_side_outputs()
    result = run([(("a", "/1"), 1), "b"], transform)
    assert result.reports[0].bounds("a") == (1, 1)
    assert ["name the item" in rejected.reason for rejected in result.refused] == [True]


def test_yaml_has_both():
    rows = [pa.table({"client": ["10.0.0.1", "10.0.0.1", "10.0.0.2"], "path": ["/a", "/b", "/a"]})]
    [row] = run(rows, yaml.HeavyNetworks(at_least=3, key="client", lengths=[12, 32])).reports
    assert [(hitter.key, hitter.count) for hitter in row.hitters] == [("10.0.0.0/12", 3)]
    [row] = run(rows, yaml.DistinctHeavyHitters(top=1, key="client", item="path")).reports
    assert [(hitter.key, hitter.count) for hitter in row.hitters] == [("10.0.0.1", 2)]
