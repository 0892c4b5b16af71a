"""A report after every insertion and deletion, under `universe` and a budget of one read."""

from __future__ import annotations

import random
import time
from collections import Counter, deque
from collections.abc import Iterator

import beam_robust as br
from benchmarks.tables import heading, row

THRESHOLD = 0.01
OPEN = 20_000  # Insertions that are not deleted yet. They have more keys than stay exact.
HOT_KEYS = 8
HOT_SHARE = 0.12
SHIFT = 5000  # Insertions until one hot key gives way to another.


def table(reports: int) -> None:
    monitor = br.RobustHeavyHitters(
        THRESHOLD, deletions="matched", guarantee="proven", universe=2**32, budget=1
    )
    arrivals = _arrivals()
    opened = deque(next(arrivals) for _ in range(OPEN))
    counts = Counter(opened)
    repeated = {key for key, count in counts.items() if count > 1}
    monitor.update_many(list(opened))
    listed: set[object] = set()
    joined, right, began = 0, 0, time.process_time()
    for _ in range(reports):
        opened.append(new := next(arrivals))
        old = opened.popleft()
        monitor.update_many([new, old], [1, -1])
        for key, delta in (new, 1), (old, -1):
            counts[key] += delta
            (repeated.add if counts[key] > 1 else repeated.discard)(key)
        if not counts[old]:
            del counts[old]
        report = monitor.report()
        right += _is_right(report, {key: counts[key] for key in (*repeated, new)})
        before, listed = listed, {hitter.key for hitter in report.hitters or []}
        joined += len(listed - before)
    each = f"{(time.process_time() - began) / reports * 1e3:.1f}"
    heading("Churn", "Reports", "`proven` and right", "Keys that joined the list", "Each, ms")
    row(f"{reports:,}", f"{right:,}", f"{joined:,}", each)


def _arrivals() -> Iterator[int]:
    rng = random.Random(0)
    hot = deque((rng.getrandbits(32) for _ in range(HOT_KEYS)), HOT_KEYS)
    while True:
        for _ in range(SHIFT):
            yield rng.choice(hot) if rng.random() < HOT_SHARE else rng.getrandbits(32)
        hot.append(rng.getrandbits(32))


def _is_right(report: br.Report, counts: dict[object, int]) -> bool:
    """`counts` has every key whose count is above 1."""
    bar, hitters = THRESHOLD * OPEN, report.hitters or []
    others = counts.keys() - {hitter.key for hitter in hitters}
    return (
        (report.guarantee, report.budget_left, report.value) == ("proven", 1, OPEN)
        and all(max(h.low, bar / 2) <= counts.get(h.key, 0) <= h.high for h in hitters)
        and all(counts[key] <= (report.unlisted or 0) and counts[key] < bar for key in others)
    )
