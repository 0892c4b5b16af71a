"""Streams to measure on, each with its true counts, and the check of a report against them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from beam_robust import Report


@dataclass
class Workload:
    name: str
    keys: pa.Array
    deltas: np.ndarray

    def __len__(self) -> int:
        return len(self.deltas)

    @cached_property
    def encoded(self) -> pa.DictionaryArray:
        return self.keys.dictionary_encode()

    def first(self, rows: int) -> Workload:
        return Workload(self.name, self.keys[:rows], self.deltas[:rows])

    def truth(self, rows: int | None = None) -> Truth:
        """The counts after so many rows, by NumPy alone."""
        indices, names = self.encoded.indices.to_numpy(), self.encoded.dictionary
        return Truth(names, np.bincount(indices[:rows], self.deltas[:rows], len(names)))

    def replayed(self, lag: int) -> Workload:
        """The same stream, with each update taken back `lag` rows later."""
        rows = np.arange(len(self))
        order = np.argsort(np.concatenate([rows, rows[:-lag] + lag]), kind="stable")
        sources = np.concatenate([rows, rows[:-lag]])[order]
        deltas = self.deltas[sources] * np.where(order < len(self), 1, -1)
        return Workload(f"{self.name}, replayed", self.keys.take(sources), deltas)


@dataclass
class Truth:
    keys: pa.Array
    counts: np.ndarray

    def norm(self, p: float) -> float:
        return float(np.linalg.norm(self.counts, p))

    def at_least(self, size: float) -> dict[Any, int]:
        rows = np.flatnonzero(np.abs(self.counts) >= size)
        return dict(zip(self.keys.take(rows).to_pylist(), self.counts[rows].tolist(), strict=True))

    def fault(self, report: Report, p: float, error: float = 0, threshold: float = 0) -> str:
        """The first promise that the report breaks, or nothing."""
        norm = self.norm(p)
        if not report.low * (1 - 1e-9) <= norm <= report.high * (1 + 1e-9):
            return "the norm is outside its bounds"
        if error and abs(report.value - norm) > error * norm:
            return "the norm is off by more than the error"
        if not threshold:
            return ""
        allowed, hitters = self.at_least(threshold * norm / 2), report.hitters or []
        if any(hitter.key not in allowed for hitter in hitters):
            return "a key below half the threshold is reported"
        if any(not hitter.low <= allowed[hitter.key] <= hitter.high for hitter in hitters):
            return "a count is outside its bounds"
        if self.at_least(threshold * norm).keys() - {hitter.key for hitter in hitters}:
            return "a heavy key is missing"
        return ""


def real(folder: Path, name: str) -> Workload:
    table = pq.read_table(folder / f"{name}.parquet", columns=["key", "delta"])
    return Workload(name, table["key"].combine_chunks(), table["delta"].to_numpy().astype(np.int64))


def distinct(rows: int, text: bool = False) -> Workload:
    """Random keys, each once: int64, or strings of 12 to 15 bytes."""
    rng = np.random.default_rng(0)
    keys = pa.array(rng.integers(10**11, 10**15, rows)).cast(pa.string())
    if not text:
        keys = pa.array(rng.integers(-(2**63), 2**63, rows))
    return Workload(f"distinct {'strings' if text else 'int64'}", keys, np.ones(rows, np.int64))


def churn(rows: int, chunk: int = 1_000_000) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A fifth of Zipf traffic, flat traffic on ``rows / 5`` keys, and a fifth of deletions."""
    rng, keys = np.random.default_rng(0), rows // 5
    for _ in range(rows // chunk):
        fifth = chunk // 5
        flat = rng.integers(0, keys, 3 * fifth)
        updates = np.concatenate([flat, rng.zipf(1.3, fifth) % keys, flat[:fifth]])
        yield updates, np.where(np.arange(chunk) < 4 * fifth, 1, -1)


def write_churn(path: Path, rows: int) -> Truth:
    counts = np.zeros(rows // 5)
    with pq.ParquetWriter(path, pa.schema({"key": pa.int64(), "delta": pa.int64()})) as writer:
        for keys, deltas in churn(rows):
            writer.write_table(pa.table({"key": keys, "delta": deltas}))
            np.add.at(counts, keys, deltas.astype(float))
    return Truth(pa.array(np.arange(len(counts))), counts)
