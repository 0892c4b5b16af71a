"""How often reports keep every promise on real streams, as they are and with deletions."""

from __future__ import annotations

from pathlib import Path

import numpy as np

import beam_robust as br
from benchmarks.tables import heading, row
from benchmarks.workloads import Truth, Workload, real

THRESHOLDS = {1.0: 0.001, 1.5: 0.02, 2.0: 0.05}  # Both streams have heavy keys at these.
ERROR = 0.1
EXACT_KEYS = 4096
TICKS = 20
LAG = 500_000  # In a replay, the rows until an update is deleted again.


def measure(stream: Workload, truths: dict[int, Truth], p: float, secrets: int) -> None:
    """Print a row. The norm and the heavy hitters both report at every tick."""
    faults = reports = heavy = 0
    errors = []
    for number in range(secrets):
        secret = f"accuracy {number}".encode()
        norm = br.RobustLpNorm(p, ERROR, exact_keys=EXACT_KEYS, secret=secret)
        hitters = br.RobustHeavyHitters(THRESHOLDS[p], p, exact_keys=EXACT_KEYS, secret=secret)
        start = 0
        for stop, truth in truths.items():
            for monitor in norm, hitters:
                monitor.update_many(stream.keys[start:stop], stream.deltas[start:stop])
            start = stop
            size, listed = norm.report(), hitters.report()
            if not {size.guarantee, listed.guarantee} <= {"proven", "calibrated"}:
                raise RuntimeError(f"{stream.name} has no promised estimate at row {stop:,}")
            faults += bool(truth.fault(size, p, error=ERROR))
            faults += bool(truth.fault(listed, p, threshold=THRESHOLDS[p]))
            reports += 2
            heavy += len(listed.hitters or [])
            errors.append(abs(size.value / truth.norm(p) - 1))
    kept, listed_keys = f"{reports - faults:,} of {reports:,}", f"{2 * heavy / reports:.0f}"
    sizes = f"{np.mean(errors):.1%}", f"{max(errors):.1%}"
    row(stream.name, f"{p:g}", THRESHOLDS[p], kept, listed_keys, *sizes)


def table(data: Path, secrets: int) -> None:
    columns = "Stream", "p", "Threshold", "Promises kept", "Keys listed", "Mean norm error", "Worst"
    heading("Sketched streams", *columns)
    for name in "sotu_ngrams", "orm_busy":
        original = real(data, name)
        for stream in original, original.replayed(LAG):
            stops = np.linspace(0, len(stream), TICKS + 1)[1:].astype(int).tolist()
            truths = {stop: stream.truth(stop) for stop in stops}
            for p in THRESHOLDS:
                measure(stream, truths, p, secrets)
