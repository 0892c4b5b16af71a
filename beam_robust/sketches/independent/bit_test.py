"""The bit-test sketch with independent copies and a decoder plain enough to analyse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, Words, kernel, u64
from beam_robust.sketches.base import Sketch, bucket_of, signed
from beam_robust.sketches.independent.draws import check_shape, independent_draws
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class IndependentBitTest(Sketch):
    """A bucket keeps, for each bit, the signed sum of the keys that have it; then that of all."""

    kind = "KeyedBitTest"
    copies: int
    width: int
    words: int
    salt: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_shape(self.kind, self.width, self.salt)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.width, 64 * self.words + 1

    def _update(self, updates: Hashed) -> None:
        if updates.encoded.shape[1] != self.words:
            raise ValueError("these updates were named with a different key_bytes")
        _scatter(self.counters, self.salt, updates.encoded, updates.hashes, updates.deltas)

    def candidates(self) -> Words:
        """One name for each bucket: every bit is set as the larger side of the bucket says."""
        return _decode(self.counters.reshape(self.copies * self.width, -1))


@kernel
def _scatter(counters: Ints, salt: int, encoded: Words, hashes: Words, deltas: Ints) -> None:
    copies, width, columns = counters.shape
    for copy in range(copies):
        for key in range(len(deltas)):
            bits = independent_draws(hashes[0, key], hashes[1, key], salt, copy)[0]
            bucket, value = counters[copy, bucket_of(bits, width)], signed(bits, deltas[key])
            bucket[columns - 1] += value
            for word in range(encoded.shape[1]):
                encoded_key, sums = encoded[key, word], bucket[64 * word :]
                for bit in range(64):
                    sums[bit] += value & -np.int64((encoded_key >> u64(bit)) & u64(1))


@kernel
def _decode(buckets: Ints) -> Words:
    bits = buckets.shape[1] - 1
    encoded = np.zeros((len(buckets), bits // 64), np.uint64)
    for index in range(len(buckets)):
        for bit in range(bits):
            ones, zeros = buckets[index, bit], buckets[index, bits] - buckets[index, bit]
            encoded[index, bit >> 6] |= u64(abs(ones) > abs(zeros)) << u64(bit & 63)
    return encoded
