"""The bit-test sketch with independent copies, and a decoder plain enough to analyse.

For each bit of an encoded key, a bucket keeps the signed sum of the keys that have it set; its last
counter sums them all. A key that outweighs the rest of its bucket decides every bit.

Cormode and Muthukrishnan, "What's hot and what's not", 2003.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints, Words, kernel, u64
from beam_robust.sketches.base import Counters, bucket_of, signed
from beam_robust.sketches.independent.draws import Independent, independent_draws
from beam_robust.sketches.narrow import NarrowSketch, excess, excess_of
from beam_robust.sketches.shapes import BitRows
from beam_robust.updates.keyring import Hashed


@dataclass(eq=False)
class IndependentBitTest(Independent, NarrowSketch, BitRows):
    kind = "KeyedBitTest"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.copies, self.width, 64 * self.words + 1

    def _scatter(self, updates: Hashed) -> int:
        encoded, hashes, deltas, _ = updates
        return int(_scatter(self.counters, self.salt, encoded, hashes, deltas))

    def candidates(self) -> Words:
        """An encoded key for each bucket: a bit is set if the keys that have it weigh more."""
        return _decode(self.counters.reshape(self.copies * self.width, -1))


@kernel
def _scatter(counters: Counters, salt: int, encoded: Words, hashes: Words, deltas: Ints) -> int:
    copies, width, columns = counters.shape
    over = excess_of(deltas)
    for copy in range(copies):
        for key in range(len(deltas)):
            bits = independent_draws(hashes[0, key], hashes[1, key], salt, copy)[0]
            bucket, value = counters[copy, bucket_of(bits, width)], signed(bits, deltas[key])
            bucket[columns - 1] += value
            for word in range(encoded.shape[1]):
                encoded_key, sums = encoded[key, word], bucket[64 * word :]
                for bit in range(64):
                    sums[bit] += value & -np.int64((encoded_key >> u64(bit)) & u64(1))
            for column in range(columns):
                over |= excess(bucket[column])
    return int(over)


@kernel
def _decode(buckets: Counters) -> Words:
    bits = buckets.shape[1] - 1
    encoded = np.zeros((len(buckets), bits // 64), np.uint64)
    for index in range(len(buckets)):
        for bit in range(bits):
            ones, zeros = buckets[index, bit], buckets[index, bits] - buckets[index, bit]
            encoded[index, bit >> 6] |= u64(abs(ones) > abs(zeros)) << u64(bit & 63)
    return encoded
