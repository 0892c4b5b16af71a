"""Algorithm 3 by itself: the moment of all counts but the k largest."""

from __future__ import annotations

from typing import Any

import numpy as np

from beam_robust.robust.paper.feed import Feed
from beam_robust.robust.paper.listed import algorithm_3
from beam_robust.robust.paper.listed.robust_hh import LARGEST_UNIVERSE, universe_hashes
from beam_robust.robust.paper.sketches.nested_count_sketch import NestedCountSketch
from beam_robust.robust.paper.sketches.residual import ResidualEst
from beam_robust.robust.planning.options import real, whole
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.updates.fixed_width import DEFAULT_KEY_BYTES, key_words
from beam_robust.updates.magnitudes import COUNT_LIMIT

_COPIES = 7  # The listing's R.
_LEAST_ERROR = 0.01  # The default form then takes up to 6.9 GB.


class Algorithm3:
    """The paper's residual estimator: the sum of ``abs(count) ** p`` without the k largest counts.

    Its size depends on neither k nor p, so both are chosen when asking. An estimate aims to be off
    by at most `error` times that sum without the ``(1 - error) * k`` largest counts.

    As in the paper, it is for input that does not react to its estimates, so it gives no label.
    `Algorithm4` is the robust algorithm that builds on it.

    Args:
        error: From 0.01, or from 0.1 as listed, to below 1.
        as_listed: Count the keys that a CountSketch names, as the paper does. By default it counts
            large buckets, which needs no numbered keys.
        universe: Keys are the integers below this, which is at most ``2**26``. Needed as listed.
        secret: The source of all randomness. Default: fresh from the operating system.

    Raises:
        TypeError: An argument is of the wrong type, or `as_listed` comes without `universe`.
        ValueError: An argument is out of range.

    Example:
        >>> residual = Algorithm3(error=0.2, secret=b"example")
        >>> residual.update_many(["a", "b", "c", "d"], [9000, -500, 4, 3])
        >>> round(residual.estimate(k=2, p=2))
        25
    """

    def __init__(
        self,
        error: float = 0.1,
        *,
        as_listed: bool = False,
        universe: int | None = None,
        secret: bytes | None = None,
    ) -> None:
        error = real(
            "error", error, algorithm_3.LEAST_ERROR if as_listed else _LEAST_ERROR, 1, "[)"
        )
        if universe is not None:
            universe = whole("universe", universe, 1, LARGEST_UNIVERSE)
        self._table: NestedCountSketch | ResidualEst
        if not as_listed:
            self._table = ResidualEst.for_error(error)
        elif universe is None:
            raise TypeError("the listing needs numbered keys; give universe=n for range(n)")
        else:
            self._table = algorithm_3.table_for(error, universe, _COPIES)
        self._feed = Feed(secret, None if universe is None else Universe(universe))

    @property
    def nbytes(self) -> int:
        """What the counters take at present. That doubles once one of them passes ``2**30``.

        Example:
            >>> Algorithm3(error=0.5).nbytes
            1376256
        """
        return self._table.nbytes

    def update_many(self, keys: Any, deltas: Any = None) -> None:
        """Add updates, all or none.

        Args:
            keys: A list or a column of keys, as for the monitors.
            deltas: As many whole numbers. Default: +1 each.

        Raises:
            TypeError, ValueError: A key or a delta cannot be counted, or a key is outside
                `universe`.
            OverflowError: The sizes of all deltas so far would sum past ``2**60 - 1``.

        Example:
            >>> residual = Algorithm3(error=0.5)
            >>> residual.update_many(["a", "b"])
            >>> residual.update_many(["a", "b"], [-1, -1])
            >>> residual.estimate(k=0)
            0.0
        """
        self._table.update(self._feed.updates(keys, deltas))

    def estimate(self, k: int, p: float = 2) -> float:
        """The sum of ``abs(count) ** p`` over all keys but the `k` largest.

        Args:
            k: How many keys to leave out. With 0 this is the whole moment F_p.
            p: The power, from 1 to 2.

        Raises:
            TypeError, ValueError: `k` is no whole number from 0 on, or `p` is out of range.

        Example:
            >>> residual = Algorithm3(error=0.1, as_listed=True, universe=100, secret=b"example")
            >>> residual.update_many([7, 8, 9], [9000, 20, -10])
            >>> [round(residual.estimate(k, p=1)) for k in (1, 2, 3)]
            [30, 10, 0]
        """
        k, p = whole("k", k, 0, COUNT_LIMIT), real("p", p, 1, 2)
        if isinstance(self._table, ResidualEst):
            return self._table.estimate(p, k)
        assert self._feed.universe is not None
        words = key_words(DEFAULT_KEY_BYTES)
        hashes = universe_hashes(self._feed.universe.size, words, self._feed.hasher)
        return float(np.median(algorithm_3.residuals(self._table, hashes, p, k)))
