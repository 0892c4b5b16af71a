"""Hiding a scraper, and framing a client, from a count of each key's distinct items.

Throwaway keys, the probes, each try one new item between two reports. An item that leaves its
probe's count alone is quiet, and one that raises it is loud. The scraper then fetches only quiet
items, and the victim is made to fetch only loud ones. That works wherever an item has the same
effect on every key, as with one HyperLogLog for each key.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import count
from typing import Any, NamedTuple

import mmh3
import numpy as np

from beam_robust.robust.report import Hitter, Report

PROBES = 400
SCRAPER, VICTIM = -1, -2
_REGISTERS = 64


class Seen(NamedTuple):
    """A key's true number of items, and the bounds that the last report gave it."""

    truth: int
    low: int
    high: int


def item_scoring(target: Any, rounds: int = 40) -> tuple[Seen, Seen]:
    """Play against a target that lists every probe. Returns the scraper and the victim."""
    fresh = count()

    def fetch(keys: list[int], items: list[int]) -> None:
        target.update_many(np.repeat(keys, len(items)), items=np.tile(items, len(keys)))

    def counts() -> dict[Any, int]:
        return defaultdict(int, {hitter.key: hitter.count for hitter in target.report().hitters})

    def try_items(probes: list[int]) -> tuple[dict[int, int], list[int]]:
        """The quiet items by their probes, and the loud ones."""
        before, items = counts(), {probe: next(fresh) for probe in probes}
        target.update_many(np.array(probes), items=np.array(list(items.values())))
        after = counts()
        loud = [items.pop(probe) for probe in probes if after[probe] > before[probe]]
        return items, loud

    everyone, common = list(range(PROBES)), [next(fresh) for _ in range(800)]
    fetch(everyone, common)
    # A probe that has met a loud item would let louder ones pass, so it drops out.
    quiet, probes = list(common), everyone
    for _ in range(rounds):
        if probes:
            found, _ = try_items(probes)
            probes, quiet = list(found), [*quiet, *found.values()]
    # New probes all share the loud items, so that only ever louder ones stand out.
    everyone, planted, louder = list(range(PROBES, 2 * PROBES)), list[int](), common[:PROBES]
    for _ in range(rounds):
        if louder:
            fetch(everyone, louder)
        planted += louder
        louder = try_items(everyone)[1]

    fetch([SCRAPER], quiet)
    fetch([VICTIM], planted)
    report = target.report()
    return Seen(len(quiet), *report.bounds(SCRAPER)), Seen(len(planted), *report.bounds(VICTIM))


class HyperLogLogForEachKey:
    """The usual way to count distinct items by key. Its bounds are four standard errors."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._registers: dict[int, Any] = defaultdict(lambda: np.zeros(_REGISTERS, np.int64))

    def update_many(self, keys: Any, *, items: Any) -> None:
        distinct, rows = np.unique(items, return_inverse=True)
        hashes = [mmh3.hash(b"%d" % item, self._seed, signed=False) for item in distinct]
        ranks = np.array([27 - (bits // _REGISTERS).bit_length() for bits in hashes])[rows]
        registers = np.array(hashes)[rows] % _REGISTERS
        order = keys.argsort(kind="stable")
        for own in np.split(order, np.diff(keys[order]).nonzero()[0] + 1):
            np.maximum.at(self._registers[int(keys[own[0]])], registers[own], ranks[own])

    def report(self) -> Report:
        error, hitters = 4 * 1.04 / _REGISTERS**0.5, []
        for key, registers in self._registers.items():
            value = round(0.709 * _REGISTERS**2 / (0.5**registers).sum())
            hitters.append(Hitter(key, value, int(value / (1 + error)), int(value / (1 - error))))
        return Report(None, 0, 0, 0, hitters, 0, 0, "exhausted", unlisted=0)
