"""The usual jobs in one table, each beside the peer that people would use for it."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import beam_robust as br
from benchmarks import workloads
from benchmarks.speed import pipelines
from benchmarks.speed.monitors import COUNT_MIN, ROWS, ours
from benchmarks.speed.peers import TOP, Peers
from benchmarks.speed.timing import Contender, Trial, one_core, race
from benchmarks.tables import heading, row

FILE_ROWS = 100_000_000
APPROX_TOP_K = "DuckDB `approx_top_k`"

# The work, its number of updates, our way to do it, and the peers' ways by name.
Match = tuple[str, int, Contender, Mapping[str, Contender]]


def _on_integers(peers: Peers) -> Iterator[Match]:
    rows, count_min = len(peers.stream), {COUNT_MIN: peers.count_min}
    top: dict[str, Contender] = {
        "DataSketches frequent items": peers.frequent_items,
        APPROX_TOP_K: peers.approx_top_k,
    }
    yield "Top keys, `none`, int64 in one call", rows, ours(peers, 1, 0.01, True, "none"), top
    yield "L1 heavy hitters, `any`, distinct int64", rows, ours(peers, 1, 0.01, True), count_min
    yield "L2 norm, distinct int64", rows, ours(peers, 2, 0.1), count_min


def _on_text(peers: Peers) -> Iterator[Match]:
    rows, mine = len(peers.stream), partial(ours, peers, 1, 0.01, True, "none")
    work = f"Top keys, `none`, `{peers.stream.name}` in one call"
    yield work, rows, mine(), {APPROX_TOP_K: peers.approx_top_k}
    work = "The same by `update(text)` in a loop"
    yield work, rows, mine(singly=True), {"`heavykeeper`'s `add`": peers.heavy_keeper}


def _on_a_file(rows: int) -> Iterator[Match]:
    with tempfile.TemporaryDirectory() as folder:
        truth = workloads.write_churn(path := Path(folder, "updates.parquet"), rows)
        exact = partial(pipelines.top_ten_by, [*pipelines.DUCKDB, path, 1, "sum(delta)"], truth)
        command = partial(pipelines.command, path, truth, ["--delta=delta"])
        work = f"{rows // 10**6} million updates with deletions, by the command"
        yield work, rows, command, {"DuckDB's exact group-by": exact}


def summary(data: Path | None, rounds: int) -> None:
    """Without the real streams, random text stands in for `sotu_ngrams`."""
    text = Peers(workloads.real(data, "sotu_ngrams") if data else workloads.distinct(ROWS, True))
    for warm_up in (
        _on_integers(Peers(workloads.distinct(300_000))),
        _on_text(Peers(text.stream.first(300_000))),
        _on_a_file(10**6),
    ):
        for _, _, mine, _ in warm_up:
            mine(Trial())  # Loads the kernels.
    heading("One core, in CPU time", "Work", "Peer", "Ours, ns", "Peer, ns", "Our rate over its")
    for matches in (
        _on_integers(Peers(workloads.distinct(ROWS))),
        _on_text(text),
        _on_a_file(FILE_ROWS),
    ):
        for work, rows, mine, peers in matches:
            with one_core():
                timings = race({"": mine, **peers}, rounds)
            ns = {name: timing.cpu_seconds * 1e9 / rows for name, timing in timings.items()}
            for name in peers:
                row(work, name, f"{ns['']:.0f}", f"{ns[name]:.0f}", f"{ns[name] / ns['']:.2f}")
    ours_peak, peer_peak = (timing.megabytes() for timing in timings.values())
    print(f"\nAt its peak the command takes {ours_peak} MB, and DuckDB {peer_peak} MB.")
    _accuracy(text)


def _accuracy(peers: Peers) -> None:
    monitor = br.RobustHeavyHitters(top=TOP, deletions="none")
    monitor.update_many(peers.stream.keys)
    lists: dict[str, dict[Any, int]] = {
        "Ours": {hitter.key: hitter.count for hitter in monitor.report().hitters or []},
        "`heavykeeper`": peers.heavy_keeper(Trial()),
    }
    largest, truth = np.sort(peers.truth.counts)[-TOP], peers.truth.at_least(1)
    heading(f"The top {TOP} of {peers.stream.name}", "Contender", "Right keys", "Worst count")
    for name, listed in lists.items():
        right = sum(truth[key] >= largest for key in listed)
        worst = max((abs(count / truth[key] - 1) for key, count in listed.items()), default=0)
        row(name, right, f"{worst:.1%} off")
