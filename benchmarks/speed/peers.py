"""What people use today, each called in its fastest way, and checked against the true counts."""

from __future__ import annotations

import os
from collections import Counter, deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

import datasketches
import duckdb
import heavykeeper
import pyarrow as pa

from benchmarks.speed.timing import Trial, check
from benchmarks.workloads import Workload

os.environ["POLARS_MAX_THREADS"] = "1"  # Read once, when Polars is imported.
import polars as pl

TOP = 100  # As many keys as can hold 1% each.


class Peers:
    """One stream, in the form that suits each peer best. Converting it is not timed."""

    def __init__(self, stream: Workload) -> None:
        self.stream, self.truth = stream, stream.truth()
        self.keys, self.deltas = stream.keys.to_pylist(), stream.deltas.tolist()
        self.ones = bool((stream.deltas == 1).all())
        self.top = self.truth.keys[int(self.truth.counts.argmax())].as_py()
        self.top_count = self.truth.counts.max()

    def feed(self, update: Callable[..., Any], amounts: list[Any]) -> None:
        """Through `map`, which is quicker than a loop."""
        deque(map(update, self.keys) if self.ones else map(update, self.keys, amounts), 0)

    def count_min(self, trial: Trial) -> None:
        sketch = datasketches.count_min_sketch(5, 4096)
        weights = self.stream.deltas.astype(float).tolist()  # With ints it takes twice as long.
        with trial.clock():
            self.feed(sketch.update, weights)
        error = abs(sketch.get_estimate(self.top) - self.top_count)
        check(error > sketch.get_relative_error() * len(self.keys))

    def frequent_items(self, trial: Trial) -> None:
        sketch = datasketches.frequent_items_sketch(10)  # Its error is then a third of 1%.
        with trial.clock():
            self.feed(sketch.update, self.deltas)
        low, high = sketch.get_lower_bound(self.top), sketch.get_upper_bound(self.top)
        check(not low <= self.top_count <= high)

    def heavy_keeper(self, trial: Trial) -> dict[str, int]:
        """For text keys, at the sizes of its own example. Returns its list."""
        sketch = heavykeeper.HeavyKeeper(k=TOP, width=2048, depth=8, decay=0.9)
        with trial.clock():
            self.feed(sketch.add, self.deltas)
            listed = sketch.get_topk()
        check(self.top_count > 1 and abs(listed.get(self.top, 0) / self.top_count - 1) > 0.1)
        return dict(listed)

    def hll(self, trial: Trial) -> None:
        sketch = datasketches.hll_sketch(14, datasketches.HLL_8)  # 2% is three deviations.
        with trial.clock():
            deque(map(sketch.update, self.keys), 0)
        check(abs(sketch.get_estimate() / self.truth.norm(0) - 1) > 0.03)

    def approx_top_k(self, trial: Trial) -> None:
        top = self._sql(f"select approx_top_k(key, {TOP}) from updates", trial)
        check(len(top) != TOP or (self.top_count > len(self.keys) / TOP and self.top not in top))

    def approx_count_distinct(self, trial: Trial) -> None:
        keys = self._sql("select approx_count_distinct(key) from updates", trial)
        check(abs(keys / self.truth.norm(0) - 1) > 0.4)  # It has 64 registers.

    def duckdb_distinct(self, trial: Trial) -> None:
        keys = self._sql("select count(distinct key) from updates", trial)
        check(keys != self.truth.norm(0))

    def duckdb_group_by(self, trial: Trial) -> None:
        count = "count(*)" if self.ones else "sum(delta)"
        query = f"select {count} as n from updates group by key order by n desc limit {TOP}"
        check(self._sql(query, trial) != self.top_count)

    def polars_distinct(self, trial: Trial) -> None:
        column = self._frame["key"]
        with trial.clock():
            keys = column.n_unique()
        check(keys != self.truth.norm(0))

    def polars_group_by(self, trial: Trial) -> None:
        frame, count = self._frame, pl.len() if self.ones else pl.col("delta").sum()
        with trial.clock():
            top = frame.group_by("key").agg(n=count).top_k(TOP, by="n")
        check(top["n"].max() != self.top_count)

    def counter(self, trial: Trial) -> None:
        with trial.clock():
            counts = Counter(self.keys)
        check(counts[self.top] != self.top_count)

    @cached_property
    def _frame(self) -> pl.DataFrame:
        return pl.DataFrame(self._table).rechunk()

    @cached_property
    def _table(self) -> pa.Table:
        return pa.table({"key": self.stream.keys, "delta": self.stream.deltas})

    @cached_property
    def _database(self) -> duckdb.DuckDBPyConnection:
        database = duckdb.connect(config={"threads": 1})
        database.execute("set enable_progress_bar = false")
        database.from_arrow(self._table).create("updates")
        return database

    def _sql(self, query: str, trial: Trial) -> Any:
        with trial.clock():
            rows = self._database.execute(query).fetchall()
        return rows[0][0]
