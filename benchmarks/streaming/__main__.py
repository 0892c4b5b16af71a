"""A top ten in fixed windows on Prism and Flink, beside Count.PerElement and Top.PerKey.

Run it under tests/engines/isolated, after `make test-runners` has installed the runners.
"""

from __future__ import annotations

import argparse
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from benchmarks.streaming import trial
from benchmarks.streaming.loads import LOADS, Load, many_keys
from benchmarks.tables import heading, row
from tests.engines import servers

CONTENDERS = [trial.PLAIN, "none", "any"]
FLAGS = ["--runner=PortableRunner", "--streaming", "--environment_type=LOOPBACK"]


@contextmanager
def job_server(runner: str) -> Iterator[list[str]]:
    """Yields the flags of a job for it."""
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), servers.free_port()
        if runner == "Prism":
            command = [
                servers.ENGINES / "bin" / "prism",
                f"--job_port={port}",
                "--serve_http=false",
            ]
        else:
            jar = servers.ENGINES / "flink-job-server.jar"
            command = ["java", *servers.JAVA_FLAGS, "-jar", jar, f"--job-port={port}"]
            command += ["--expansion-port=0", "--artifact-port=0", f"--artifacts-dir={folder}"]
        with servers.serving(command, port, folder / "server.log"):
            flink = ["--parallelism=2"] if runner == "Flink" else []
            yield [*FLAGS, *flink, f"--job_endpoint=localhost:{port}", "--sdk_location=container"]


def compare(load: Load, flags: list[str], contenders: list[str], rounds: int) -> None:
    """The contenders take turns, so that other work on the machine slows them alike."""
    turns = [[trial.run(load, who, flags) for who in contenders] for _ in range(rounds)]
    costs = [trial.Cost(*map(median, zip(*runs, strict=True))) for runs in zip(*turns, strict=True)]
    for who, cost in zip(contenders, costs, strict=True):
        names = "seconds", "cpu_seconds", "job_seconds"
        pairs = [(getattr(cost, name), getattr(costs[0], name)) for name in names]
        figures = (f"{ours:.1f} ({ours / first:.2f}x)" for ours, first in pairs)
        row(load.title, who, *figures, f"{cost.messages:,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    runners = ["Prism", "Flink"]
    parser.add_argument("--runners", nargs="+", choices=runners, default=runners)
    parser.add_argument("--loads", nargs="+", choices=LOADS, default=list(LOADS))
    parser.add_argument("--who", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    parser.add_argument("--scales", nargs="+", type=int, default=[1], help="multiply each load")
    parser.add_argument("--rounds", type=int, default=3, help="the figures are their medians")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    for runner in args.runners:
        columns = "Seconds", "CPU seconds", "Whole job", "State and timer messages"
        heading(runner, "Load", "Pipeline", *columns)
        with job_server(runner) as flags:
            for who in args.who:  # Loads the kernels, and warms the runner up.
                steps = 5 if who != trial.PLAIN else 1
                trial.run(many_keys(1)._replace(steps=steps), who, flags)
            for load in (LOADS[name](scale) for name in args.loads for scale in args.scales):
                cut = load.bundle_size and runner == "Flink"
                size = [f"--max_bundle_size={load.bundle_size}"] if cut else []
                compare(load, flags + size, args.who, args.rounds)


main()
