"""The monitors beside their peers: CPU time for each update, and the rate over the first's."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import beam_robust as br
from beam_robust.robust.monitor import Monitor
from beam_robust.robust.planning.plan import Deletions
from benchmarks import workloads
from benchmarks.speed.peers import Peers
from benchmarks.speed.timing import Contender, Trial, check, one_core, race
from benchmarks.tables import heading, row
from benchmarks.workloads import Workload

ROWS = 4_000_000
REPORTS = 2000
_REAL = "sotu_ngrams", "orm_busy"
COUNT_MIN = "DataSketches count-min, 5 x 4096"

Field = Callable[[Peers], dict[str, Contender]]


def ours(
    peers: Peers,
    p: float,
    size: float,
    hitters: bool = False,
    deletions: Deletions = "any",
    singly: bool = False,
) -> Contender:
    """`size` is the threshold of heavy hitters, and otherwise the error. `p=0` counts keys."""

    def make() -> Monitor:
        if hitters:
            return br.RobustHeavyHitters(size, p, deletions=deletions)
        if p:
            return br.RobustLpNorm(p, size, deletions=deletions)
        return br.RobustDistinctCount(size, deletions=deletions)

    def run(trial: Trial) -> None:
        monitor, stream = make(), peers.stream
        with one_core(), trial.clock():
            if singly and peers.ones:  # A loop calls Python code faster than `map` does.
                for key in peers.keys:
                    monitor.update(key)
            elif singly:
                for key, delta in zip(peers.keys, peers.deltas, strict=True):
                    monitor.update(key, delta)
            else:
                monitor.update_many(stream.keys, None if peers.ones else stream.deltas)
            report = monitor.report()
        check(report.guarantee == "exhausted" and "nothing was promised")
        check(peers.truth.fault(report, p, *((0, size) if hitters else (size, 0))))

    return run


def top_keys(peers: Peers) -> dict[str, Contender]:
    mine = partial(ours, peers, 1, 0.01, hitters=True, deletions="none")
    return {
        "DataSketches frequent items": peers.frequent_items,
        "DuckDB `approx_top_k`": peers.approx_top_k,
        "DuckDB group-by, exact": peers.duckdb_group_by,
        "Polars group-by, exact": peers.polars_group_by,
        "`collections.Counter`, exact": peers.counter,
        "Ours, `update_many`": mine(),
        "Ours, `update`": mine(singly=True),
    }


def distinct_keys(peers: Peers) -> dict[str, Contender]:
    return {
        "DataSketches HLL": peers.hll,
        "DuckDB `approx_count_distinct`": peers.approx_count_distinct,
        "DuckDB `count(distinct)`, exact": peers.duckdb_distinct,
        "Polars `n_unique`, exact": peers.polars_distinct,
        "Ours, `update_many`": ours(peers, 0, 0.02, deletions="none"),
    }


def with_deletions(peers: Peers) -> dict[str, Contender]:
    plans = {
        "L2 norm": partial(ours, peers, 2, 0.1),
        "L1 heavy hitters, `matched`": partial(ours, peers, 1, 0.01, True, "matched"),
        "L1 heavy hitters": partial(ours, peers, 1, 0.01, True),
        "L2 heavy hitters": partial(ours, peers, 2, 0.05, True),
        "Distinct count": partial(ours, peers, 0, 0.1),
    }
    return {
        COUNT_MIN: peers.count_min,
        "DuckDB group-by, exact": peers.duckdb_group_by,
        **{name: plan() for name, plan in plans.items()},
        **{f"{name}, `update`": plan(singly=True) for name, plan in list(plans.items())[:3:2]},
    }


def updates(data: Path | None, rounds: int) -> None:
    keys, deltas = map(np.concatenate, zip(*workloads.churn(ROWS), strict=True))
    text, repeats = ([workloads.real(data, name)] if data else [] for name in _REAL)
    skewed = Workload("skewed int64", pa.array(keys), np.ones(ROWS, np.int64))
    churn = Workload("with deletions", pa.array(keys), deltas)
    distinct = workloads.distinct(ROWS)
    _table("Top keys, with no deletions", top_keys, [skewed, *repeats], rounds)
    _table("Distinct keys, with no deletions", distinct_keys, [distinct, *text, *repeats], rounds)
    _table("Plans that take deletions", with_deletions, [churn, *text, *repeats], rounds)


def _table(title: str, field: Field, streams: list[Workload], rounds: int) -> None:
    for text in False, True:  # Loads the kernels.
        race(field(Peers(workloads.distinct(200_000, text))), 1)
    cells: dict[str, list[str]] = {}
    spreads = []
    for stream in streams:
        timings = race(field(Peers(stream)), rounds)
        first = next(iter(timings.values())).cpu_seconds
        for name, timing in timings.items():
            seconds = timing.cpu_seconds
            cell = f"{seconds * 1e9 / len(stream):.0f} **{first / seconds:.2f}**"
            cells.setdefault(name, []).append(cell)
            spreads.append(timing.spread)
    heading(title, "Contender", *(stream.name for stream in streams))
    for name, line in cells.items():
        row(name, *line)
    usual, worst = np.median(spreads), max(spreads)
    print(f"\nThe slowest round over the fastest: {usual:.2f} as a rule, and {worst:.2f} at most.")


def reports(rounds: int) -> None:
    peers = Peers(workloads.distinct(1_000_000))

    def report(p: float, swing: int, trial: Trial) -> None:
        monitor, turns = br.RobustLpNorm(p), REPORTS if p == 2 else REPORTS // 20
        monitor.update_many(peers.stream.keys)
        monitor.report()
        with trial.clock():
            for turn in range(turns):
                if swing:
                    monitor.update(turn // 2, -swing if turn % 2 else swing)
                last = monitor.report()
        trial.cpu_seconds /= turns
        check(last.guarantee in ("exact", "exhausted") or peers.truth.fault(last, p, 0.1))

    work: dict[str, Contender] = {
        "A report with nothing new": partial(report, 2, 0),
        "A large update, and a report that checks the L2 sketch": partial(report, 2, 500),
        "The same at `p=1.5`": partial(report, 1.5, 5000),
    }
    timings = race({COUNT_MIN: peers.count_min, **work}, rounds)
    heading("Reports", "Work", "Microseconds", "In count-min updates")
    for name in work:
        cost = timings[name].cpu_seconds / (timings[COUNT_MIN].cpu_seconds / len(peers.keys))
        row(name, f"{timings[name].cpu_seconds * 1e6:,.0f}", f"{cost:,.0f}")


_FIRST_REPORT = """
import numpy as np, beam_robust as br
monitor = br.RobustHeavyHitters(0.01, deletions="{}")
monitor.update_many(np.arange(200_000).clip(max=100_000))
report = monitor.report()
print(report.guarantee != "exact" and [hitter.key for hitter in report.hitters])
"""
_SMALL_MONITOR = """
import beam_robust as br
monitor = br.RobustHeavyHitters(0.01)
monitor.update("100000")
print([int(hitter.key) for hitter in monitor.report().hitters])
"""


def first_report(rounds: int) -> None:
    def run(program: str, cache: str | None, trial: Trial) -> None:
        with tempfile.TemporaryDirectory() as empty:
            python = "env", f"NUMBA_CACHE_DIR={cache or empty}", sys.executable
            check(trial.command(*python, "-c", program) != "[100000]\n")

    sketch, without_deletions = map(_FIRST_REPORT.format, ("any", "none"))
    with tempfile.TemporaryDirectory() as cache:
        run(sketch, cache, Trial())
        run(_SMALL_MONITOR, cache, Trial())
        contenders: dict[str, Contender] = {
            "One key": partial(run, _SMALL_MONITOR, cache),
            "A sketch": partial(run, sketch, cache),
            "A sketch, with an empty cache": partial(run, sketch, None),
            'The same with `deletions="none"`': partial(run, without_deletions, None),
        }
        heading("From starting Python to the first report", "Counts", "CPU seconds", "Memory, MB")
        for name, timing in race(contenders, rounds).items():
            row(name, f"{timing.cpu_seconds:.1f}", timing.megabytes())
