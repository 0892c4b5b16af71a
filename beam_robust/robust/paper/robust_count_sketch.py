"""RobustCS, after Cohen, Lyu, Nelson, Sarlós, Shechner and Stemmer (2022).

A CountSketch that never shows a counter. A key's buckets vote on whether its count reaches a size,
and noise is added to the tally. `RobustCountSketch` limits the votes that each bucket may win.
Algorithm 2 limits the reads of the whole table instead, and so uses the functions below it.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import Any

import numpy as np

from beam_robust.kernels import Floats, Ints, Words, kernel
from beam_robust.robust.paper.feed import Feed
from beam_robust.robust.planning.options import real, whole
from beam_robust.robust.planning.settings import DEFAULT_MAX_MEMORY
from beam_robust.robust.tracking.noise import Noise
from beam_robust.sketches.base import Counters
from beam_robust.sketches.count_sketch import CountSketch, locate
from beam_robust.updates.keyring import Hashed
from beam_robust.updates.magnitudes import COUNT_LIMIT

_WIDTH = 16  # Over error^2. By Chebyshev, a bucket then errs to a given side once in 32 times.
# As shares of the copies. A key that has all its buckets behind it still wins with a quarter of
# them retired and the worst noise, and an eighth may err besides.
_NOISE, _MOST_NOISE, _MOST_RETIRED = 1 / 32, 1 / 8, 1 / 4

# Where no bucket retires, the noise can be larger, and then the table smaller.
_READ_WIDTH, _READ_COPIES, _READ_NOISE = 9, 4, 0.3
_SIEVE = 32  # The copies that rule out most keys before any vote.


class RobustCountSketch:
    """A CountSketch that shows only noisy votes of a key's buckets, never a counter.

    A lost vote costs nothing. A won vote charges each bucket that took its side, and a bucket
    retires after `budget` charges. Copies, and so the noise, grow with the root of the budget.

    Args:
        error: How far from a size a count must be to decide its vote, as a share of the L2 norm.
        budget: The votes that one bucket may win.
        secret: The source of all randomness. Default: fresh from the operating system.

    Raises:
        TypeError: An argument is of the wrong type.
        ValueError: An argument is out of range, or the table would take over 8 GiB.

    Example:
        >>> sketch = RobustCountSketch(error=0.1, budget=50, secret=b"example")
        >>> sketch.update_many(["a", "b", "c"], [900, -400, 7])
        >>> sketch.vote(["a", "b", "c"], sizes=[250, 750])
        [750, -250, 0]
    """

    def __init__(self, error: float, budget: int, *, secret: bytes | None = None) -> None:
        self._budget = whole("budget", budget, 1, 10**9)
        width = math.ceil(_WIDTH / real("error", error, 1e-4, 1, "[)") ** 2)
        self._sketch = CountSketch(16 * math.ceil(math.sqrt(max(self._budget, 16))), width)
        if self.nbytes > DEFAULT_MAX_MEMORY:
            raise ValueError(
                f"this sketch needs {self.nbytes:,} bytes, over the limit of "
                f"{DEFAULT_MAX_MEMORY:,}; raise error or lower budget"
            )
        self._charges = np.zeros((self._sketch.copies, width), np.int32)
        self._feed = Feed(secret)
        self._ballots = 0

    @property
    def nbytes(self) -> int:
        """The most bytes that the counters and their charges can take.

        Example:
            >>> RobustCountSketch(error=0.5, budget=16).nbytes
            49152
        """
        return self._sketch.wide_nbytes * 3 // 2  # A charge takes half the room of a counter.

    def update_many(self, keys: Any, deltas: Any = None) -> None:
        """Add updates, all or none.

        Args:
            keys: A list or a column of keys, as for the monitors.
            deltas: As many whole numbers. Default: +1 each.

        Raises:
            TypeError, ValueError: A key or a delta cannot be counted.
            OverflowError: The sizes of all deltas so far would sum past ``2**60 - 1``.

        Example:
            >>> sketch = RobustCountSketch(error=0.5, budget=16)
            >>> sketch.update_many(["a", "a", "a"])
            >>> sketch.vote(["a"], sizes=range(1, 10))
            [3]
        """
        self._sketch.update(self._feed.updates(keys, deltas))

    def vote(self, keys: Any, sizes: Iterable[int]) -> list[int | None]:
        """Find the largest of `sizes` that each key's count reaches.

        Args:
            keys: The keys to ask about.
            sizes: Positive whole numbers. One size finds heavy keys. Several estimate counts, and
                still charge only once.

        Returns:
            For each key that size, with the count's sign. It is 0 if the count reaches none, and
            None if over a quarter of the key's buckets have retired.

        Raises:
            TypeError, ValueError: A key cannot be counted, or a size is not from 1 to 2**60 - 1.

        Example:
            >>> sketch = RobustCountSketch(error=0.5, budget=1)
            >>> sketch.update_many(["a"], [-40])
            >>> sketch.vote(["a"], [30]), sketch.vote(["a"], [30])
            ([-30], [None])
        """
        ladder = [0, *sorted(whole("size", size, 1, COUNT_LIMIT) for size in sizes)]
        hashed = self._feed.keys(keys)
        buckets = _buckets(hashed.hashes, self._sketch.salt, *self._charges.shape)
        self._ballots += 1
        seed = self._feed.keyring.derive(b"vote", b"%d" % self._ballots)
        random = np.random.default_rng(int.from_bytes(seed, "little"))
        noises = random.laplace(0, _NOISE, (len(buckets), 1)).clip(-_MOST_NOISE, _MOST_NOISE)
        return [
            self._vote(*ballot, ladder)
            for ballot in zip(self._sketch.estimates(hashed), buckets, noises, strict=True)
        ]

    def _vote(self, values: Ints, places: Ints, noise: Floats, ladder: list[int]) -> int | None:
        charges = self._charges.reshape(-1)
        active = charges[places] < self._budget
        if 1 - active.mean() > _MOST_RETIRED:
            return None
        values = values * active  # A retired bucket votes for no size.
        won = int(_largest_won(values[None], noise)[0])
        sign, size = (1 if won > 0 else -1), ladder[bisect_right(ladder, abs(won)) - 1]
        if size:
            charges[places[sign * values >= size]] += 1
        return sign * size


def shape_for(error: float, reads: int) -> tuple[int, int]:
    """Copies and width, for every count within `error` times the L2 norm in each of the reads."""
    copies = max(math.ceil(_READ_COPIES * math.sqrt(reads)), _SIEVE)
    return copies, math.ceil(_READ_WIDTH / error**2)


def sieve(sketch: CountSketch, hashes: Words, size: int) -> Ints:
    """The positions of the keys that have any real chance to win a vote on `size`."""
    votes = np.zeros(hashes.shape[1], np.uint8)
    _count_votes(sketch.counters[:_SIEVE], sketch.salt, hashes, (size + 1) // 2, votes)
    return np.flatnonzero(votes > min(sketch.copies, _SIEVE) // 3)


def estimates(sketch: CountSketch, keys: Hashed, noise: Noise) -> Ints:
    """For each key the largest size, of all, on which it wins the noisy vote."""
    tally_noise = _READ_NOISE * noise.per_key(keys.encoded, "RobustCS")[0]
    return _largest_won(sketch.estimates(keys), tally_noise)


def _largest_won(values: Ints, noise: Floats) -> Ints:
    """A size wins if half of a key's buckets reach it, give or take that share `noise` of them."""
    ranks = ((0.5 + noise) * values.shape[1]).astype(np.int64)
    return np.asarray(np.sort(values)[np.arange(len(values)), ranks])


@kernel
def _count_votes(counters: Counters, salt: int, hashes: Words, size: int, votes: Any) -> None:
    copies, width = counters.shape
    for copy in range(copies):
        for key in range(len(votes)):
            bucket = np.uint32(locate(hashes, key, salt, copy, width)[0])
            votes[key] += abs(counters[copy, bucket]) >= size


@kernel
def _buckets(hashes: Words, salt: int, copies: int, width: int) -> Ints:
    """Where a CountSketch keeps each key, as positions in its flattened table."""
    places = np.empty((hashes.shape[1], copies), np.int64)
    for key in range(len(places)):
        for copy in range(copies):
            places[key, copy] = copy * width + locate(hashes, key, salt, copy, width)[0]
    return places
