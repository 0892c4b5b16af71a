"""Streams of numbered keys that are hard on the paper's algorithms, and a checked run over one.

A stream is a pair of arrays, its keys and its deltas. `crowd` is how many keys it keeps live.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from beam_robust.evaluation.truth import Promise, Truth, broken_promise
from beam_robust.robust.monitor import Monitor
from benchmarks.workloads import Workload

Stream = tuple[np.ndarray, np.ndarray]


def bursts(length: int, crowd: int, p: float, universe: int) -> Stream:
    """Beside the crowd, one fresh key after another rises or falls, and returns to zero.

    The bursts reach 0.15, 0.5 and 1.5 times the crowd's norm.
    """
    parts, size = [_fill(crowd)], crowd
    for turn in itertools.count():
        if size >= length:
            break
        height = math.ceil((0.15, 0.5, 1.5)[turn % 3] * crowd ** (1 / p))
        key, sign = crowd + turn % (universe - crowd), (-1) ** turn
        parts.append((np.full(2 * height, key), np.repeat([sign, -sign], height)))
        size += 2 * height
    return _joined(parts, length)


def toggling(length: int, crowd: int) -> Stream:
    """Three keys toggle around zero, for a third of the stream. Then the whole crowd does.

    It goes to its counts, back to zero, to their opposites, and from there flips key by key.
    """
    three = np.repeat([0, 1, 2], 4), np.tile([1, -1, -1, 1], 3)
    keys, signs = _fill(crowd)
    flip = keys.repeat(2), signs.repeat(2)
    wave = [(keys, signs), (keys, -signs), (keys, -signs), flip, (keys, -signs)]
    return _joined([three] * (length // 36) + wave * math.ceil(length / (6 * crowd)), length)


def numbered(stream: Workload, length: int | None = None) -> Stream:
    """The first rows of a real stream, with its keys numbered in the order of their arrival."""
    keys = stream.keys[:length].dictionary_encode().indices.to_numpy()
    return keys.astype(np.int64), stream.deltas[:length]


@dataclass
class Run:
    labels: Counter[str] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)
    reads: int = 0
    budget: int = 0
    worst_error: float = 0.0  # Of the norm, relative to it.
    listed: int = 0  # Reports that were not exact and listed a key.


def play(monitor: Monitor, stream: Stream, rows: Iterable[int], promise: Promise) -> Run:
    """Report after so many rows each, and hold every report to its promise, whatever its label."""
    keys, deltas = stream
    truth, run = Truth(promise.p), Run(budget=monitor.report().budget_left)
    truth.fresh(int(keys.max()) + 1)
    for start, end in itertools.pairwise([0, *rows]):
        tick = keys[start:end], deltas[start:end]
        monitor.update_many(*tick)
        truth.add(*(tick if end - start == 1 else _net(*tick)))
        report = monitor.report()
        run.labels[report.guarantee] += 1
        run.reads = run.budget - report.budget_left
        run.listed += bool(report.hitters) and report.guarantee != "exact"
        if truth.value >= 1:
            run.worst_error = max(run.worst_error, abs(report.value / truth.value - 1))
        if fault := broken_promise(report, truth, promise):
            run.faults.append(f"row {end:,}: {fault}")
    return run


def _net(keys: np.ndarray, deltas: np.ndarray) -> Stream:
    distinct, places = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(places, deltas).astype(np.int64)


def _fill(crowd: int) -> Stream:
    """With both signs, so that the sum of the deltas says nothing of the norm."""
    keys = np.arange(crowd)
    return keys, 1 - 2 * (keys % 2)


def _joined(parts: list[Stream], length: int) -> Stream:
    keys, deltas = (np.concatenate(column)[:length] for column in zip(*parts, strict=True))
    return keys, deltas
