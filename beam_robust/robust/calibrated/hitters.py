"""Heavy hitters: the guess is that every key is light unless the public candidates say so."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.calibrated.check import objection_chance
from beam_robust.robust.calibrated.tallies import RATIONED_KEYS, Tallies
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.candidates import Candidates
from beam_robust.robust.tracking.drift import Unlisted
from beam_robust.robust.tracking.key_dictionary import KeyDictionary
from beam_robust.robust.tracking.key_table import KeyTable
from beam_robust.robust.tracking.listing import heavy_from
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

_LONGEST_WAIT = 4096  # Changed keys between two scans that fail to decode a heavy key.


@dataclass(frozen=True)
class HittersQuery(Query):
    """`cap`, `noise` and `bias` are shares of the bar: `threshold` times the norm's lower bound."""

    kind = "heavy hitters"
    lists_keys = True
    threshold: float
    norm: Query
    cap: float
    noise: float
    bias: float
    copies: int
    width: int
    allowance: int = field(metadata={"stored_as": "looks"})  # Point queries for each key.
    bit_copies: int
    bit_width: int
    head_keys: int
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
        self._hasher = hasher
        self._norm = query.norm.track(counts, hasher)
        self._candidates = Candidates(query.threshold, counts, query.head_keys)
        self._tallies = Tallies(counts.words, query.allowance)
        self._dictionary = KeyDictionary(counts.words, query.named_keys, hasher)
        self._dictionary.follow(counts)
        self._wait = self._waited = 0  # A scan that fails is paid, so the next one waits longer.

    def follow(self, updates: Batch) -> None:
        self._norm.follow(updates)
        self._dictionary.follow(updates)
        self._candidates.follow(updates)
        self._advance(len(updates))

    def widen(self, unlisted: Unlisted) -> None:
        self._norm.widen(unlisted)
        self._candidates.widen(unlisted)
        self._advance(unlisted.keys)

    def settled(self) -> bool:
        return self._norm.settled() and self._keys_settled()

    def consult(self, tables: Tables, noise: Noise) -> bool:
        surprise = not self._norm.settled() and self._norm.consult(tables, noise)
        if self._norm.answer().promised and not self._keys_settled():
            surprise |= self._read_keys(tables, noise)
        return surprise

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

    def _advance(self, changed_keys: int) -> None:
        self._tallies.advance(changed_keys)
        self._waited = min(self._waited + changed_keys, _LONGEST_WAIT)

    def _scan_is_due(self, norm: Bounds) -> bool:
        return not self._candidates.is_capped(norm) and self._waited >= self._wait

    def _keys_settled(self) -> bool:
        """Whether every key is settled, apart from those that may not be shown now."""
        norm = self._norm.answer().bounds
        return not (self._scan_is_due(norm) or len(self._showable(self._candidates.vague(norm))))

    def _read_keys(self, tables: Tables, noise: Noise) -> bool:
        candidates, norm = self._candidates, self._norm.answer().bounds
        bar, counts = self._query.threshold * norm.low, tables.get("counts", CountSketch)
        cap, surprise = math.floor(self._query.cap * bar), False
        rows, hidden = candidates.vague(norm), None
        if self._scan_is_due(norm):
            rows = np.union1d(rows, self._rough(cap, norm))
            hidden, complete = self._scan(tables, cap, bar)
            if complete:
                candidates.cap = cap
            self._wait = 0 if complete else min(2 * self._wait + 1, _LONGEST_WAIT)
            self._waited, surprise = 0, not complete
        rows = self._showable(rows)
        doubtful = candidates.keys.rows().take(rows)
        doubtful = doubtful.with_deltas(counts.estimate(self._hasher(doubtful.encoded)))
        wins = self._vote(doubtful, bar, noise)
        candidates.limit(rows[~wins], cap)
        self._show(doubtful.take(wins), bar, noise)
        if hidden is not None and (wins := self._vote(hidden, bar, noise)).any():
            self._show(hidden.take(wins), bar, noise)
            surprise = True
        return surprise

    def _rough(self, cap: int, norm: Bounds) -> Ints:
        """Rows that would raise the cap when evicted, though the sketch could tell more."""
        candidates, heavy = self._candidates, heavy_from(self._query.threshold, norm.low)
        sizes, loose = candidates.sizes, candidates.highs - candidates.lows > heavy / 2
        return (loose & (sizes > cap) & (sizes < heavy)).nonzero()[0]

    def _scan(self, tables: Tables, cap: int, bar: float) -> tuple[Batch, bool]:
        """The large keys that are not listed, and whether every one above `cap` was decoded."""
        listed = self._candidates.keys
        suspects = listed.rows().take(self._candidates.sizes > cap / 3).encoded
        sketches = tables.get("bits", BitTestSketch), tables.get("counts", CountSketch)
        bias = self._query.bias * bar
        found, complete = find_heavy(*sketches, cap + 1, bias, suspects, self._hasher)
        return found.take(listed.locate(found.encoded) < 0), complete

    def _vote(self, keys: Batch, bar: float, noise: Noise) -> np.ndarray:
        """Which keys object to the guess that they are light. The others are within the cap."""
        query = self._query
        limit, soft = (query.cap - query.bias) * bar, query.soft * query.noise * bar
        chances = objection_chance(np.abs(keys.deltas), limit, soft)
        return np.asarray(noise.coins(keys.encoded, "vote", bar) < chances)

    def _show(self, keys: Batch, bar: float, noise: Noise) -> None:
        """One point query for each key: its estimate with noise, charged to its tally."""
        if not len(keys):
            return
        spread, bias = self._query.noise * bar, self._query.bias * bar
        # A median of whole numbers rounds its bias to the nearest, so the noise must yield to that.
        error = round(spread) + math.floor(bias)
        reach = max(error - round(bias), 0)
        jitter = np.rint(spread * noise.per_key(keys.encoded, "hitters", bar)[1])
        counts = keys.deltas + np.clip(jitter, -reach, reach).astype(np.int64)
        self._candidates.learn(keys.with_deltas(counts), error)
        self._candidates.keys.keep_originals(self._dictionary.known.rows())
        self._tallies.charge(keys)
        self._pin_rationed()

    def _showable(self, rows: Ints) -> Ints:
        """Once nothing is promised any more, every key is, so as to give the best estimate."""
        if not len(rows) or self._tallies.overflowed():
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
            "scan": [self._wait, self._waited],
            "roster": self._dictionary.state(),
        }

    def load(self, state: State, tables: Tables) -> None:
        self._norm.load(state["norm"], tables)
        self._dictionary.load(state["roster"])
        if "candidates" in state:
            self._candidates.load(state["candidates"])
            self._tallies.load(state["tallies"])
            self._wait, self._waited = (min(int(n), _LONGEST_WAIT) for n in state["scan"])
            return
        # Format 1 keeps the tallies in the head.
        head = KeyTable(self._candidates.keys.rows(), "error", "looks")
        head.load(state["head"])
        self._candidates.load({**state, **head.state()})
        tallies = head.counts.rows().without_originals().with_deltas(head["looks"])
        others = state["evicted_looks"]
        self.inherit({"tallies": tallies.take(tallies.deltas > 0).state(), "others": others})
