"""What the label `proven` costs: each plan, and a run of it past its exact keys.

python -m benchmarks.paper.proven --data DIR
"""

from __future__ import annotations

import argparse
import time
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import beam_robust as br
from beam_robust.robust.planning import planner
from benchmarks.tables import heading, row
from benchmarks.workloads import Workload, real

PLANNERS: dict[Any, Any] = {
    br.RobustLpNorm: planner.plan_norm,
    br.RobustDistinctCount: planner.plan_distinct,
    br.RobustHeavyHitters: planner.plan_heavy_hitters,
}
CASES: list[tuple[Any, dict[str, float]]] = [
    (br.RobustLpNorm, {"p": 2, "error": 0.2, "budget": 100}),
    (br.RobustLpNorm, {"p": 2, "error": 0.1, "budget": 1000}),
    (br.RobustLpNorm, {"p": 1, "error": 0.2, "budget": 100}),
    (br.RobustDistinctCount, {"error": 0.2, "budget": 100}),
    (br.RobustHeavyHitters, {"p": 2, "threshold": 0.25, "budget": 30}),
]
TICKS = 4


def measure(kind: Any, options: dict[str, float], stream: Workload) -> None:
    """Prints a row. Raises if the last report is not proven, spent no read, or is wrong."""
    plan = PLANNERS[kind](**options, guarantee="proven")
    monitor = kind(**options, guarantee="proven", secret=b"proven")
    stops = np.arange(TICKS + 1) * plan.exact_keys
    for start, stop in pairwise(stops):
        began = time.process_time()
        monitor.update_many(stream.keys[start:stop], stream.deltas[start:stop])
        report = monitor.report()
        seconds = time.process_time() - began
    speed = len(stream.keys[start:stop].unique()) / seconds  # Of the last tick: all is compiled.
    promise = {name: options[name] for name in ("error", "threshold") if name in options}
    fault = stream.truth(stop).fault(report, options.get("p", 0), **promise)
    if fault or report.guarantee != "proven" or report.budget_left == plan.budget:
        raise RuntimeError(f"{options}: {fault or report}")
    call = ", ".join(f"{name}={value}" for name, value in options.items())
    construction = getattr(plan.query, "norm", plan.query).construction
    figures = construction.copies, monitor.nbytes / 1e6, float(f"{speed:.2g}")
    row(f"`{kind.__name__}({call})`", construction.method, *(f"{n:,.0f}" for n in figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real streams")
    stream = real(parser.parse_args().data, "sotu_ngrams")
    stream.deltas[::2] *= -1  # Or else the total would give the L1 norm away with no read.
    heading("Proven plans", "Monitor", "Construction", "Copies", "MB when dense", "Keys a second")
    for kind, options in CASES:
        measure(kind, options, stream)


if __name__ == "__main__":
    main()
