"""How often a key that is heavy only through the deletion of others is left out of a report.

Such a key must be found by the bit-test sketch. Each key here is exactly at the threshold, and has
a name of the full 15 bytes.
"""

from __future__ import annotations

import math

import numpy as np

import beam_robust as br
from benchmarks.tables import heading, row

COUNT = 60
CASES = [(1, 0.001, 990), (1, 0.001, 100), (2, 0.05, 390), (2, 0.05, 40)]  # p, threshold, keys


def missed(p: float, threshold: float, keys: int, secret: bytes) -> int:
    monitor = br.RobustHeavyHitters(threshold, p, exact_keys=64, secret=secret)
    heavy = [f"heavy {number:09}" for number in range(keys)]
    tail = np.arange(math.floor((COUNT / threshold) ** p - keys * COUNT**p))
    # Larger keys fill the head, so that it cannot start with the heavy ones.
    screen = [f"screen {number:08}" for number in range(20_000)]
    monitor.update_many(screen + heavy, [10 * COUNT] * len(screen) + [COUNT] * keys)
    monitor.update_many(tail * 0x1F3D5B79A1)
    monitor.report()
    monitor.update_many(screen, [-10 * COUNT] * len(screen))
    report = monitor.report()
    if report.guarantee != "calibrated":
        raise RuntimeError(f"the report is {report.guarantee}, so it did not test the sketch")
    return len(set(heavy) - {hitter.key for hitter in report.hitters or []})


def table(secrets: int) -> None:
    heading("Keys uncovered by deletions", "p", "Threshold", "Heavy keys at once", "Missed")
    for p, threshold, keys in CASES:
        misses = sum(missed(p, threshold, keys, b"misses %d" % n) for n in range(secrets))
        row(p, threshold, keys, f"{misses} of {keys * secrets:,}")
