"""Random words for one key in one copy."""

from __future__ import annotations

from beam_robust.kernels import Word, inline, u64
from beam_robust.updates.siphash import finish_hash, start_hash


@inline
def independent_draws(first: Word, second: Word, salt: int, copy: int) -> tuple[Word, Word]:
    """SipHash of seven bytes that hold the salt and the copy, keyed by the key's own hash."""
    low, high = finish_hash(start_hash(first, second), u64((salt << 32) + copy), 7)
    return low, high


def check_shape(kind: str, width: int, salt: int) -> None:
    if width & (width - 1):
        raise ValueError(f"width of a {kind} must be a power of two, not {width}")
    if salt >= 2**24:
        raise ValueError(f"salt of a {kind} must be below 2**24, not {salt}")
