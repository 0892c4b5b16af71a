"""The plans without a budget on real streams, in one monitor and summed in random shards."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import beam_robust as br
from beam_robust.robust.monitor import Monitor
from benchmarks.tables import heading, row
from benchmarks.workloads import Truth, Workload, real

STREAMS = "sotu_ngrams", "orm_busy", "edgar_ips", "git_curl", "flights"
THRESHOLD = 0.005  # Every stream has heavy keys at this.
ERROR = 0.1
TICKS = 50
MOST_SHARDS = 16
SECRET = b"real streams"


def table(data: Path) -> None:
    sizes = "Rows", "Most live keys", "Most listed"
    heading("Real streams", "Stream", "Plan", *sizes, "`proven` and right", "Worst error")
    none: dict[str, Any] = {"deletions": "none", "exact_keys": 0, "secret": SECRET}
    matched = dict[str, Any](none, deletions="matched", guarantee="proven", universe=2**32)
    for name in STREAMS:
        stream = real(data, name)
        inserted = stream.deltas > 0
        stream = Workload(name, stream.keys.filter(inserted), stream.deltas[inserted])
        _measure(stream, "intervals", partial(br.RobustHeavyHitters, THRESHOLD, **none))
        _measure(stream, "bottom-k", partial(br.RobustDistinctCount, ERROR, **none))
        stream = _numbered(stream).replayed(len(stream) // 4)
        stream.name = name
        _measure(stream, "Reed-Solomon", partial(br.RobustHeavyHitters, THRESHOLD, **matched))


def _numbered(stream: Workload) -> Workload:
    """With each key replaced by a random integer below 2^32."""
    numbers = np.random.default_rng(0).choice(2**32, len(stream.encoded.dictionary), replace=False)
    return Workload(stream.name, pa.array(numbers).take(stream.encoded.indices), stream.deltas)


def _measure(stream: Workload, plan: str, make: partial[Any]) -> None:
    whole, sharded, rng = make(), make(), np.random.default_rng(0)
    stops = np.linspace(0, len(stream), TICKS + 1).astype(int).tolist()
    right, live, listed, worst = 0, 0, 0, 0.0
    for start, stop in pairwise(stops):
        keys, deltas, truth = stream.keys[start:stop], stream.deltas[start:stop], stream.truth(stop)
        whole.update_many(keys, deltas)
        for summary in _summaries(sharded, pa.table({"key": keys, "delta": deltas}), rng):
            sharded.fold(summary)
        for report in whole.report(), sharded.report():
            judge = _judge_distinct if make.func is br.RobustDistinctCount else _judge_hitters
            fault, error = judge(report, truth)
            right += report.guarantee == "proven" and not fault
            worst, listed = max(worst, error), max(listed, len(report.hitters))
        live = max(live, int(truth.norm(0)))
    kept = f"{right} of {2 * TICKS}"
    row(stream.name, plan, f"{len(stream):,}", f"{live:,}", listed or "", kept, f"{worst:.3%}")


def _summaries(monitor: Monitor, rows: pa.Table, rng: np.random.Generator) -> Iterator[bytes]:
    """Each row goes to a random shard, and the shards are merged in two groups."""
    combine = br.SummaryCombineFn(monitor, SECRET)
    combine.setup()
    count = int(rng.integers(2, MOST_SHARDS + 1))
    places = rng.integers(count, size=len(rows))
    shards = [
        combine.add_input(combine.create_accumulator(), rows.filter(places == place))
        for place in range(count)
    ]
    for group in shards[::2], shards[1::2]:
        yield combine.extract_output(combine.merge_accumulators(group))


def _judge_distinct(report: br.Report, truth: Truth) -> tuple[str, float]:
    return truth.fault(report, 0, error=ERROR), abs(report.value / truth.norm(0) - 1)


def _judge_hitters(report: br.Report, truth: Truth) -> tuple[str, float]:
    """The error is that of a listed count, as a share of the total."""
    hitters, counts = report.hitters or [], truth.at_least(THRESHOLD * report.total / 2)
    errors = [abs(hitter.count - counts.get(hitter.key, 0)) for hitter in hitters]
    fault = truth.fault(report, 1, threshold=THRESHOLD)
    if truth.at_least((report.unlisted or 0) + 1).keys() - {hitter.key for hitter in hitters}:
        fault = "an unlisted key is above its bound"
    return fault, max(errors, default=0) / report.total
