"""Print the tables of docs/streaming.md. Every report is checked against the true counts."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

import beam_robust as br
from beam_robust.transforms.base import QueryTransform
from benchmarks.speed.timing import check
from benchmarks.streaming import sizes, throughput
from benchmarks.streaming.stages import Stages
from benchmarks.tables import heading, row

LIVE_KEYS = 500_000
HEAVY = -1
CHURN = 50  # Keys that come, and keys that go, in each tick.
SPANS = 2
OPTIONS: dict[str, Any] = {"every": 1, "budget": 10_000}


def long_run(title: str, query: QueryTransform, p: int, ticks: int) -> None:
    """A sliding set of keys of count 1, beside one key that holds a tenth of the L1 norm."""
    stages, heavy = Stages(query), LIVE_KEYS // 9
    plan = stages.job.plan
    heading(
        f"{title}, with tables of {plan.table_bytes / 1e6:.1f} MB",
        *("Ticks", "CPU ms per tick", "Most state, MB", "kB written per tick", "Of the tables"),
    )
    norm = (LIVE_KEYS + heavy**p) ** (1 / p)
    stages.tick([pa.table({"key": np.arange(LIVE_KEYS)}), (HEAVY, heavy)])
    span = ticks // SPANS
    for first in range(0, ticks, span):
        most, before, start = 0, stages.meter.written, time.process_time()
        for tick in range(first, first + span):
            old = range(tick * CHURN, (tick + 1) * CHURN)
            (report,) = stages.tick(u for key in old for u in ((key, -1), (key + LIVE_KEYS, 1)))
            check(report.guarantee != "calibrated" or not report.low <= norm <= report.high)
            check(plan.query.lists_keys and [h.key for h in report.hitters or []] != [HEAVY])
            most = max(most, stages.meter.held)
        seconds, written = time.process_time() - start, (stages.meter.written - before) / span
        figures = f"{1e3 * seconds / span:.1f}", f"{most / 1e6:.1f}", f"{written / 1e3:,.0f}"
        row(f"{first + 1:,} to {first + span:,}", *figures, f"{written / plan.table_bytes:.1%}")


def long_runs(ticks: int) -> None:
    long_run("`HeavyHitters(0.01)`", br.HeavyHitters.Globally(0.01, **OPTIONS), 1, ticks)
    long_run("`LpNorm(p=2)`", br.LpNorm.Globally(**OPTIONS), 2, ticks)


def small_streams(streams: int, ticks: int = 4, keys: int = 25) -> None:
    heading(
        f"{streams:,} streams under `PerKey`, each with {keys} new keys in a tick",
        *("`shards`", "Keys in each", "kB of state each", "CPU ms for each in a tick"),
    )
    for shards in 8, 1:
        stages = Stages(br.HeavyHitters.PerKey(0.1, shards=shards, **OPTIONS))
        for tick in range(1, ticks + 1):
            addresses, start = [f"10.0.{tick}.{n}" for n in range(keys)], time.process_time()
            reports = stages.tick((n, (key, 1)) for n in range(streams) for key in addresses)
            seconds = time.process_time() - start
            check([(r.guarantee, r.value) for r in reports] != [("exact", tick * keys)] * streams)
        figures = stages.meter.held / streams / 1e3, 1e3 * seconds / streams
        row(shards, ticks * keys, *(f"{figure:.1f}" for figure in figures))


def main() -> None:
    tables: dict[str, Callable[[argparse.Namespace], None]] = {
        "repeats": sizes.repeated_keys,
        "throughput": lambda args: throughput.by_step(),
        "ticks": lambda args: long_runs(args.ticks),
        "streams": lambda args: small_streams(args.streams),
        "commits": sizes.commits,
        "scaled": sizes.scaled_commits,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--ticks", type=int, default=2000)
    parser.add_argument("--streams", type=int, default=500)
    parser.add_argument("--backlog", type=int, default=10**8, help="updates")
    args = parser.parse_args()
    for name in args.only:
        tables[name](args)


main()
