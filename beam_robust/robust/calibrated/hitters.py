"""Heavy hitters: a head of followed keys, and a public cap on every key outside it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.tracking.drift import Drift, Unlisted
from beam_robust.robust.tracking.head import Head
from beam_robust.robust.tracking.key_dictionary import KeyDictionary
from beam_robust.robust.tracking.listing import KnownKeys, heavy_from
from beam_robust.robust.tracking.noise import Noise
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker, exact_hitters
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.sketches.search import find_heavy
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import largest

_REMEMBERED = 1024  # Keys whose own tally of looks is kept while the stream is exact.


@dataclass(frozen=True)
class HittersQuery(Query):
    """`cap`, `noise` and `bias` are shares of the bar: `threshold` times the norm's lower bound."""

    kind = "heavy hitters"
    lists_keys = True
    threshold: float
    norm: NormQuery
    cap: float
    noise: float
    bias: float
    copies: int
    width: int
    looks: int  # At one key's buckets, before nothing is promised any more.
    bit_copies: int
    bit_width: int
    head_keys: int

    @property
    def question(self) -> tuple[object, ...]:
        return self.kind, self.norm.p, self.threshold

    @property
    def drift_p(self) -> float:
        return self.norm.p

    @property
    def named_keys(self) -> int:
        """Twice as many as can reach the cap at once."""
        return max(1024, math.ceil(2 * (self.cap * self.threshold) ** -self.norm.p))

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {
            **self.norm.sketches(words),
            "counts": CountSketch(self.copies, self.width, salt=3),
            "bits": BitTestSketch(self.bit_copies, self.bit_width, words, salt=4),
        }

    def tracker_bytes(self, words: int) -> int:
        head = Counts.bytes_for(words, self.head_keys) + 16 * self.head_keys
        dictionary = KeyDictionary.bytes_for(words, self.named_keys)
        return self.norm.tracker_bytes(words) + Drift.bytes_for(words) + head + dictionary

    def answer_exactly(self, counts: Counts) -> Answer:
        return exact_hitters(counts, self.norm.p, self.threshold)

    def track(self, counts: Batch, hasher: Hasher) -> HittersTracker:
        return HittersTracker(self, counts, hasher)


class HittersTracker(Tracker):
    """A key is looked at once and then followed, so its buckets are not shown round after round.

    It is looked at again only when the norm has shrunk so far that its error matters, or after it
    was evicted. Looks are tallied per key, and the most looked at are evicted last.
    """

    def __init__(self, query: HittersQuery, counts: Batch, hasher: Hasher) -> None:
        self._query = query
        self._hasher = hasher
        self._norm = query.norm.track(counts, hasher)
        sizes = np.abs(counts.deltas)
        top = largest(sizes, query.named_keys)
        self._head = Head(counts.take(top), "error", "looks")
        self._cap = int(np.delete(sizes, top).max(initial=0))  # At the start of the block.
        self._evicted_looks = 0  # The most looks that any key outside the head has had.
        self._drift = Drift(counts.encoded.shape[1], p=1)
        self._dictionary = KeyDictionary(counts.encoded.shape[1], query.named_keys, hasher)
        self._dictionary.follow(counts)

    def follow(self, updates: Batch) -> None:
        self._norm.follow(updates)
        self._dictionary.follow(updates)
        self._drift.add(self._head.counts.follow(updates))

    def widen(self, unlisted: Unlisted) -> None:
        self._norm.widen(unlisted)
        self._head["error"][:] += unlisted.peak
        self._drift.widen(unlisted)

    def settled(self) -> bool:
        return self._norm.settled() and self._keys_settled()

    def answer(self) -> Answer:
        keys, errors, norm = self._head.counts.rows(), self._head["error"], self._norm.answer()
        heavy, cap = (
            heavy_from(self._query.threshold, norm.bounds.low),
            self._cap + self._drift.peak(),
        )
        return norm._replace(
            keys=KnownKeys(keys, keys.deltas - errors, keys.deltas + errors, heavy, cap)
        )

    def is_over_limit(self) -> bool:
        return bool(self._head["looks"].max(initial=self._evicted_looks) > self._query.looks)

    def carry_over(self) -> State:
        looks = self._head["looks"]
        most = largest(np.where(looks > self._evicted_looks, looks, 0), _REMEMBERED)
        tallies = self._head.counts.rows().with_deltas(looks).take(most).without_originals()
        others = int(np.delete(looks, most).max(initial=self._evicted_looks))
        return {"tallies": tallies.state(), "others": others}

    def inherit(self, carry_over: State) -> None:
        tallies, known = Batch.restore(carry_over["tallies"]), len(self._head)
        rows = self._head.rows_for(tallies)
        self._head["error"][known:] = self._cap
        self._head["looks"][:] = self._evicted_looks = int(carry_over["others"])
        self._head["looks"][rows] = tallies.deltas

    def read(self, tables: Tables, noise: Noise) -> bool:
        if not self._norm.settled():
            self._norm.read(tables, noise)
        if not self._keys_settled():
            self._read_keys(tables, noise)
        return True

    def largest_count(self) -> float:
        return self._norm.largest_count()

    def original_keys(self) -> list[Batch]:
        return [self._head.counts.rows(), self._dictionary.known.rows()]

    def _bar(self) -> float:
        """No key below this is heavy."""
        return self._query.threshold * self._norm.answer().bounds.low

    def _maybe_heavy(self) -> Ints:
        highs = np.abs(self._head.counts.values) + self._head["error"]
        return (
            highs >= heavy_from(self._query.threshold, self._norm.answer().bounds.low)
        ).nonzero()[0]

    def _keys_settled(self) -> bool:
        """Whether every key that may be heavy is in the head, and surely at least half heavy."""
        bar, threshold, norm = self._bar(), self._query.threshold, self._norm.answer().bounds
        if self._cap + self._drift.peak() >= heavy_from(threshold, norm.low):
            return False
        rows = self._maybe_heavy()
        errors = self._head["error"][rows]
        lows = np.abs(self._head.counts.values[rows]) - errors
        return bool(((lows >= threshold * norm.high / 2) & (errors <= bar / 2)).all())

    def _read_keys(self, tables: Tables, noise: Noise) -> None:
        query, bar = self._query, self._bar()
        cap = math.floor(query.cap * bar)
        spread, bias = query.noise * bar, query.bias * bar
        voters = self._voters(tables, cap, bar)
        counts = tables.get("counts", CountSketch).estimate(self._hasher(voters.encoded))
        vote, look = noise.per_key(voters.encoded, "hitters", bar)
        # The vote takes twice a look's noise. A key that loses it is at most `cap`.
        wins = np.abs(counts + 2 * spread * vote) >= query.cap * bar - 2 * spread - bias
        self._cap_losers(voters.take(~wins), cap)
        self._make_room(int(wins.sum()), cap)
        # A median of whole numbers rounds its bias to the nearest, so the noise must yield to that.
        error = round(spread) + math.floor(bias)
        reach = max(error - round(bias), 0)
        jitter = np.clip(np.rint(spread * look[wins]), -reach, reach).astype(np.int64)
        self._enter(voters.take(wins), counts[wins] + jitter, error)
        self._cap = min(cap, self._cap + self._drift.peak())
        self._drift.clear()

    def _voters(self, tables: Tables, cap: int, bar: float) -> Batch:
        """Keys that may come near the bar and whose count is not known well enough."""
        head, errors = self._head.counts.rows(), self._head["error"]
        error = self._query.norm.error
        # With less than this error a key is either light or half heavy, whatever the norm's bounds.
        vague = errors > bar * (1 - (1 + error) / (1 - error) / 2) / 2
        voters = Counts.of(head.take(vague & (np.abs(head.deltas) + errors > (cap + bar) / 2)))
        if self._cap + self._drift.peak() > cap:
            moved = self._drift.listed.rows()
            voters.add(moved.take(np.abs(moved.deltas) >= (bar - cap) / 2))
            found = find_heavy(
                tables.get("bits", BitTestSketch),
                tables.get("counts", CountSketch),
                cap + 1,
                self._hasher,
            )
            voters.add(found.take(self._head.counts.locate(found.encoded) < 0))
        return voters.rows()

    def _cap_losers(self, losers: Batch, cap: int) -> None:
        rows = self._head.counts.locate(losers.encoded)
        rows = rows[rows >= 0]
        self._head["looks"][rows] += 1  # Losing a vote says something too.
        counts, errors = self._head.counts.values[rows], self._head["error"][rows]
        low, high = np.clip(counts - errors, -cap, cap), np.clip(counts + errors, -cap, cap)
        # Rounding the middle towards zero keeps the wider interval inside the cap.
        middle = np.sign(low + high) * (np.abs(low + high) // 2)
        self._head.set_counts(rows, middle)
        self._head["error"][rows] = np.maximum(high - middle, middle - low)

    def _make_room(self, newcomers: int, cap: int) -> None:
        if len(self._head) + newcomers <= self._query.head_keys:
            return
        looks = self._head["looks"]
        highs = np.abs(self._head.counts.values) + self._head["error"]
        kept = highs > min(cap, self._cap + self._drift.peak())
        kept[largest(looks, self._query.head_keys // 2)] = True
        self._evicted_looks = int(looks[~kept].max(initial=self._evicted_looks))
        self._head.keep(kept)

    def _enter(self, keys: Batch, counts: Ints, error: int) -> None:
        known = len(self._head)
        rows = self._head.rows_for(keys)
        self._head["looks"][known:] = self._evicted_looks
        self._head["looks"][rows] += 1
        self._head.set_counts(rows, counts)
        self._head["error"][rows] = error
        if len(self._head) > known:
            self._head.counts.keep_originals(self._dictionary.known.rows())

    @property
    def nbytes(self) -> int:
        return self._norm.nbytes + self._head.nbytes + self._drift.nbytes + self._dictionary.nbytes

    def state(self) -> State:
        return {
            "norm": self._norm.state(),
            "head": self._head.state(),
            "cap": self._cap,
            "evicted_looks": self._evicted_looks,
            "drift": self._drift.state(),
            "roster": self._dictionary.state(),
        }

    def load(self, state: State) -> None:
        self._norm.load(state["norm"])
        self._head.load(state["head"])
        self._cap, self._evicted_looks = int(state["cap"]), int(state["evicted_looks"])
        self._drift.load(state["drift"])
        self._dictionary.load(state["roster"])
