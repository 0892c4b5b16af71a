"""CountSketch (Charikar, Chen and Farach-Colton, 2002): the count of any key that is asked for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, Word, Words, inline, kernel, u32, u64
from beam_robust.sketches.base import BLOCK, Sketch, add_at, signed
from beam_robust.updates.keyring import Hashed
from beam_robust.updates.magnitudes import sums


@dataclass(eq=False)
class CountSketch(Sketch):
    """In each copy a key adds its count, with a random sign, to one bucket.

    One copy errs by about ``L2 norm / sqrt(width)``.
    """

    kind = "CountSketch"
    copies: int
    width: int
    salt: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.width

    def _update(self, updates: Hashed) -> None:
        deltas = updates.deltas
        if len(deltas) > BLOCK and sums(deltas).mass < 2**31:  # No sum of them needs 64 bits.
            deltas = deltas.astype(np.int32)
        _scatter(self.counters, self.salt, updates.hashes, deltas)

    def estimates(self, keys: Hashed) -> Ints:
        """What each copy says of each key, in shape (keys, copies)."""
        self._check_seed(keys.seed_check)
        return _gather(self.counters, self.salt, keys.hashes)

    def estimate(self, keys: Hashed) -> Ints:
        """The median over the copies, for each key."""
        return _medians(self.estimates(keys))


@inline
def place(low: Word, high: Word, extra: Word, salt: int, copy: int, width: int) -> tuple[int, int]:
    """A key's bucket in one copy, and 1 if its sign is negative, from 96 bits of its SipHash.

    A 32-bit mixer (from Wellons' hash prospector) fills twice the lanes of `draw`, and needs no
    64-bit product, which AVX2 lacks. Each cast tells LLVM that the lanes may stay narrow.
    """
    bits = u32(low + u32(u32(salt * 0x9E3779B1 + copy) * high))
    bits = u32(u32(bits ^ u32(bits >> u32(16))) * u32(0x21F0AAAD))
    bits = u32(bits ^ extra)
    bits = u32(u32(bits ^ u32(bits >> u32(15))) * u32(0x735A2D97))
    bits = u32(bits ^ u32(bits >> u32(15)))
    return int(np.int64(u64(bits) * u64(u32(width)) >> u64(32))), int(np.int64(bits & u32(1)))


@inline
def locate(hashes: Words, key: int, salt: int, copy: int, width: int) -> tuple[int, int]:
    """`place` for one of the hashed keys."""
    first, second = hashes[0, key], hashes[1, key]
    return place(u32(first), u32(first >> u64(32)), u32(second), salt, copy, width)


@inline
def _add_to_copy(
    row: np.ndarray, salt: int, copy: int, pieces: np.ndarray, deltas: np.ndarray,
    buckets: np.ndarray, values: np.ndarray,
) -> None:  # fmt: skip
    for start in range(0, len(deltas), BLOCK):
        low, high, extra = pieces[0][start:], pieces[1][start:], pieces[2][start:]
        block = deltas[start:]
        size = min(len(block), BLOCK)
        for key in range(size):
            buckets[key], negative = place(low[key], high[key], extra[key], salt, copy, len(row))
            values[key] = signed(negative, block[key])
        add_at(row, buckets, values, size)


@kernel
def _scatter(counters: Ints, salt: int, hashes: Words, deltas: np.ndarray) -> None:
    """A long batch of narrow deltas is summed in a narrow row first, which stays in the cache."""
    copies, width = counters.shape
    pieces = np.empty((3, len(deltas)), np.uint32)
    for key in range(len(deltas)):
        pieces[0, key], pieces[1, key] = hashes[0, key], hashes[0, key] >> u64(32)
        pieces[2, key] = hashes[1, key]
    buckets = np.empty(min(len(deltas), BLOCK), np.uint32)
    values = np.empty(len(buckets), deltas.dtype)
    worthwhile = deltas.itemsize == 4 and 4 * len(deltas) > width
    narrow = np.zeros(width if worthwhile else 0, deltas.dtype)
    for copy in range(copies):
        row = counters[copy]
        if len(narrow):
            _add_to_copy(narrow, salt, copy, pieces, deltas, buckets, values)
            for bucket in range(width):
                row[bucket] += narrow[bucket]
                narrow[bucket] = 0
        else:
            _add_to_copy(row, salt, copy, pieces, deltas, buckets, values)


@kernel
def _gather(counters: Ints, salt: int, hashes: Words) -> Ints:
    copies, width = counters.shape
    estimates = np.empty((hashes.shape[1], copies), np.int64)
    for key in range(hashes.shape[1]):
        for copy in range(copies):
            bucket, negative = locate(hashes, key, salt, copy, width)
            estimates[key, copy] = signed(negative, counters[copy, bucket])
    return estimates


@kernel
def _medians(rows: Ints) -> Ints:
    """Each row's median, rounded towards zero. Ranks are counted, which needs no branch."""
    count, copies = rows.shape
    medians = np.empty(count, np.int64)
    for key in range(count):
        lower = upper = np.iinfo(np.int64).min
        for copy in range(copies):
            value, below = rows[key, copy], 0
            for other in range(copies):
                below += rows[key, other] < value
            lower = max(lower, value if below <= (copies - 1) // 2 else lower)
            upper = max(upper, value if below <= copies // 2 else upper)
        both = lower + upper
        medians[key] = (both + (both < 0)) >> 1
    return medians
