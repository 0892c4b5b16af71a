"""The keys with the most distinct items, from a bottom-k sample of the pairs.

A repeat changes nothing and a new pair is a fresh draw, so reports teach an adversary nothing of
use. docs/proofs.md derives the bounds.
"""

from __future__ import annotations

import math
import os
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache

import numpy as np

from beam_robust.kernels import Floats, Ints
from beam_robust.robust.deterministic.bottom_k import FAILURE, MOST_KEYS, BottomKTracker, failure
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.gate import Gate
from beam_robust.robust.tracking.listing import KnownKeys, heavy_from
from beam_robust.robust.tracking.query import OneWayQuery
from beam_robust.robust.tracking.tracker import Answer
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.pair_sample import RANGE, PairSample
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher, as_seed
from beam_robust.updates.magnitudes import largest
from beam_robust.updates.pairs import Pairs, keys_of

_SAMPLES_AT_THRESHOLD = 2400  # With so many, the bounds tell the threshold from half of it.
_LEAST_SAMPLES, _MOST_SAMPLES = 2**16, 2**24
_RATES_PER_HALVING = 64
_RATES = 64 * _RATES_PER_HALVING
_SLACK = 2.0**-14  # For pairs that share a hash, and for rounding.


@dataclass(frozen=True)
class SpreadersQuery(OneWayQuery):
    kind = "distinct heavy hitters"
    lists_keys = True
    threshold: float
    k: int

    def __post_init__(self) -> None:
        if not _LEAST_SAMPLES <= self.k <= _MOST_SAMPLES:
            raise ValueError(f"a sample cannot have {self.k} pairs")

    @classmethod
    def for_threshold(cls, threshold: float) -> SpreadersQuery:
        k = 1 << math.ceil(math.log2(_SAMPLES_AT_THRESHOLD / threshold))
        return cls(threshold, max(k, _LEAST_SAMPLES))

    @property
    def known(self) -> int:
        """How many keys a report can know. No other has more than 32 samples."""
        return self.k // 32

    @property
    def key_space(self) -> Pairs:
        return Pairs()

    def sketches(self, words: int) -> dict[str, Sketch]:
        return {"pairs": PairSample(self.k, words, self.known)}

    def tracker_bytes(self, words: int) -> int:
        return Counts.bytes_for(words, self.known) + 16 * self.known

    def answer_exactly(self, counts: Counts) -> Answer:
        # Every original is at hand, so the fingerprints only group long keys, and never show.
        keys = Counts.of(keys_of(counts.net(), as_seed(os.urandom(16)))).rows()
        heavy = heavy_from(self.threshold, counts.live)
        return Answer(Bounds.exactly(counts.live), KnownKeys.exactly(keys, heavy))

    def track(self, counts: Batch, hasher: Hasher) -> SpreadersTracker:
        tracker = SpreadersTracker(self, len(counts))
        tracker.follow(counts)
        return tracker


class SpreadersTracker(BottomKTracker):
    """The distinct count of the pairs, and each key's share of the same sample."""

    def __init__(self, query: SpreadersQuery, least: int) -> None:
        super().__init__(_error_with(query.k), least)
        self._query = query
        self._keys: KnownKeys | None = None

    def consult(self, gate: Gate) -> None:
        sample = gate.unguarded()[0].get("pairs", PairSample)
        self._read(sample.estimate(), sample.is_full())
        limit = _limit_below(int(sample.counters[-1, 0])) if sample.is_full() else RANGE
        every = sample.keys_below(limit)
        rows = largest(every.deltas, self._query.known)
        others = np.delete(every.deltas, rows).max(initial=0)
        keys = Counts.of(every.take(rows)).rows()  # Lets go of the other original keys.

        samples, rate = np.append(keys.deltas, others), limit / RANGE
        lows, highs = count_bounds(samples, rate, self._query.k)
        pairs = super().answer().bounds
        highs = highs.clip(lows, max(min(math.floor(pairs.high), 4 * MOST_KEYS), 1))
        counts = np.rint(samples / rate).clip(lows, highs).astype(np.int64)
        heavy = heavy_from(self._query.threshold, pairs.low)
        is_open = (highs >= heavy) & (lows < self._query.threshold * pairs.high / 2)
        self._keys = KnownKeys(
            keys.with_deltas(counts[:-1]), lows[:-1], highs[:-1], heavy, int(highs[-1]),
            is_open[:-1].nonzero()[0],
        )  # fmt: skip

    def answer(self) -> Answer:
        assert self._keys is not None
        answer, keys = super().answer(), self._keys
        return answer._replace(keys=keys, promised=answer.promised and keys.cap < keys.heavy)

    @property
    def nbytes(self) -> int:
        return 0 if self._keys is None else self._keys.keys.nbytes + 2 * self._keys.lows.nbytes


def count_bounds(samples: Ints, rate: float, k: int) -> tuple[Ints, Ints]:
    """The least and the most pairs that keys can have, of which so many are sampled."""
    if rate == 1:  # All are, though among many two might share their hash.
        return samples, samples + (samples >= 256)
    # Chernoff's bound on either side, over every key, rate and number of samples.
    exponent = math.log(2 * MOST_KEYS * _RATES * k / FAILURE)
    seen = samples.astype(np.float64)
    least = _mean_at(exponent, seen, np.zeros(len(seen)))
    most = _mean_at(exponent, seen, 2 * seen + 4 * exponent)
    ends = np.maximum(np.floor(least / rate), seen), np.ceil(most / (rate * (1 - _SLACK)))
    lows, highs = np.minimum(ends, 4 * MOST_KEYS).astype(np.int64)
    return lows, highs


def _mean_at(exponent: float, seen: Floats, far: Floats) -> Floats:
    """The mean, between `seen` and `far`, from which `seen` has the chance ``exp(-exponent)``."""
    near = seen
    for _ in range(40):  # `far` always stays on the safe side.
        mean = np.maximum((near + far) / 2, 1e-300)
        is_unlikely = mean - seen + seen * np.log(np.maximum(seen, 1) / mean) >= exponent
        near, far = np.where(is_unlikely, near, mean), np.where(is_unlikely, mean, far)
    return far


def _limit_below(largest_hash: int) -> int:
    """The largest of a fixed set of limits under which the sample holds every pair."""
    limits = (int(2 ** (step / _RATES_PER_HALVING)) for step in range(_RATES - 1, -1, -1))
    return next((limit for limit in limits if limit <= largest_hash), 1)


@cache
def _error_with(k: int) -> float:
    """The relative error of the distinct count that so many samples keep."""
    steps = range(1, 10_000)
    return steps[bisect_left(steps, True, key=lambda n: failure(k, n / 10_000) <= FAILURE)] / 10_000
