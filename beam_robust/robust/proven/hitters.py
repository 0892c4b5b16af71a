"""Proven heavy hitters: one sketch proposes keys, and each read weighs them with fresh copies."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.robust.tracking.candidates import Candidates
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.key_dictionary import KeyDictionary
from beam_robust.robust.tracking.query import HeavyQuery, Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker, exact_hitters
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.independent.bit_test import IndependentBitTest
from beam_robust.sketches.independent.count_sketch import IndependentCountSketch
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher


@dataclass(frozen=True)
class ProvenHitters(HeavyQuery):
    """`count_error` and `cap` are shares of `threshold` times the norm's upper bound."""

    kind = "proven heavy hitters"
    is_certain_unread = True
    threshold: float
    norm: Query
    count_error: float
    cap: float
    groups: int
    group: int
    width: int
    bit_copies: int
    bit_width: int
    listed_keys: int

    @property
    def drift_p(self) -> float:
        return self.norm.drift_p

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {
            **self.norm.sketches(words),
            "counts": IndependentCountSketch(self.groups * self.group, self.width, salt=8),
            "bits": IndependentBitTest(self.bit_copies, self.bit_width, words, salt=9),
        }

    def tracker_bytes(self, words: int) -> int:
        candidates = Candidates.bytes_for(words, self.head_keys)
        dictionary = KeyDictionary.bytes_for(words, self.listed_keys)
        return self.norm.tracker_bytes(words) + candidates + dictionary

    def answer_exactly(self, counts: Counts) -> Answer:
        return exact_hitters(counts, self.drift_p, self.threshold)

    def track(self, counts: Batch, hasher: Hasher) -> ProvenHittersTracker:
        return ProvenHittersTracker(self, counts, hasher)


class ProvenHittersTracker(Tracker):
    def __init__(self, query: ProvenHitters, counts: Batch, hasher: Hasher) -> None:
        self._query = query
        self._hasher = hasher
        self._norm = query.norm.track(counts, hasher)
        self.intervals = self._candidates = Candidates(query.threshold, counts, query.head_keys)
        self._dictionary = KeyDictionary(counts.encoded.shape[1], query.listed_keys, hasher)
        self._dictionary.follow(counts)
        self._turn = 0  # Reads of the keys so far, in earlier dense periods too.

    def follow(self, updates: Batch) -> None:
        self._norm.follow(updates)
        self._dictionary.follow(updates)
        self._candidates.follow(updates)

    def widen(self, unlisted: Unlisted) -> None:
        self._norm.widen(unlisted)

    def settled(self) -> bool:
        return self._norm.settled() and self._candidates.settled(self._norm.answer().bounds)

    def consult(self, gate: Gate) -> None:
        if not self._norm.settled():
            self._norm.consult(gate)
        if not self._candidates.settled(self._norm.answer().bounds):
            self._read_keys(gate.unguarded()[0])
        gate.pay()

    def answer(self) -> Answer:
        norm = self._norm.answer()
        return norm._replace(keys=self._candidates.known(norm.bounds))

    def original_keys(self) -> list[Batch]:
        return [self._candidates.keys.rows(), self._dictionary.known.rows()]

    def _read_keys(self, tables: Tables) -> None:
        """Only keys that the bit tests are sure to find can pass, so those tests never show."""
        query = self._query
        bar = query.threshold * self._norm.answer().bounds.high
        error, cap = math.floor(query.count_error * bar), math.floor(query.cap * bar)
        encoded = np.unique(tables.get("bits", IndependentBitTest).candidates(), axis=0)
        start = self._turn % query.groups * query.group
        copies = slice(start, start + query.group)
        table = tables.get("counts", IndependentCountSketch)
        estimates = table.estimates(self._hasher(encoded), copies)
        counts = np.partition(estimates, query.group // 2, axis=1)[:, query.group // 2]
        original_keys = [Counts.of(keys).rows() for keys in self.original_keys()]
        self._candidates.restart(
            Batch(encoded, counts).take(np.abs(counts) + error > cap), error, cap
        )
        for originals in original_keys:
            self._candidates.keys.keep_originals(originals)
        self._turn += 1

    def carry_over(self) -> State:
        return {"norm": self._norm.carry_over(), "turn": self._turn}

    def inherit(self, carry_over: State) -> None:
        self._norm.inherit(carry_over["norm"])
        self._turn = int(carry_over["turn"])

    @property
    def nbytes(self) -> int:
        return self._norm.nbytes + self._candidates.nbytes + self._dictionary.nbytes

    def state(self) -> State:
        return {
            "norm": self._norm.state(),
            "shortlist": self._candidates.state(),
            "roster": self._dictionary.state(),
            "turn": self._turn,
        }

    def load(self, state: State, tables: Tables) -> None:
        self._norm.load(state["norm"], tables)
        self._candidates.load(state["shortlist"])
        self._dictionary.load(state["roster"])
        self._turn = int(state["turn"])
