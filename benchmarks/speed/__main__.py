"""Print the tables of docs/performance.md. Every answer that is timed is also checked."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from benchmarks.speed import logs, monitors, pipelines, summary, windows


def main() -> None:
    parts: dict[str, Callable[[], None]] = {
        "summary": lambda: summary.summary(args.data, args.rounds),
        "updates": lambda: monitors.updates(args.data, args.rounds),
        "reports": lambda: monitors.reports(args.rounds),
        "first": lambda: monitors.first_report(args.rounds),
        "start": lambda: pipelines.start(args.rounds),
        "compiled": pipelines.compiled,
        "file": lambda: pipelines.real_file(args.data, args.rounds),
        "logs": lambda: logs.logs(args.rounds),
        "tuples": lambda: pipelines.tuples(args.rounds),
        "growth": lambda: pipelines.growth(args.rounds),
        "groups": lambda: pipelines.groups(args.rounds),
        "sliding": lambda: windows.files(args.rounds),
        "limiter": lambda: windows.limiter(args.rounds),
        "changes": lambda: windows.changes(args.data),
        "flood": windows.memory,
        "folded": lambda: windows.folded(args.data),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of real streams")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    args = parser.parse_args()
    for name in args.only:
        if name in ("file", "folded", "changes") and not args.data:
            print("\nThe real streams are left out; name their folder with --data.")
        else:
            parts[name]()


main()
