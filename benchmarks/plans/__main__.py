"""Print the tables on plans by deletions of docs/performance.md."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from benchmarks.plans import churn, intervals, real_streams, sizes, threads


def main() -> None:
    parts: dict[str, Callable[[], None]] = {
        "sizes": lambda: sizes.table(args.keys),
        "real": lambda: real_streams.table(args.data),
        "labels": lambda: intervals.labels(args.data),
        "flood": intervals.flood,
        "churn": lambda: churn.table(args.reports),
        "threads": threads.table,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of real streams")
    parser.add_argument("--keys", type=int, default=10_000_000)
    parser.add_argument("--reports", type=int, default=1_000_000)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    args = parser.parse_args()
    if {"real", "labels"} & set(args.only) and not args.data:
        parser.error("the real streams need --data; or choose other parts with --only")
    for name in args.only:
        parts[name]()


main()
