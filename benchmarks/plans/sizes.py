"""The memory and the stored size of each plan, on many light keys and 99 heavy ones."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

import beam_robust as br
from beam_robust.robust.monitor import Monitor
from benchmarks.speed.timing import Trial, check
from benchmarks.tables import heading, row
from benchmarks.workloads import Truth

HEAVY_KEYS = 99  # The most that can be heavy at a threshold of 0.01, beside any other key.
CALL = 100_000
_ODD = 2_654_435_761  # Multiplying by it shuffles the integers below 2^32.

PLANS: list[partial[Any]] = [
    partial(br.RobustHeavyHitters, threshold=0.01, deletions="none"),
    partial(br.RobustHeavyHitters, threshold=0.001, deletions="none"),
    partial(br.RobustHeavyHitters, threshold=0.01, deletions="none", exact_keys=1024),
    partial(br.RobustDistinctCount, error=0.02, deletions="none"),
    partial(br.RobustLpNorm, p=1, deletions="none"),
    partial(br.RobustLpNorm, p=1, deletions="matched"),
    partial(br.RobustHeavyHitters, threshold=0.01, deletions="matched"),
    partial(br.RobustHeavyHitters, threshold=0.001, deletions="matched"),
    partial(
        br.RobustHeavyHitters,
        threshold=0.01, deletions="matched", guarantee="proven", universe=2**32,
    ),
    partial(br.RobustHeavyHitters, threshold=0.01),
    partial(br.RobustHeavyHitters, threshold=0.001),
    partial(br.RobustHeavyHitters, threshold=0.05, p=2),
    partial(br.RobustLpNorm, p=2, error=0.1),
    partial(br.RobustLpNorm, p=1.5, error=0.1),
    partial(br.RobustLpNorm, p=1, error=0.1),
    partial(br.RobustDistinctCount, error=0.1),
]  # fmt: skip


def table(size: int) -> None:
    keys, deltas = np.arange(size) * _ODD % 2**32, np.ones(size, np.int64)
    deltas[:: size // HEAVY_KEYS + 1] = 2 * size
    truth = Truth(pa.array(keys), deltas)
    columns = "Monitor", "Label", "`nbytes`, kB", "Stored, kB", "Update, ns", "Report, ms"
    heading(f"Size at {size:,} keys", *columns)
    for make in PLANS:
        _play(make, keys[: 2 * CALL], deltas[: 2 * CALL])  # Compiles.
        report, nbytes, stored, update_seconds, report_seconds = _play(make, keys, deltas)
        p = 0 if make.func is br.RobustDistinctCount else make.keywords.get("p", 1)
        check(truth.fault(report, p, *(make.keywords.get(n, 0) for n in ("error", "threshold"))))
        options = ", ".join(f"{name}={value!r}" for name, value in make.keywords.items())
        row(
            f"`{make.func.__name__}({options})`".replace("'", '"').replace(str(2**32), "2**32"),
            report.guarantee,
            *(f"{size / 1e3:,.1f}" for size in (nbytes, stored)),
            f"{update_seconds / size * 1e9:,.0f}",
            f"{report_seconds * 1e3:,.1f}",
        )


def _play(
    make: Callable[..., Monitor], keys: np.ndarray, deltas: np.ndarray
) -> tuple[br.Report, int, int, float, float]:
    """The report, the largest sizes after any call, and CPU seconds for updates and the report."""
    monitor, nbytes, stored, updating = make(secret=b"sizes"), 0, 0, Trial()
    seconds = 0.0
    for start in range(0, len(keys), CALL):
        with updating.clock():
            monitor.update_many(keys[start : start + CALL], deltas[start : start + CALL])
        seconds += updating.cpu_seconds
        nbytes, stored = max(nbytes, monitor.nbytes), max(stored, len(monitor.to_bytes()))
    with (reporting := Trial()).clock():
        report = monitor.report()
    return report, max(nbytes, monitor.nbytes), stored, seconds, reporting.cpu_seconds
