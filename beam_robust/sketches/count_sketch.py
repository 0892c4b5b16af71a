"""CountSketch: an estimate of the count of any key that is asked for.

In each copy a key adds its count, with a random sign, to one bucket. The key's bucket times its
sign is its count plus the other keys there, whose signs make them cancel on average. The median
over the copies ignores those in which it met a large key.

Charikar, Chen and Farach-Colton, "Finding frequent items in data streams", 2002.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, Word, Words, inline, kernel, pointer, scratch, u32, u64
from beam_robust.sketches.base import BLOCK, Counters, signed
from beam_robust.sketches.narrow import NarrowSketch, add_at, cannot_wrap, excess_in, excess_of
from beam_robust.sketches.shapes import Rows
from beam_robust.updates.keyring import Hashed

_CACHED_WIDTH = 1 << 16  # So many narrow counters fit the L2 cache.
_SHORT_BLOCK = 256  # The processor then hashes the next keys while it still adds these.


@dataclass(eq=False)
class CountSketch(NarrowSketch, Rows):
    """One copy errs by about ``L2 norm / sqrt(width)``."""

    kind = "CountSketch"

    def _scatter(self, updates: Hashed) -> int:
        _, hashes, deltas, _ = updates
        pieces = np.empty((3, len(deltas)), np.uint32)
        amounts: Counters = np.empty(len(deltas), self.dtype)
        return int(_scatter(self.counters, self.salt, hashes, deltas, pieces, amounts))

    def estimates(self, keys: Hashed) -> Ints:
        """What each copy says of each key, in shape (keys, copies)."""
        self._check_seed(keys.seed_check)
        estimates = np.empty((keys.hashes.shape[1], self.copies), np.int64)
        _gather(self.counters, self.salt, keys.hashes, estimates)
        return estimates

    def estimate(self, keys: Hashed) -> Ints:
        """The median over the copies, for each key, rounded towards zero."""
        ordered = self.estimates(keys)
        ordered.sort()
        both = ordered[:, (self.copies - 1) // 2] + ordered[:, self.copies // 2]
        return np.asarray((both + (both < 0)) >> 1)


@inline
def _place(low: Word, high: Word, extra: Word, salt: int, copy: int, width: int) -> tuple[int, int]:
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
    """The bucket of one of the hashed keys in one copy, and 1 if its sign there is negative."""
    first, second = hashes[0, key], hashes[1, key]
    return _place(u32(first), u32(first >> u64(32)), u32(second), salt, copy, width)


@kernel
def _scatter(
    counters: Counters,
    salt: int,
    hashes: Words,
    deltas: Ints,
    pieces: np.ndarray,
    amounts: Counters,
) -> int:
    """What every copy reads is first cut to 32 bits, so that a vector holds twice as many keys."""
    (copies, width), keys = counters.shape, len(deltas)
    for key in range(keys):
        pieces[0, key], pieces[1, key] = hashes[0, key], hashes[0, key] >> u64(32)
    for key in range(keys):
        pieces[2, key], amounts[key] = hashes[1, key], deltas[key]
    buckets, values, over = scratch(BLOCK, u32), scratch(BLOCK, counters), excess_of(deltas)
    # A row that gets many keys, and fits the cache, is quicker to check once when they are in.
    checks_after = width <= min(keys, _CACHED_WIDTH) and cannot_wrap(deltas)
    step = _SHORT_BLOCK if checks_after else BLOCK
    for copy in range(copies):
        row = pointer(counters, copy * width)
        over |= excess_in(row, width * (width <= 16 * keys))  # Loads the row into the cache.
        for start in range(0, keys, step):
            low, high = pointer(pieces, start), pointer(pieces, keys + start)
            extra, block = pointer(pieces, 2 * keys + start), pointer(amounts, start)
            size = min(keys - start, step)
            for key in range(size):
                buckets[key], negative = _place(low[key], high[key], extra[key], salt, copy, width)
                values[key] = signed(negative, block[key])
            if checks_after:
                for key in range(size):
                    row[buckets[key]] += values[key]
            else:
                over |= add_at(row, buckets, values, size)
        over |= excess_in(row, width * checks_after)
    return int(over)


@kernel
def _gather(counters: Counters, salt: int, hashes: Words, estimates: Ints) -> None:
    copies, width = counters.shape
    for copy in range(copies):
        for key in range(len(estimates)):
            bucket, negative = locate(hashes, key, salt, copy, width)
            estimates[key, copy] = signed(negative, np.int64(counters[copy, bucket]))
