"""The settings, shapes and checks that a sketch shares with its twin in `independent/`."""

from __future__ import annotations

from dataclasses import dataclass

from beam_robust.kernels import Word, inline, trailing_zeros, u32, u64
from beam_robust.sketches.base import Sketch, bucket_of
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class Rows(Sketch):
    """Each copy is one row of buckets, and a key goes to one of them."""

    copies: int
    width: int
    salt: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.width


@dataclass(eq=False)
class Levels(Sketch):
    """Each copy has several rows, its levels, and a key goes to one bucket of one level.

    Level l takes a share of 2^-(l+1) of the keys, and the last level the rest. So the levels from
    l on together hold a sample at the rate 2^-l.
    """

    copies: int
    levels: int
    width: int
    salt: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.levels > 32:
            raise ValueError(f"a {self.kind} has at most 32 levels, not {self.levels}")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.levels, self.width


class HoldsKeys(Sketch):
    """A sketch from which encoded keys are read back, so all must be `words` words long."""

    words: int

    def update(self, updates: Hashed) -> None:
        if updates.encoded.shape[1] != self.words:
            raise ValueError("these updates were encoded with a different key_bytes")
        super().update(updates)


@dataclass(eq=False)
class BitRows(HoldsKeys):
    """Each copy is one row of buckets, and a bucket has a counter for each bit of a key."""

    copies: int
    width: int
    words: int
    salt: int = 0


@inline
def level_of(bits: Word, levels: int) -> Word:
    """A level from the bits between the sign and the bucket."""
    return trailing_zeros((bits >> u64(1)) | (u64(1) << u64(levels - 1)))


@inline
def cell_of(bits: Word, levels: int, width: int) -> Word:
    """A level and a bucket, as a place in one copy's flattened table."""
    return u64(u32(level_of(bits, levels))) * u64(u32(width)) + bucket_of(bits, width)
