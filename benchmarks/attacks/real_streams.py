"""How much of the default budget real streams spend, with a report every 100 rows."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from beam_robust.evaluation.targets import MonitorTarget
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from benchmarks.tables import heading, row
from benchmarks.workloads import Workload, real

ROWS_PER_REPORT = 100
QUESTIONS = {
    "L2": partial(plan_norm, 2, 0.1),
    "L1.5": partial(plan_norm, 1.5, 0.1),
    "L1": partial(plan_norm, 1, 0.1),
    "Distinct": partial(plan_distinct, 0.1),
    "L1 hitters": partial(plan_heavy_hitters, 0.01, 1),
    "L2 hitters": partial(plan_heavy_hitters, 0.05, 2),
}
STREAMS = ["flights", "git_curl", "edgar_ips", "orm_busy", "sotu_ngrams"]


def reads_spent(plan: Plan, stream: Workload, length: int) -> str:
    """Stops at the first report that is labelled ``exhausted``."""
    monitor = MonitorTarget(plan, seed=0)
    for start in range(0, length, ROWS_PER_REPORT):
        rows = slice(start, start + ROWS_PER_REPORT)
        monitor.update_many(stream.keys[rows], stream.deltas[rows])
        if monitor.report().guarantee == "exhausted":
            return f"exhausted at row {start:,}, after {monitor.reads:,}"
    return f"{monitor.reads:,}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real streams")
    parser.add_argument("--streams", nargs="+", default=STREAMS)
    parser.add_argument("--questions", nargs="+", choices=list(QUESTIONS), default=list(QUESTIONS))
    parser.add_argument("--exact-keys", type=int)
    parser.add_argument("--lag", type=int, help="take each update back this many rows later")
    parser.add_argument("--rows", type=int, help="stop after this many")
    args = parser.parse_args()
    plans = [QUESTIONS[name](exact_keys=args.exact_keys) for name in args.questions]
    heading("Reads spent", "Stream", "Rows", *args.questions)
    for name in args.streams:
        stream = real(args.data, name).replayed(args.lag) if args.lag else real(args.data, name)
        rows = min(args.rows or len(stream), len(stream))
        row(stream.name, f"{rows:,}", *(reads_spent(plan, stream, rows) for plan in plans))


if __name__ == "__main__":
    main()
