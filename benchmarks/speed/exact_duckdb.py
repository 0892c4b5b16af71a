"""The peer of the command: the exact top ten of a Parquet file, by a group-by in DuckDB.

python -m benchmarks.speed.exact_duckdb FILE.parquet THREADS ["sum(delta)" | "count(*)"]
"""

from __future__ import annotations

import json
import sys

import duckdb


def main(path: str, threads: str, count: str) -> None:
    database = duckdb.connect(config={"threads": threads})
    database.execute("set enable_progress_bar = false")
    query = f"select key, {count} as n from read_parquet(?) group by key order by n desc limit 10"
    print(json.dumps(database.execute(query, [path]).fetchall()))


if __name__ == "__main__":
    main(*sys.argv[1:])
