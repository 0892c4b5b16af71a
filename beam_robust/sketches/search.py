"""Finding the heavy keys: the bit-test sketch proposes keys, and a CountSketch weighs them."""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Words
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

_ROUNDS = 8
_DEPTHS = 1, 2, 4  # Light keys that collide can pass for a heavy one, so those are decoded next.
_WITNESSES = 3 / 4  # A heavy key fills a bucket in every copy; light keys collide in only a few.


def find_heavy(
    bits: BitTestSketch,
    counts: CountSketch,
    size: float,
    bias: float,
    suspects: Words,
    hasher: Hasher,
) -> tuple[Batch, bool]:
    """Keys with their estimates, and whether they include every key of at least `size`.

    Each round takes the keys found so far out of `bits`, which uncovers those that they hid. A key
    that cannot be decoded still shows in `counts`, within `bias`, once the others are taken out.
    `suspects` are weighed without being decoded. Both sketches are left as they were.
    """
    found = Counts(bits.words)

    def take_out(encoded: Words, least: float) -> int:
        encoded = encoded[found.locate(encoded) < 0]
        encoded = Counts.of(Batch(encoded, np.ones(len(encoded), np.int64))).rows().encoded
        keys = Batch(encoded, counts.estimate(hasher(encoded)))
        keys = keys.take(np.abs(keys.deltas) >= least / 3)
        bits.update(hasher(keys.encoded, -keys.deltas))
        found.add(keys)
        return len(keys)

    try:
        take_out(suspects, size)
        for depth in _DEPTHS:
            for _ in range(_ROUNDS):
                if not take_out(bits.candidates(size / depth, hasher), size / depth):
                    break
            if complete := not _holds_another(counts, found.rows(), size - bias, hasher):
                break
    finally:
        keys = found.rows()
        bits.update(hasher(keys.encoded, keys.deltas))
    return keys.take(np.abs(keys.deltas) >= size / 3), complete


def _holds_another(counts: CountSketch, keys: Batch, size: float, hasher: Hasher) -> bool:
    """Whether, without these keys, nearly every copy still has a bucket of this size."""
    hashed = hasher(keys.encoded, keys.deltas)
    counts.update(hashed.with_deltas(-keys.deltas))
    try:
        peaks = np.maximum(counts.counters.max(axis=1), -counts.counters.min(axis=1))
    finally:
        counts.update(hashed)
    return bool(np.mean(peaks >= size) >= _WITNESSES)
