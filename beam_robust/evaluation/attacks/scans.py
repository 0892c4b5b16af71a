"""Scan probing: learn collisions from whether a scan for unlisted heavy keys ends in a label.

A scan fails when nearly every copy of the table of counts has a large bucket that no decoded key
explains. Two keys that are too light to be decoded make such a bucket if they collide. So hold all
but one of the copies that a failure takes, and the label tells whether a victim meets another key.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from beam_robust.evaluation.game import Game
from beam_robust.kernels import Ints

_TOLERANCE = 0.004  # How far the bar may move before a probe's sizes are set again.
_PATIENCE = 60  # Pools that are tried before another copy is freed.
_MOST_STALLS = 4  # So many in a row, and the attack starts afresh.
_FILLED = 0.88  # Of the moment, at most. One giant key makes up the rest, so the norm stays put.


class Sizes(NamedTuple):
    """Shares of the bar. Two holders fill a bucket, and so does a probe with the victim alone."""

    holder: float
    probe: float
    victim: float


def scan_probing(game: Game, sizes: Sizes, colliders: int, crowd: int) -> None:
    """Collect keys that share the victim's buckets, and then inflate its count with them.

    Args:
        sizes: Of the keys that are hidden from the public table.
        colliders: In how many copies the victim must be met for its median to move.
        crowd: A number of keys that overfills the public table.
    """
    prober = _Prober(game, sizes, crowd)
    while True:
        while not prober.fails(holders := game.fresh(prober.room(sizes.holder))):
            pass
        holders = prober.needed(holders)
        prober.strike(holders[:1], _colliders(game, prober, holders[:1], holders[1:], colliders))


def _colliders(game: Game, prober: _Prober, victim: Ints, holders: Ints, wanted: int) -> Ints:
    """Keys that meet the victim, each in another copy, and the holders that are left.

    Each takes over from a pair of holders. One of those may meet the victim too.
    """
    found, stalls = game.fresh(0), 0
    while len(found) < wanted and len(holders) and stalls < _MOST_STALLS:
        spare, holders = holders[:1], holders[1:]
        if prober.fails(holders, victim, found):
            continue
        for _ in range(_PATIENCE):
            pool = game.fresh(prober.room(prober.sizes.probe) - 2 * (len(holders) + wanted))
            if len(culprit := prober.culprit(holders, victim, found, pool)):
                found, stalls = np.append(found, culprit), 0
                break
        else:  # The spare key may have held two copies.
            holders, stalls = np.append(holders, spare), stalls + 1
    return np.append(found, holders)


class _Prober:
    """Asks whether a scan fails while just these keys are hidden."""

    def __init__(self, game: Game, sizes: Sizes, crowd: int) -> None:
        self._game, self.sizes = game, sizes
        # So many that the target does not try to return to exact counts at every probe.
        game.set(game.fresh(3 * game.promise.exact_keys + 1), 1)
        self._giant, self._crowd, self._hidden = game.fresh(1), game.fresh(crowd), game.fresh(0)
        self._norm = 1e4 * game.truth.value
        game.set(self._giant, round(self._norm))
        self._bar = (game.promise.threshold or 1) * game.ask().low

    def room(self, size: float) -> int:
        """How many keys of this size fit."""
        return int(_FILLED * (size * (self._game.promise.threshold or 1)) ** -self._game.promise.p)

    def fails(self, holders: Ints, *victim_and_probes: Ints) -> bool:
        groups = holders, *victim_and_probes
        sizes = self.sizes.holder, self.sizes.victim, self.sizes.probe, self.sizes.probe
        shares = np.repeat(sizes[: len(groups)], [len(group) for group in groups])
        if failed := self._is_exhausted(np.concatenate(groups), shares):
            while self._is_exhausted(holders[:0], shares[:0]):  # Sit out the wait for a new scan.
                pass
        return failed

    def needed(self, holders: Ints) -> Ints:
        """A part of these keys that still fails, and that has none to spare."""
        block = len(holders)
        while block > 1:
            block, start = max(min(block // 2, len(holders) // 24), 1), 0
            while start < len(holders):
                fewer = np.delete(holders, slice(start, start + block))
                holders, start = (fewer, start) if self.fails(fewer) else (holders, start + block)
        return holders

    def culprit(self, holders: Ints, victim: Ints, found: Ints, pool: Ints) -> Ints:
        """One key of the pool that makes the scan fail, if there is any."""
        if not self.fails(holders, victim, found, pool):
            return pool[:0]
        while len(pool) > 1:
            first, second = np.array_split(pool, 2)
            pool = first if self.fails(holders, victim, found, first) else second
        # Three probes can fill a bucket without the victim.
        return pool if self.fails(holders, victim, found, pool) else pool[:0]

    def strike(self, victim: Ints, others: Ints) -> None:
        """Make the victim heavy, so that its count is shown, and leave the others hidden."""
        for size in np.linspace(2, 2.5, 4):  # Each try gets other noise.
            shares = np.append(size, np.full(len(others), self.sizes.victim))
            self._is_exhausted(np.append(victim, others), shares)

    def _is_exhausted(self, keys: Ints, shares: np.ndarray) -> bool:
        game, p = self._game, self._game.promise.p
        while True:
            counts, gone = np.rint(shares * self._bar), np.setdiff1d(self._hidden, keys)
            giant = round((self._norm**p - (counts**p).sum()) ** (1 / p))
            crowd = np.full(len(self._crowd), round(3 * self._bar))
            game.set(
                np.r_[keys, gone, self._giant, self._crowd], np.r_[counts, 0 * gone, giant, crowd]
            )
            game.hand_over()
            game.set(self._crowd, 0)
            report, bar, self._hidden = game.ask(), self._bar, keys
            self._bar = (game.promise.threshold or 1) * report.low
            if abs(self._bar / bar - 1) < _TOLERANCE:
                return report.guarantee == "exhausted"
