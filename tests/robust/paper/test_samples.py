"""Bytes that this release stored must open in every later one, and go on counting.

`python -m tests.robust.paper.test_samples` writes the samples that are missing. Never replace one.
"""

import lzma
from pathlib import Path

import numpy as np
import pytest

import beam_robust as br
from beam_robust.robust.paper import Algorithm2, Algorithm4, DenseSparse
from beam_robust.robust.paper.sketches.cr_precis import CrPrecis
from beam_robust.robust.paper.sketches.nested_count_sketch import NestedCountSketch
from beam_robust.robust.paper.sketches.residual import ResidualEst
from beam_robust.sketches.l_zero import LZeroEst
from tests.truth import assert_hitter_promises
from tests.vectors import filled, vector

FOLDER, SECRET = Path(__file__).with_name("samples"), b"sample"
PROVEN = {"guarantee": "proven", "budget": 2, "exact_keys": 4}
LISTED = {"length": 3, "p": 2, "universe": 30, "as_listed": True}
# The kind, its options, the norm that it reports and the keys that make it dense.
MONITORS = {
    "proven_norm": (br.RobustLpNorm, {"p": 2, "error": 0.5, **PROVEN}, 2, 30),
    "proven_stable_norm": (br.RobustLpNorm, {"p": 1.5, "error": 0.6, **PROVEN}, 1.5, 30),
    "proven_distinct": (br.RobustDistinctCount, {"error": 0.2, **PROVEN}, 0, 30),
    "proven_hitters": (br.RobustHeavyHitters, {"threshold": 0.9, "p": 2, **PROVEN}, 2, 30),
    "algorithm_2": (Algorithm2, {"length": 1, "threshold": 0.9, "universe": 30}, 1, 30),
    "algorithm_4": (Algorithm4, {"length": 1, "error": 0.5}, 2, 300),
    "algorithm_2_as_listed": (Algorithm2, {"threshold": 0.9, **LISTED}, 2, 30),
    "algorithm_4_as_listed": (Algorithm4, {"error": 0.9, **LISTED}, 2, 30),
    "dense_sparse": (DenseSparse, {"length": 1, "error": 0.5}, 2, 300),
}
SKETCHES = {
    "l_zero": lambda: LZeroEst(3, 4, 8),
    "residual": lambda: ResidualEst(3, 4, 8),
    "nested_count_sketch": lambda: NestedCountSketch(2, 5, 8, 3),
    "cr_precis": lambda: CrPrecis(1000, 3, 10),
}
COUNTS = vector("zipf", 30)


def sample(name):
    return lzma.decompress((FOLDER / f"{name}.v1.xz").read_bytes())


@pytest.mark.parametrize("name", MONITORS)
def test_a_stored_monitor_takes_its_updates_back(name):
    kind, options, p, keys = MONITORS[name]
    monitor = kind.from_bytes(sample(name), SECRET)
    before = monitor.report()
    # Only if today's hashes are those of the sample is so little left in the tables.
    counts = np.r_[900, np.full(keys - 6, -1), np.zeros(5, int)]
    monitor.update_many(np.arange(keys), counts - 10**6)
    report = monitor.report()
    assert report.guarantee == options.get("guarantee", "calibrated")
    assert report.budget_left == before.budget_left - 1
    assert report.low <= np.linalg.norm(counts, p) <= report.high
    if "threshold" in options:
        assert_hitter_promises(report, dict(enumerate(counts.tolist())), p, options["threshold"])
    monitor.update_many(np.arange(keys), -counts)
    if name == "algorithm_4_as_listed":  # Its own sparse recovery answers once, before the engine.
        assert monitor.report().high == 0
        monitor.update(0)
        monitor.report()
        monitor.update(0, -1)
    assert (monitor.report().guarantee, monitor.report().value) == ("exact", 0)


@pytest.mark.parametrize("name", SKETCHES)
def test_a_stored_sketch_takes_its_updates_back(name):
    sketch = type(SKETCHES[name]()).from_bytes(sample(name))
    assert sketch.counters.any()
    assert not filled(sketch, -COUNTS).counters.any()


def write_missing_samples():
    stored = {name: filled(make(), COUNTS).to_bytes() for name, make in SKETCHES.items()}
    for name, (kind, options, _, keys) in MONITORS.items():
        monitor = kind(**options, secret=SECRET)
        monitor.update_many(np.arange(keys), np.full(keys, 10**6))
        monitor.report()
        stored[name] = monitor.to_bytes()
    for name, data in stored.items():
        if not (path := FOLDER / f"{name}.v1.xz").exists():
            path.write_bytes(lzma.compress(data))


if __name__ == "__main__":
    write_missing_samples()
