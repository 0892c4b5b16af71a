"""A keyed checksum of the counts, for plans that have no recovery table to provide one."""

from __future__ import annotations

from dataclasses import dataclass

from beam_robust.sketches.base import Counters, Sketch
from beam_robust.sketches.field import PRIME
from beam_robust.sketches.invertible_bloom import checksum_of
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class Checksum(Sketch):
    """One counter, which holds `checksum_of` all the updates so far."""

    kind = "Checksum"

    @property
    def shape(self) -> tuple[int, ...]:
        return (1,)

    @property
    def checksum(self) -> int:
        return int(self.counters[0])

    def _update(self, updates: Hashed) -> None:
        self.counters[0] = (self.checksum + checksum_of(updates)) % PRIME

    def _add(self, counters: Counters) -> None:
        self.counters[0] = (self.checksum + int(counters[0])) % PRIME
