"""How far the table of intervals answers by itself, and what it costs."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import beam_robust as br
from beam_robust.robust.planning.planner import plan_heavy_hitters
from beam_robust.robust.tracking.intervals import Intervals
from beam_robust.robust.tracking.query import HeavyQuery
from benchmarks.tables import heading, row
from benchmarks.workloads import Truth, Workload, real

STREAMS = "sotu_ngrams", "orm_busy"
THRESHOLDS = 0.01, 0.001
LAG = 500_000
TICK = 10_000
LIMIT = 600
LABELS = "exact", "proven", "calibrated", "exhausted"


def labels(data: Path) -> None:
    counted = (f"`{label}`" for label in LABELS)
    heading("Labels on real streams", "Stream", "`deletions`", "Threshold", *counted, "Wrong")
    for name in STREAMS:
        stream = real(data, name)
        for updates, deletions in (stream, "any"), (stream.replayed(LAG), "matched"):
            for threshold in THRESHOLDS:
                met = _labels_met(updates, threshold, deletions)
                row(updates.name, deletions, threshold, *(met[key] for key in (*LABELS, "wrong")))


def _labels_met(stream: Workload, threshold: float, deletions: Any) -> Counter[str]:
    monitor, met = br.RobustHeavyHitters(threshold, deletions=deletions), Counter[str]()
    numbers, names = stream.encoded.indices.to_numpy(), stream.encoded.dictionary
    truth = Truth(names, np.zeros(len(names), np.int64))
    for start in range(0, len(stream), TICK):
        rows = slice(start, start + TICK)
        monitor.update_many(stream.keys[rows], stream.deltas[rows])
        np.add.at(truth.counts, numbers[rows], stream.deltas[rows])
        report = monitor.report()
        above = truth.at_least((report.unlisted or 0) + 1).keys()
        is_unlisted = bool(above - {hitter.key for hitter in report.hitters or []})
        met[report.guarantee] += 1
        met["wrong"] += is_unlisted or bool(truth.fault(report, 1, threshold=threshold))
    return met


def flood() -> None:
    """One key with 2,000,000, a million with 1 to 3, and 200 with 500 to 699, in random order."""
    outcomes = "Label", "`hitters`", "`undecided`", "Missed", "Listed falsely", "Table, MB"
    heading(f"`at_least={LIMIT}` beside a flood", "`deletions`", *outcomes)
    rng = np.random.default_rng(0)
    counts = np.r_[2_000_000, LIMIT - 100 : LIMIT + 100, rng.integers(1, 4, 1_000_000)]
    keys = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    over = set(np.flatnonzero(counts >= LIMIT).tolist())
    deletions: Any
    for deletions in "none", "matched", "any":
        monitor = br.RobustHeavyHitters(at_least=LIMIT, deletions=deletions)
        monitor.update_many(keys)
        report, plan = monitor.report(), plan_heavy_hitters(at_least=LIMIT, deletions=deletions)
        sure, open_ = ({h.key for h in part} for part in (report.hitters or [], report.undecided))
        assert isinstance(plan.query, HeavyQuery)
        size = Intervals.bytes_for(plan.words, plan.query.head_keys) / 1e6
        faults = len(over - sure - open_), len(sure - over)
        row(deletions, report.guarantee, len(sure), len(open_), *faults, f"{size:.2f}")
