"""Deterministic sparse recovery from power sums over a prime field, as Reed-Solomon codes do it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, kernel
from beam_robust.sketches import field
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.deterministic.polynomials import distinct_roots, shortest_recurrence
from beam_robust.sketches.deterministic.universe import integer_keys
from beam_robust.updates.keyring import Hashed

UNIVERSE = 2**60
MOST_CAPACITY = 4096  # Decoding is quadratic, and takes about ten seconds here.


@dataclass(eq=False)
class PowerSums(Sketch):
    """The sums of ``count * (key + 1) ** j`` for j below twice the capacity, for keys below 2^60.

    No two vectors of at most `capacity` keys share them. That takes 16 bytes for each key of
    capacity, but an update moves every sum.
    """

    kind = "PowerSums"
    capacity: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.capacity > MOST_CAPACITY:
            raise ValueError(
                f"capacity of a {self.kind} must be at most {MOST_CAPACITY:,}, not "
                f"{self.capacity:,}; an InvertibleBloomTable serves more"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return (2 * self.capacity,)

    def _update(self, updates: Hashed) -> None:
        _scatter(self.counters, integer_keys(updates.encoded, UNIVERSE) + 1, updates.deltas)

    def _add(self, counters: Ints) -> None:
        field.add_into(self.counters, counters)

    def recover(self) -> dict[int, int] | None:
        """Every key with its count, whenever at most `capacity` are live.

        With more it is usually None, but a vector made for the purpose passes for a sparse one.
        """
        locator = shortest_recurrence(self.counters)
        roots = distinct_roots(locator) if len(locator) <= self.capacity + 1 else None
        if roots is None or not all(0 < root <= UNIVERSE for root in roots):
            return None
        return {root - 1: _count(self.counters, locator, root) for root in sorted(roots)}


@kernel
def _scatter(sums: Ints, bases: Ints, deltas: Ints) -> None:
    terms = np.empty(len(deltas), np.int64)
    for key in range(len(deltas)):
        terms[key] = field.from_count(deltas[key])
    for power in range(len(sums)):
        total = sums[power]
        for key in range(len(terms)):
            total = field.plus(total, terms[key])
            terms[key] = field.times(terms[key], bases[key])
        sums[power] = total


@kernel
def _count(sums: Ints, locator: Ints, root: int) -> int:
    """The locator without this root vanishes at all other keys, so it picks out this one."""
    coefficient = picked = at_root = 0
    for power in range(len(locator) - 2, -1, -1):
        coefficient = field.plus(locator[power + 1], field.times(coefficient, root))
        picked = field.plus(picked, field.times(coefficient, sums[power]))
        at_root = field.plus(field.times(at_root, root), coefficient)
    return int(field.to_count(field.times(picked, field.inverse(at_root))))
