"""Heavy networks and distinct heavy hitters: beside DuckDB's exact query, and on real streams."""

from __future__ import annotations

import argparse
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import beam_robust as br
from beam_robust.evaluation.attacks.scrapers import HyperLogLogForEachKey, item_scoring
from benchmarks.tables import heading, row
from tests.truth import assert_network_promises, assert_spreader_promises

_CALL = 100_000
_NETWORKS = """
    with hosts as (select key, count(*) as n from rows group by key),
    c as (select regexp_replace(key, '\\.\\d+$', '') as key, sum(n) as n from hosts group by 1),
    b as (select regexp_replace(key, '\\.\\d+$', '') as key, sum(n) as n from c group by 1),
    a as (select regexp_replace(key, '\\.\\d+$', '') as key, sum(n) as n from b group by 1)
    select * from (from hosts union all from c union all from b union all from a) where n >= {}
"""
_SPREADERS = "select key, count(distinct item) as n from rows group by key order by n desc limit 10"


def dotted(numbers: np.ndarray) -> pa.Array:
    octets = (pa.array(numbers >> shift & 255).cast(pa.string()) for shift in (24, 16, 8, 0))
    return pc.binary_join_element_wise(*octets, ".")


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def feed(make: Callable[[], Any], rows: pa.Table) -> tuple[br.Report, int]:
    monitor, most = make(), 0
    for part in rows.to_batches(_CALL):
        monitor.update_many(part["key"], **{"items": part["item"]} if part.num_columns > 1 else {})
        most = max(most, monitor.nbytes)
    return monitor.report(), max(most, monitor.nbytes)


def exactly(query: str, rows: pa.Table) -> dict[str, int]:
    connection = duckdb.connect(config={"threads": 1})
    connection.register("rows", rows)
    return dict(connection.sql(query).fetchall())


def speed(size: int, rounds: int) -> None:
    rng = np.random.default_rng(0)
    numbers = rng.integers(0, 2**32, size)
    numbers[::10] = numbers[::10] % 256 + int(IPv4Address("203.0.113.0"))
    addresses = pa.table({"key": dotted(numbers)})
    numbers[::20] = 7
    pages = pa.array(rng.integers(0, size, size)).cast(pa.string())
    visits = pa.table(
        {"key": dotted(numbers), "item": pc.binary_join_element_wise("/a", pages, "/")}
    )
    heading("Beside DuckDB", "Question", "MB", "CPU s", "DuckDB, CPU s", "Our rate over its")
    cases: list[tuple[str, Callable[[], Any], pa.Table, str, str, str]] = [
        ("Networks", partial(br.RobustHeavyNetworks, 0.05), addresses,
         _NETWORKS.format(size // 20), "203.0.113.0/24", "203.0.113"),
        ("Distinct heavy hitters", partial(br.RobustDistinctHeavyHitters, top=10), visits,
         _SPREADERS, "0.0.0.7", "0.0.0.7"),
    ]  # fmt: skip
    for name, make, rows, query, key, their_key in cases:
        feed(make, rows.slice(0, 4 * _CALL))
        times = []
        for _ in range(rounds):
            ours, (report, nbytes) = timed(partial(feed, make, rows))
            theirs, truth = timed(partial(exactly, query, rows))
            first = report.hitters[0]
            assert (report.guarantee, first.key) == ("proven", key)
            assert first.low <= truth[their_key] <= first.high
            times.append((ours, theirs, theirs / ours))
        row(name, *(f"{figure:.1f}" for figure in (nbytes / 1e6, *np.median(times, axis=0))))


def real_streams(data: Path) -> Iterator[tuple[str, Any, list[Any], list[Any] | None]]:
    def read(name: str) -> list[Any]:
        return list(pq.read_table(data / f"{name}.parquet")["key"].to_pylist())

    # The last part of each address is a pseudonym, which gets a number here.
    hosts: dict[str, int] = {}
    parts = (key.rpartition(".") for key in read("edgar_ips"))
    clients = [
        f"{network}.{hosts.setdefault(host, len(hosts) % 256)}" for network, _, host in parts
    ]
    yield "`edgar_ips`", br.RobustHeavyNetworks(0.01, exact_keys=256), clients, None
    objects = read("orm_busy")
    as_addresses = dotted(np.array(objects) % 2**32).to_pylist()
    yield "`orm_busy`, keys as addresses", br.RobustHeavyNetworks(0.01), as_addresses, None
    spreaders = partial(br.RobustDistinctHeavyHitters, 0.01)
    yield "`orm_busy`, each key with the next", spreaders(), objects[:-1], objects[1:]
    phrases = read("sotu_ngrams")
    words = [phrase.split()[0] for phrase in phrases]
    yield "`sotu_ngrams`, first words with their phrases", spreaders(), words, phrases


def accuracy(data: Path, reports: int = 10) -> None:
    heading("Real streams", "Stream", "Reports that kept every promise", "Listed at the end")
    for name, monitor, keys, items in real_streams(data):
        counts, pairs, labels = Counter[Any](), set[Any](), Counter[str]()
        step = -(-len(keys) // reports)
        for part in (slice(start, start + step) for start in range(0, len(keys), step)):
            if items is None:
                monitor.update_many(keys[part])
                counts.update(keys[part])
                assert_network_promises(report := monitor.report(), counts, 0.01)
            else:
                monitor.update_many(keys[part], items=items[part])
                new = set(zip(keys[part], items[part], strict=True)) - pairs
                pairs |= new
                counts.update(key for key, _ in new)
                assert_spreader_promises(report := monitor.report(), counts, 0.01)
            labels[report.guarantee] += 1
        row(name, ", ".join(f"{n} {label}" for label, n in labels.items()), len(report.hitters))


def attack(seeds: int) -> None:
    heading("Item scoring", "Target", "Scraper hidden", "Victim framed")
    targets: dict[str, Callable[[int], Any]] = {
        "A HyperLogLog for each key": HyperLogLogForEachKey,
        "Ours": lambda seed: br.RobustDistinctHeavyHitters(top=2000, secret=b"%d" % seed),
    }
    for name, make in targets.items():
        games = [item_scoring(make(seed)) for seed in range(seeds)]
        hidden = sum(scraper.high < scraper.truth for scraper, _ in games)
        framed = sum(victim.low > victim.truth for _, victim in games)
        row(name, f"{hidden} of {seeds}", f"{framed} of {seeds}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=10, help="of the attack")
    parser.add_argument("--data", type=Path, help="the folder of real streams")
    args = parser.parse_args()
    speed(args.rows, args.rounds)
    attack(args.seeds)
    if args.data:
        accuracy(args.data)


if __name__ == "__main__":
    main()
