"""DetHH: the CR-precis of Ganguly and Majumder (2007), which bounds every count for certain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beam_robust.kernels import Floats, Ints, kernel
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.deterministic.universe import integer_keys
from beam_robust.updates.keyring import Hashed

_SCAN = 1 << 17  # Keys at a time: their sums stay in the L2 cache.


@dataclass(eq=False)
class CrPrecis(Sketch):
    """Each row sums the keys by their remainder modulo a prime of its own, from `least_prime` on.

    Two keys meet only in rows whose primes divide their difference, and few primes can.
    """

    kind = "CrPrecis"
    universe: int
    rows: int
    least_prime: int

    @classmethod
    def for_error(cls, universe: int, error: float) -> CrPrecis:
        """The smallest sketch that errs by at most `error` times the L1 norm, before rounding.

        Where nothing smaller will do, that is one row with a counter for every key.
        """
        if not error > 0:
            raise ValueError(f"error must be above 0, not {error:g}")
        options = [cls(universe, 1, universe)]
        for meetings in range(1, universe.bit_length()):
            rows, least = math.ceil(meetings / error), int(universe ** (1 / (meetings + 1))) + 1
            if rows * max(rows, least) < universe:
                options.append(cls(universe, rows, least))
        return min(options, key=lambda sketch: sketch.nbytes)

    @cached_property
    def primes(self) -> Ints:
        return _primes(self.least_prime, self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        return (int(self.primes.sum()),)

    def error(self, l1_norm: float) -> int:
        """The most by which an estimate is off, given a bound on the L1 norm."""
        meetings, product = 0, 1
        for prime in self.primes[:32].tolist():
            product *= prime
            meetings += product < self.universe
        return (2 * meetings * math.floor(l1_norm) + self.rows) // (2 * self.rows)

    def _update(self, updates: Hashed) -> None:
        keys = integer_keys(updates.encoded, self.universe)
        _scatter(self.counters, self.primes, keys, updates.deltas)

    def estimate(self, keys: Hashed) -> Ints:
        return _means(self.counters, self.primes, integer_keys(keys.encoded, self.universe))

    def heavy(self, size: int) -> tuple[Ints, Ints]:
        """The keys whose estimate is at least this large, and their estimates.

        Such a key's buckets exceed half the size by a large sum. So only the keys of the buckets
        that do are visited, and there are few of those.
        """
        half = max(size - 1, 0) // 2
        cells = np.flatnonzero((self.counters > half) | (self.counters < -half))
        ends = self.primes.cumsum()
        rows = ends.searchsorted(cells, side="right")
        primes, remainders = self.primes[rows], cells - (ends - self.primes)[rows]
        excesses = (np.abs(self.counters[cells]) - half).astype(float)
        needed, keys = self.rows * (size - 0.5 - half) * (1 - 1e-9), []
        for start in range(0, self.universe, _SCAN):
            sums = np.zeros(min(_SCAN, self.universe - start))
            _spread(primes, (remainders - start) % primes, excesses, sums)
            keys.append(start + np.flatnonzero(sums >= needed))
        found = np.concatenate(keys)
        means = _means(self.counters, self.primes, found)
        return found[np.abs(means) >= size], means[np.abs(means) >= size]


@kernel
def _spread(primes: Ints, firsts: Ints, excesses: Floats, sums: Floats) -> None:
    for cell in range(len(primes)):
        for key in range(firsts[cell], len(sums), primes[cell]):
            sums[key] += excesses[cell]


@kernel
def _primes(least: int, count: int) -> Ints:
    primes, found, number = np.empty(count, np.int64), 0, max(least, 2)
    while found < count:
        divisor = 2
        while divisor * divisor <= number and number % divisor:
            divisor += 1
        if divisor * divisor > number:
            primes[found] = number
            found += 1
        number += 1
    return primes


@kernel
def _scatter(counters: Ints, primes: Ints, keys: Ints, deltas: Ints) -> None:
    for prime in primes:
        for index in range(len(keys)):
            counters[np.uint32(keys[index]) % np.uint32(prime)] += deltas[index]
        counters = counters[prime:]


@kernel
def _means(counters: Ints, primes: Ints, keys: Ints) -> Ints:
    """Rounded to the nearest integer. Halves of words are summed apart, so that nothing wraps."""
    high, low = np.zeros(len(keys), np.int64), np.zeros(len(keys), np.int64)
    for prime in primes:
        for index in range(len(keys)):
            counter = counters[np.uint32(keys[index]) % np.uint32(prime)]
            high[index] += counter >> 31
            low[index] += counter & (2**31 - 1)
        counters = counters[prime:]
    rows = len(primes)
    for index in range(len(keys)):
        whole, rest = divmod(high[index], rows)
        low[index] = (whole << 31) + ((rest << 31) + low[index] + rows // 2) // rows
    return low
