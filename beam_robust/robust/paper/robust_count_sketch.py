"""RobustCS, after Cohen, Lyu, Nelson, Sarlós, Shechner and Stemmer (2022)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from beam_robust.kernels import Ints, Words, kernel
from beam_robust.robust.paper.feed import Feed
from beam_robust.robust.planning.options import real, whole
from beam_robust.robust.planning.planner import DEFAULT_MAX_MEMORY
from beam_robust.sketches.count_sketch import CountSketch, locate
from beam_robust.updates.magnitudes import COUNT_LIMIT

_WIDTH = 16  # Over error^2. By Chebyshev, a bucket then errs to a given side once in 32 times.
# As shares of the copies. A key that has all its buckets behind it still wins with a quarter of
# them retired and the worst noise, and an eighth may err besides.
_NOISE, _MOST_NOISE, _MOST_RETIRED = 1 / 32, 1 / 8, 1 / 4


class RobustCountSketch:
    """A CountSketch that shows only noisy votes of a key's buckets, never a counter.

    A lost vote costs nothing. A won vote charges each bucket that took its side, and a bucket
    retires after `budget` charges. Copies, and so the noise, grow with the root of the budget.

    Args:
        error: How far from a size a count must be to decide its vote, as a share of the L2 norm.
        budget: The votes that one bucket may win.
        secret: The source of all randomness. Default: fresh from the operating system.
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
        return self._sketch.wide_nbytes * 3 // 2  # A charge takes half the room of a counter.

    def update_many(self, keys: Any, deltas: Any = None) -> None:
        self._sketch.update(self._feed.updates(keys, deltas))

    def vote(self, keys: Any, sizes: Iterable[int]) -> list[int | None]:
        """For each key the largest of `sizes` that its count reaches, with the count's sign.

        That is 0 if it reaches none, and None if too many of its buckets have retired. One size
        finds heavy keys; a ladder of sizes estimates counts, and still charges only once.
        """
        ladder = sorted((whole("size", size, 1, COUNT_LIMIT) for size in sizes), reverse=True)
        hashed = self._feed.keys(keys)
        buckets = _buckets(hashed.hashes, self._sketch.salt, *self._charges.shape)
        self._ballots += 1
        seed = self._feed.keyring.derive(b"vote", b"%d" % self._ballots)
        random = np.random.default_rng(int.from_bytes(seed, "little"))
        return [
            self._vote(values, places, np.array(ladder, np.int64), random)
            for values, places in zip(self._sketch.estimates(hashed), buckets, strict=True)
        ]

    def _vote(
        self, values: Ints, places: Ints, ladder: Ints, random: np.random.Generator
    ) -> int | None:
        copies, charges = len(values), self._charges.reshape(-1)
        active = charges[places] < self._budget
        if copies - active.sum() > _MOST_RETIRED * copies:
            return None
        signs = np.tile([1, -1], len(ladder))
        sides = (signs[:, None] * values >= ladder.repeat(2)[:, None]) & active
        noise = random.laplace(0, _NOISE, len(sides)).clip(-_MOST_NOISE, _MOST_NOISE)
        won = (sides.mean(axis=1) + noise >= 0.5).nonzero()[0]
        if not len(won):
            return 0
        charges[places[sides[won[0]]]] += 1
        return int(signs[won[0]] * ladder[won[0] // 2])


@kernel
def _buckets(hashes: Words, salt: int, copies: int, width: int) -> Ints:
    """Where a CountSketch keeps each key, as positions in its flattened table."""
    places = np.empty((hashes.shape[1], copies), np.int64)
    for key in range(len(places)):
        for copy in range(copies):
            places[key, copy] = copy * width + locate(hashes, key, salt, copy, width)[0]
    return places
