"""Random words for one key in one copy, and the settings that they allow."""

from __future__ import annotations

from beam_robust.kernels import Word, inline, u64
from beam_robust.sketches.base import Sketch
from beam_robust.updates.siphash import finish_hash, start_hash


class Independent(Sketch):
    """A width is a power of two, so that all buckets are exactly as likely."""

    salt: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if (width := self.settings().get("width", 1)) & (width - 1):
            raise ValueError(f"width of a {self.kind} must be a power of two, not {width}")
        if self.salt >= 2**24:
            raise ValueError(f"salt of a {self.kind} must be below 2**24, not {self.salt}")


@inline
def independent_draws(first: Word, second: Word, salt: int, copy: int) -> tuple[Word, Word]:
    """SipHash of seven bytes that hold the salt and the copy, keyed by the key's own hash."""
    low, high = finish_hash(start_hash(first, second), u64((salt << 32) + copy), 7)
    return low, high
