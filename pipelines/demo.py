"""A first look: the top ten of a log, a sketch in Beam beside the truth, and an attack.

Run it with ``make demo``.
"""

from __future__ import annotations

import argparse
import logging
import os
import shlex
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import beam_robust as br
from beam_robust.cli.main import main as beam_robust
from pipelines import rate_limiter

LOG = Path(__file__).parent / "data" / "access.log"
THRESHOLD = 0.02
EXACT_KEYS = 4096
MINUTES = [
    "{keys:,} clients open connections, and five of them flood",
    "two of the five stop, and so do half of the others",
    "all but 1,000 clients close their connections",
]


def show_log(page: Path) -> None:
    command = ["heavy-hitters", os.path.relpath(LOG), "--key", "client", "--top", "10"]
    print("1. Who sends the most requests?")
    print(f"\n$ beam-robust {shlex.join(command)}\n", flush=True)
    page.parent.mkdir(parents=True, exist_ok=True)
    charts = ["--time", "time", "--every", "10s", "--html", str(page), "--output", os.devnull]
    if status := beam_robust(command) or beam_robust([*command, *charts]):
        raise SystemExit(status)


def open_connections(keys: int) -> np.ndarray:
    """The true count of each client at the end of each of `MINUTES`."""
    random = np.random.default_rng(2024)
    counts = np.tile(random.integers(1, 4, keys), (len(MINUTES), 1))
    flooding = random.choice(1000, 5, replace=False)
    counts[:, flooding] = (keys * np.array([0.4, 0.3, 0.2, 0.12, 0.08])).astype(int)
    counts[1:, flooding[:2]] = 1
    counts[1, keys // 2 :] = 0
    counts[2, 1000:] = 0
    return counts


def write_updates(counts: np.ndarray, path: Path) -> None:
    changes = np.diff(counts, axis=0, prepend=0)
    minute, client = np.nonzero(changes)
    time = pa.array(60 * minute, pa.timestamp("s"))
    pq.write_table(pa.table({"time": time, "client": client, "n": changes[minute, client]}), path)


def print_beside_truth(report: br.Report, keys: int) -> None:
    assert report.time is not None and report.hitters is not None
    minute = int(report.time // 60)
    truth = open_connections(keys)[minute - 1]
    print(f"\nMinute {minute}: {MINUTES[minute - 1].format(keys=keys)}.")
    print(f"{np.count_nonzero(truth):,} clients are connected; the report is {report.guarantee}.")
    print(f"  {'':12}{'Reported':>11}{'Low':>11}{'High':>11}{'True':>11}")
    rows = []
    for hitter in report.hitters:
        client = hitter.key
        assert isinstance(client, int)
        rows.append((f"client {client}", hitter.count, hitter.low, hitter.high, truth[client]))
    for name, *numbers in rows:
        print(f"  {name:12}" + "".join(f"{number:11,.0f}" for number in numbers))
    heavy = set(np.flatnonzero(truth >= THRESHOLD * truth.sum()).tolist())
    found = heavy & {hitter.key for hitter in report.hitters}
    print(f"  Found {len(found)} of the {len(heavy)} that truly hold so many.", flush=True)


def show_sketch(keys: int) -> None:
    import apache_beam as beam

    print(
        f"\n2. In Beam: who holds {THRESHOLD:.0%} of all open connections? A close is a deletion."
    )
    print(f"   With exact_keys={EXACT_KEYS}, more clients than that are sketched in fixed memory.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "connections.parquet")
        write_updates(open_connections(keys), path)
        with beam.Pipeline("FnApiRunner", argv=[]) as pipeline:
            _ = (
                pipeline
                | br.ReadUpdates(path, key="client", delta="n", time="time")
                | br.HeavyHitters.Globally(
                    THRESHOLD, deletions="matched", every=60, exact_keys=EXACT_KEYS
                )
                | beam.Map(print_beside_truth, keys)
            )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=3_000_000, help="in the generated stream")
    parser.add_argument("--html", type=Path, default=Path("build/top.html"))
    parser.add_argument("--seconds", type=int, default=600, help="that the attacker may learn")
    args = parser.parse_args(argv)
    if args.keys < 2000:
        parser.error(f"--keys {args.keys} is too few for the story; give at least 2000")
    print("The first run compiles machine code, which takes a while. Later runs start at once.\n")
    show_log(args.html)
    show_sketch(args.keys)
    print("\n3. A client probes a rate limiter, and sees only whether it is blocked.")
    rate_limiter.main(["--seconds", str(args.seconds)])
    print(f"\nThe log is charted in {args.html}.")


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    main()
