"""The count of paid reads."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass
class Budget:
    """The read that spends the last of it is still guaranteed; the next one is not."""

    limit: int
    reads: int = 0
    forfeited: bool = False

    def spend(self) -> None:
        self.reads += 1

    @property
    def left(self) -> int:
        return 0 if self.forfeited else max(self.limit - self.reads, 0)

    @property
    def exhausted(self) -> bool:
        return self.forfeited or self.reads > self.limit
