"""Files go through windows and two queries, are joined and written, on Prism and with no option.

With DATA naming the folder of real streams (see docs/performance.md), it runs on two of them too.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipelines import top_and_distinct
from tests.engines.servers import ENGINES, ROOT

DAY, THRESHOLD = 86_400, 0.005
DATA = os.environ.get("DATA")
real = pytest.mark.skipif(not DATA, reason="DATA names no folder of real streams")


def taken_back(updates, lag):
    """Each update is deleted again, so many rows later."""
    deletions = updates[:-lag].assign(time=updates.time.array[lag:], delta=-updates.delta[:-lag])
    return pd.concat([updates, deletions])


def sample():
    flights = pd.read_csv(ROOT / "pipelines" / "data" / "flights.csv.gz", parse_dates=["time"])
    return flights.rename(columns={"route": "key", "change": "delta"})


def crowd():
    keys = np.random.default_rng(1).zipf(1.05, 300_000).astype(str)
    # Partly before 1970, where Beam rounds times the other way.
    times = pd.to_datetime(np.arange(len(keys)) // 2000 - 120, unit="s", utc=True)
    return taken_back(pd.DataFrame({"key": keys, "delta": 1, "time": times}), 70_000)


def flights():
    return pd.read_parquet(Path(DATA, "flights.parquet"))


def sotu_ngrams():
    return taken_back(pd.read_parquet(Path(DATA, "sotu_ngrams.parquet")), 50_000)


@pytest.mark.parametrize(
    ("stream", "window", "is_sketched"),
    [
        (sample, 3600, False),
        (crowd, 60, True),
        pytest.param(flights, DAY, False, marks=real),
        pytest.param(sotu_ngrams, 3652 * DAY, True, marks=real),
    ],
)
def test_every_report_is_there_and_right(stream, window, is_sketched, tmp_path):
    updates = stream()[["key", "delta", "time"]]
    updates.to_parquet(tmp_path / "updates.parquet", index=False, row_group_size=100_000)
    flags = [f"{tmp_path}/updates.parquet", f"--window={window}", f"--output={tmp_path}/joined"]
    flags += [f"--threshold={THRESHOLD}", "--runner=DirectRunner"]
    result = top_and_distinct.build([*flags, f"--prism_location={ENGINES}/bin/prism"]).run()
    result.wait_until_finish()
    assert "portable_runner" in type(result).__module__  # DirectRunner falls back in silence.

    lines = [line for path in tmp_path.glob("joined*") for line in path.read_text().splitlines()]
    rows = sorted(map(json.loads, lines), key=lambda row: row["window_start"])
    seconds = updates.time.dt.as_unit("s").astype("int64")
    windows = updates.groupby((seconds // window * window).to_numpy())
    assert [row["window_start"] for row in rows] == list(windows.groups)
    for row, (_, part) in zip(rows, windows, strict=True):
        counts = part.groupby("key").delta.sum()
        sizes, top, distinct = counts.abs(), row["top"], row["distinct"]
        assert top["total"] == distinct["total"] == counts.sum()
        assert top["low"] <= sizes.sum() <= top["high"]
        assert distinct["low"] <= (sizes > 0).sum() <= distinct["high"]
        assert all(h["low"] <= counts.get(h["key"], 0) <= h["high"] for h in top["hitters"])
        heavy = sizes[(sizes >= THRESHOLD * sizes.sum()) & (sizes > 0)]
        assert set(heavy.index) <= {hitter["key"] for hitter in top["hitters"]}
    labels = {row[name]["guarantee"] for row in rows for name in ("top", "distinct")}
    print(f"{len(updates):,} updates, {len(rows):,} windows, labelled {sorted(labels)}")
    assert "exhausted" not in labels
    assert (labels != {"exact"}) == is_sketched
