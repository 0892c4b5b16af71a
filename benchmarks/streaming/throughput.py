"""The CPU time of each streaming step for one update, beside an Arrow group-by of the same tick."""

from __future__ import annotations

from statistics import median
from time import process_time
from typing import Any

import numpy as np
import pyarrow as pa

import beam_robust as br
from benchmarks.speed.timing import check
from benchmarks.streaming.stages import Stages
from benchmarks.tables import heading, row

BUNDLE = 100_000
ROUNDS = 3
# The updates of a tick, their distinct keys, and the options.
LOADS: list[tuple[int, int, dict[str, Any]]] = [
    (10**6, 1000, {"deletions": "any", "shards": 8}),
    (10**6, 10**6, {"deletions": "any", "shards": 8}),
    (10**6, 10**6, {"deletions": "matched", "shards": 8}),
    (10**6, 10**6, {"deletions": "none", "shards": 8}),
    (4 * 10**6, 4 * 10**6, {"deletions": "any", "shards": 1}),
]


def by_step() -> None:
    heading(
        f"`HeavyHitters(0.01)`: nanoseconds of CPU for an update, the median of {ROUNDS} ticks",
        *("Updates in a tick", "Keys", "`deletions`", "`shards`"),
        *("Batch and route", "Pre-aggregate", "Apply", "Arrow group-by"),
    )
    for updates, keys, options in LOADS:
        stages = Stages(br.HeavyHitters.Globally(0.01, every=1, **options))
        # The first tick compiles the kernels and builds the tables.
        _, *rounds = (_tick(stages, n, updates, keys) for n in range(ROUNDS + 1))
        costs = (f"{1e9 * median(step) / updates:,.0f}" for step in zip(*rounds, strict=True))
        row(f"{updates:,}", f"{keys:,}", f"`{options['deletions']}`", options["shards"], *costs)


def _tick(stages: Stages, number: int, updates: int, keys: int) -> tuple[float, ...]:
    table = pa.table({"key": np.arange(updates) % keys * 7919})
    stages.shards.seconds = stages.engines.seconds = 0
    start = process_time()
    for first in range(0, updates, BUNDLE):
        stages.send([table.slice(first, BUNDLE)])
    ((_, report),) = stages.advance(number + 1)
    middle = process_time()
    groups = table.group_by("key", use_threads=False).aggregate([([], "count_all")])
    peer = process_time() - middle
    total = (number + 1) * updates
    check(len(groups) != keys or report.guarantee == "exhausted")
    check(report.total != total or not report.low <= total <= report.high)
    stateful = stages.shards.seconds, stages.engines.seconds
    return middle - start - sum(stateful), *stateful, peer
