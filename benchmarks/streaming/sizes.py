"""What the streaming steps shuffle and store, and the most that one key commits at once."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

import beam_robust as br
from beam_robust.transforms import messages
from beam_robust.transforms.base import QueryTransform
from benchmarks.speed.timing import check
from benchmarks.streaming.stages import Stages, scaled_limits
from benchmarks.tables import heading, row

RAW_UPDATE = 24  # Bytes: an encoded key and its delta.
COMMIT_LIMIT = 100e6
BACKLOG_TICKS = 100
BUNDLE = 10_000
SCALE = 1000


def repeated_keys(_: Namespace) -> None:
    heading("A million updates on 10 keys", "Window", "Shuffled, kB", "Most state, kB", "Of 24 MB")
    for title, window in ("Global, `every=60`", None), ("Fixed", 60):
        stages = Stages(br.HeavyHitters.Globally(0.01, every=None if window else 60), window)
        for _start in range(0, 10**6, BUNDLE):
            stages.send([pa.table({"key": np.arange(BUNDLE) % 10})])
        check([report.total for _, report in stages.advance(60)] != [10**6])
        sizes = stages.meter.shuffled, stages.meter.most_held
        row(title, *(f"{n / 1e3:.0f}" for n in sizes), f"{max(sizes) / (RAW_UPDATE * 1e6):.2%}")


def commits(args: Namespace) -> None:
    _table("At the real limits")
    _measure("`HeavyHitters(0.02, p=2)`", _snapshots, br.HeavyHitters.Globally(0.02, 2, every=1))
    _measure(f"A backlog of {args.backlog:,} updates", _backlog, args.backlog)


def scaled_commits(_: Namespace) -> None:
    """Loads that are too slow to run in full. Sizes are shown multiplied by the scale."""
    _table(f"With every limit divided by {SCALE:,}")
    with scaled_limits(SCALE):
        for error in 0.25, 0.12, 0.06:
            query = br.LpNorm.Globally(error=error, exact_keys=64, every=1)
            title = f"Tables of {SCALE * Stages(query).job.plan.table_bytes / 1e9:.1f} GB"
            _measure(title, _snapshots, query, SCALE)
        for streams in 250, 1000, 4000:
            _measure(f"{SCALE * streams:,} streams", _streams, streams, SCALE)


def _snapshots(query: QueryTransform) -> Stages:
    """The second tick is too large for the log, and takes another snapshot."""
    stages = Stages(query)
    keys = stages.job.plan.exact_keys + 2 * messages.CHUNK_BYTES // RAW_UPDATE
    for tick in 1, 2:
        (report,) = stages.tick([pa.table({"key": np.arange(keys)})])
        check(report.guarantee != "calibrated" or not report.low <= tick * keys**0.5 <= report.high)
    return stages


def _backlog(updates: int) -> Stages:
    """Each key comes four times in one tick, and the watermark passes all ticks at once."""
    stages, size = Stages(br.HeavyHitters.Globally(0.01, every=1)), updates // BACKLOG_TICKS
    for tick in range(BACKLOG_TICKS):
        stages.send([pa.table({"key": np.arange(tick * size, (tick + 1) * size) // 4})], tick)
    totals = [report.total for _, report in stages.advance(BACKLOG_TICKS)]
    check(totals != list(range(size, updates + 1, size)))
    return stages


def _streams(streams: int) -> Stages:
    """One shard holds and emits them all."""
    stages = Stages(br.HeavyHitters.PerKey(0.1, shards=1), window=60)
    for first in range(0, streams, 50):
        stages.send((stream, ("a", 1)) for stream in range(first, min(first + 50, streams)))
    check(sum(report.total for _, report in stages.advance(60)) != streams)
    return stages


def _table(title: str) -> None:
    heading(title, "Load", "Most state, MB", "Written, MB", "Read, MB", "Largest commit, MB")


def _measure(title: str, load: Callable[[Any], Stages], size: Any, scale: int = 1) -> None:
    meter = load(size).meter
    check(scale * meter.largest_commit > COMMIT_LIMIT)
    sizes = meter.most_held, meter.written, meter.read, meter.largest_commit
    row(title, *(f"{scale * nbytes / 1e6:,.0f}" for nbytes in sizes))
