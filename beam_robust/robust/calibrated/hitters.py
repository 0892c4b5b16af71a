"""Heavy hitters: the guess is that every key is light unless the public candidates say so."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.candidates import Candidates
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate, KeyCheck
from beam_robust.robust.tracking.key_dictionary import KeyDictionary
from beam_robust.robust.tracking.query import HeavyQuery, Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tallies import RATIONED_KEYS, Tallies
from beam_robust.robust.tracking.tracker import Answer, Tracker, exact_hitters
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher


@dataclass(frozen=True)
class HittersQuery(HeavyQuery):
    """`cap`, `noise` and `bias` are shares of the bar: `threshold` times the norm's lower bound."""

    kind = "heavy hitters"
    is_certain_unread = True
    threshold: float
    norm: Query
    cap: float
    noise: float
    bias: float
    copies: int
    width: int
    allowance: int  # Point queries for each key.
    bit_copies: int
    bit_width: int
    soft: float = 2 / math.pi  # Of `noise`. A vote then leaks a quarter of what a count does.

    @property
    def question(self) -> tuple[object, ...]:
        return self.kind, self.drift_p, self.threshold

    @property
    def drift_p(self) -> float:
        return self.norm.drift_p

    @property
    def error(self) -> float:
        """That of the norm, which is none where the total gives it."""
        return float(getattr(self.norm, "error", 0.0))

    @property
    def named_keys(self) -> int:
        """Twice as many as can reach the cap at once."""
        return max(1024, math.ceil(2 * (self.cap * self.threshold) ** -self.drift_p))

    def check(self, norm: Bounds) -> KeyCheck:
        bar = self.threshold * norm.low
        return KeyCheck(bar, self.cap, self.noise, self.bias, self.soft * self.noise)

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {
            **self.norm.sketches(words),
            "counts": CountSketch(self.copies, self.width, salt=3),
            "bits": BitTestSketch(self.bit_copies, self.bit_width, words, salt=4),
        }

    def tracker_bytes(self, words: int) -> int:
        return (
            self.norm.tracker_bytes(words)
            + Candidates.bytes_for(words, self.head_keys + RATIONED_KEYS)
            + Tallies.bytes_for(words)
            + KeyDictionary.bytes_for(words, self.named_keys)
        )

    def answer_exactly(self, counts: Counts) -> Answer:
        return exact_hitters(counts, self.drift_p, self.threshold)

    def track(self, counts: Batch, hasher: Hasher) -> HittersTracker:
        return HittersTracker(self, counts, hasher)


class HittersTracker(Tracker):
    """Keys that public facts leave in doubt take a noisy vote, and only the winners are shown.

    A loser is light, as guessed, and costs nothing. A winner gets a point query, which is charged
    to that key, and is followed from then on. If it was not even listed, a read is paid too.
    """

    def __init__(self, query: HittersQuery, counts: Batch, hasher: Hasher) -> None:
        self._query = query
        self._norm = query.norm.track(counts, hasher)
        self.intervals = self._candidates = Candidates(query.threshold, counts, query.head_keys)
        self._tallies = Tallies(counts.words, query.allowance)
        self._dictionary = KeyDictionary(counts.words, query.named_keys, hasher)
        self._dictionary.follow(counts)

    def follow(self, updates: Batch) -> None:
        self._norm.follow(updates)
        self._dictionary.follow(updates)
        self._candidates.follow(updates)
        self._tallies.advance(len(updates))

    def widen(self, unlisted: Unlisted) -> None:
        self._norm.widen(unlisted)
        self._tallies.advance(unlisted.keys)

    def settled(self) -> bool:
        return self._norm.settled() and self._keys_settled()

    def consult(self, gate: Gate) -> None:
        if not self._norm.settled():
            self._norm.consult(gate)
        if self._norm.answer().promised and not self._keys_settled():
            self._read_keys(gate)

    def answer(self) -> Answer:
        norm, _, promised = self._norm.answer()
        keys = self._candidates.known(norm, undecided=self._candidates.vague(norm))
        return Answer(norm, keys, promised and self._candidates.is_capped(norm))

    def is_over_limit(self) -> bool:
        return self._tallies.overflowed() or self._norm.is_over_limit()

    def largest_count(self) -> float:
        return self._norm.largest_count()

    def original_keys(self) -> list[Batch]:
        return [self._candidates.keys.rows(), self._dictionary.known.rows()]

    def _scan_is_due(self, norm: Bounds) -> bool:
        return not self._candidates.is_capped(norm) and self._tallies.may_scan()

    def _keys_settled(self) -> bool:
        """Whether every key is settled, apart from those that may not be shown now."""
        norm = self._norm.answer().bounds
        return not (self._scan_is_due(norm) or len(self._showable(self._candidates.vague(norm))))

    def _read_keys(self, gate: Gate) -> None:
        candidates, norm = self._candidates, self._norm.answer().bounds
        check, rows = self._query.check(norm), candidates.vague(norm)
        if self._scan_is_due(norm):
            rows = np.union1d(rows, self._rough(check.light, norm))
            suspects = candidates.keys.rows().take(candidates.sizes > check.light / 3).encoded
            hidden, complete = gate.scan(check, candidates.keys, suspects, self._tallies)
            if complete:
                candidates.learn_cap(check.light)
            self._learn(hidden, check.error)
        rows = self._showable(rows)
        doubtful = candidates.keys.rows().take(rows), candidates.lows[rows], candidates.highs[rows]
        objects, shown = gate.vote(check, *doubtful, self._tallies)
        candidates.narrow(rows[~objects], -check.light, check.light)
        self._learn(shown, check.error)

    def _rough(self, cap: int, norm: Bounds) -> Ints:
        """Rows that would raise the cap when evicted, though the sketch could tell more."""
        candidates, heavy = self._candidates, self._candidates.heavy(norm)
        sizes, loose = candidates.sizes, candidates.highs - candidates.lows > heavy / 2
        return (loose & (sizes > cap) & (sizes < heavy)).nonzero()[0]

    def _learn(self, shown: Batch, error: int) -> None:
        """Follow these keys from their point queries on."""
        if len(shown):
            self._candidates.learn(shown, error)
            self._candidates.keys.keep_originals(self._dictionary.known.rows())
            self._pin_rationed()

    def _showable(self, rows: Ints) -> Ints:
        if not len(rows):
            return rows
        return rows[self._tallies.may_show(self._candidates.keys.rows().take(rows))]

    def _pin_rationed(self) -> None:
        if not self._tallies.overflowed():
            self._candidates.pin(self._tallies.rationed())

    def carry_over(self) -> State:
        return {**self._tallies.state(), **self._norm.carry_over()}

    def inherit(self, carry_over: State) -> None:
        self._norm.inherit(carry_over)
        self._tallies.load(carry_over)
        self._pin_rationed()

    @property
    def nbytes(self) -> int:
        parts = self._norm, self._candidates, self._tallies, self._dictionary
        return sum(part.nbytes for part in parts)

    def state(self) -> State:
        return {
            "norm": self._norm.state(),
            "candidates": self._candidates.state(),
            "tallies": self._tallies.state(),
            "roster": self._dictionary.state(),
        }

    def load(self, state: State, tables: Tables) -> None:
        self._norm.load(state["norm"], tables)
        self._dictionary.load(state["roster"])
        self._candidates.load(state["candidates"])
        self._tallies.load(state["tallies"])
        self._pin_rationed()
