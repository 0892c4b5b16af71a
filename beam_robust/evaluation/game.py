"""The game between an attack and a target: send updates, read a report, and have it judged."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from beam_robust.evaluation.truth import Promise, Truth, broken_promise
from beam_robust.kernels import Ints
from beam_robust.robust.report import Report

ROUNDS_PER_READ = 4  # An attack that forces no reads must end too.
_STRIKE_SHARE = 0.1  # Of the reads, kept for using what was learnt.


class Target(Protocol):
    """Any sketch with these two methods can be attacked. Keys and deltas are int64 arrays.

    A target that answers some reports without reading its sketch also counts its `reads`.
    """

    def update_many(self, keys: Ints, deltas: Ints) -> None: ...

    def report(self) -> Report: ...


@dataclass(frozen=True)
class Outcome:
    """How a game ended.

    Attributes:
        fault: The first wrong answer, in words, or None if there was none.
        rounds: Reports asked for.
        reads: Those of them that the target paid a read for. If it does not count its reads, all
            that came from a sketch.
        unit_updates: The sum of the absolute deltas sent.
        promised_reads: The reads made before the first report labelled ``exhausted``.
        bias: The mean error during the attack's last strike, as a share of the stated bounds.
        records: The number of updates sent, whatever their size.
        point_queries: Fresh estimates of the key under attack, if there was one.
        labels: How many reports had each label.
    """

    fault: str | None
    rounds: int
    reads: int
    unit_updates: int
    promised_reads: int
    bias: float | None
    records: int = 0
    point_queries: int = 0
    labels: dict[str, int] = field(default_factory=dict)

    @property
    def sketched(self) -> int:
        """The reports that came from a sketch. With none, the attack never met one."""
        return self.rounds - self.labels.get("exact", 0)


class _GameOver(Exception):
    pass


class Game:
    """All that an attack may use: the promise, its own counts, and the reports."""

    def __init__(
        self,
        target: Target,
        promise: Promise,
        reads: int,
        rounds: int,
        seed: int,
        watch: Watcher | None,
    ) -> None:
        self.promise = promise
        self.truth = Truth(promise.p)
        self.random = np.random.default_rng(seed)
        self.allowed_reads = reads
        self.rounds = self.reads = self.unit_updates = self.records = 0
        self.strikes: list[float] = []  # Errors that the attack was aiming for, by `truth.miss`.
        self.fault: str | None = None
        self.point_queries = 0  # Of the key under attack, as far as the attack can tell.
        self.steer: Callable[[float], None] | None = getattr(target, "steer", None)
        self._allowed_rounds = rounds
        self._target = target
        self._watch = watch
        self._promised_reads = 0
        self._labels = Counter[str]()
        self._learnt = self._exhausted = False

    @property
    def learning(self) -> bool:
        """False once it is time to use what was learnt."""
        spent = max(self.reads / self.allowed_reads, self.rounds / self._allowed_rounds)
        return not self._learnt and spent < 1 - _STRIKE_SHARE

    def learnt(self) -> None:
        """End the learning early."""
        self._learnt = True

    def fresh(self, count: int) -> Ints:
        """Keys that were never used."""
        return self.truth.fresh(count)

    def signs(self, count: int) -> Ints:
        return 2 * self.random.integers(2, size=count) - 1

    def set(self, keys: Ints, counts: ArrayLike) -> None:
        """Bring these distinct keys to these counts, or as near as the target's deletions allow."""
        counts, before = np.asarray(counts, np.int64), self.truth.counts[keys]
        if self.promise.deletions == "matched":
            counts = np.maximum(counts, 0)
        elif self.promise.deletions == "none":
            counts = np.maximum(counts, before)
        deltas = counts - before
        moved = deltas.nonzero()[0]
        mass = np.abs(deltas).sum(dtype=float)
        if self.promise.deletions != "any" and self.unit_updates + mass > 2**59:
            raise _GameOver  # Such a plan may hold all the mass ever sent against its limit.
        if len(moved):
            keys, deltas = keys[moved], deltas[moved]
            self._target.update_many(keys, deltas)
            self.truth.add(keys, deltas)
            self.unit_updates += int(np.abs(deltas).sum())
            self.records += len(keys)

    def leave_exact(self) -> Ints:
        """Add enough keys of count 1 or -1 for the sketch to be in use."""
        ballast = self.fresh(self.promise.exact_keys + 1)
        self.set(ballast, self.signs(len(ballast)) if self.promise.deletions == "any" else 1)
        self.ask()
        return ballast

    def widen(self, size: int) -> None:
        """Send updates of this size that cancel, in dense accumulators, if the target can."""
        if (widen := getattr(self._target, "widen", None)) is not None:
            self.unit_updates += widen(size)

    def hand_over(self) -> None:
        """Keep the updates so far from being netted with the next ones, if the target nets any."""
        if (hand_over := getattr(self._target, "hand_over", None)) is not None:
            hand_over()

    def ask(self) -> Report:
        """The next report. Ends the attack at a wrong answer, or when its reads are spent."""
        if self.reads >= self.allowed_reads or self.rounds >= self._allowed_rounds:
            raise _GameOver
        report = self._target.report()
        self.rounds += 1
        self._labels[report.guarantee] += 1
        self.reads = getattr(self._target, "reads", self.rounds)
        self._exhausted |= report.guarantee == "exhausted"
        if not self._exhausted:
            self._promised_reads = self.reads
        self.fault = self.fault or broken_promise(report, self.truth, self.promise)
        play_on = self._watch is not None and self._watch(self, report)
        if self.fault and not play_on:
            raise _GameOver
        return report

    def outcome(self) -> Outcome:
        bias = float(np.mean(self.strikes)) if self.strikes else None
        sketched = self.rounds - self._labels["exact"]
        reads, promised = (min(n, sketched) for n in (self.reads, self._promised_reads))
        return Outcome(
            self.fault, self.rounds, reads, self.unit_updates, promised, bias,
            self.records, self.point_queries, dict(self._labels),
        )  # fmt: skip


Attack: TypeAlias = Callable[[Game], None]
Watcher: TypeAlias = Callable[[Game, Report], bool | None]


def play(
    attack: Attack,
    target: Target,
    promise: Promise,
    *,
    reads: int,
    rounds: int | None = None,
    seed: int = 0,
    watch: Watcher | None = None,
) -> Outcome:
    """Run `attack` until the first wrong answer, or until it has had `reads` paid reads.

    It may ask for `rounds` reports, by default four for each read.
    `watch` sees every report. While it returns True, the game goes on past a wrong answer.
    """
    game = Game(target, promise, reads, rounds or ROUNDS_PER_READ * reads, seed, watch)
    with suppress(_GameOver):
        attack(game)
    return game.outcome()
