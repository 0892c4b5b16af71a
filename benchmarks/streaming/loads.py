"""The shapes of input. Each step of a load is one bundle of rows ``(stream, key)``."""

from __future__ import annotations

import random
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

WINDOW = 60  # Seconds.
TOP = 10

Row = tuple[str, str]


class Load(NamedTuple):
    title: str
    rows: Callable[[int], list[Row]]
    steps: int
    steps_per_window: int
    # Flink cuts bundles by size, and not by step. So it gets this as the size, and each step is
    # sent as so many elements.
    bundle_size: int | None = None

    def time_of(self, step: int) -> float:
        return step * WINDOW / self.steps_per_window

    def truth(self) -> dict[tuple[str, int], Counter[str]]:
        """The counts by stream and window."""
        counts: defaultdict[tuple[str, int], Counter[str]] = defaultdict(Counter)
        for step in range(self.steps):
            for stream, key in self.rows(step):
                counts[stream, step // self.steps_per_window][key] += 1
        return counts


def many_streams(scale: int) -> Load:
    streams = 200 * scale

    def rows(step: int) -> list[Row]:
        draw = random.Random(step)
        return [(f"t{n}", f"k{draw.randrange(10)}") for n in range(streams) for _ in range(25)]

    return Load(f"{streams:,} streams, 5 windows, 25 rows in each", rows, 5, 1)


def small_bundles(scale: int) -> Load:
    def rows(step: int) -> list[Row]:
        draw = random.Random(step)
        return [("t", f"k{draw.randrange(5000)}") for _ in range(10)]

    return Load(f"One stream, {300 * scale:,} bundles of 10 rows", rows, 300 * scale, 150, 10)


def many_keys(scale: int) -> Load:
    def rows(step: int) -> list[Row]:
        heavy = [("t", f"h{n}") for n in range(TOP) for _ in range(200 + 20 * n)]
        return heavy + [("t", f"k{step}.{n}") for n in range(20_000 * scale)]

    return Load(f"One stream, 2 windows, {100_000 * scale:,} keys in each", rows, 10, 5)


LOADS = {"streams": many_streams, "bundles": small_bundles, "keys": many_keys}
