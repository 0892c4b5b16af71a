"""Finding the heavy keys: the bit-test sketch proposes keys, and a CountSketch weighs them."""

from __future__ import annotations

import numpy as np

from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

_ROUNDS = 8


def find_heavy(bits: BitTestSketch, counts: CountSketch, size: float, hasher: Hasher) -> Batch:
    """Keys with their estimates: almost always all of at least `size`, and some smaller ones.

    Each round takes the keys found so far out of `bits`, which uncovers those that they hid.
    Both sketches are left as they were.
    """
    found = Counts(bits.words)
    for _ in range(_ROUNDS):
        encoded = bits.candidates(size, hasher)
        encoded = encoded[found.locate(encoded) < 0]
        encoded = Counts.of(Batch(encoded, np.ones(len(encoded), np.int64))).rows().encoded
        keys = Batch(encoded, counts.estimate(hasher(encoded)))
        keys = keys.take(np.abs(keys.deltas) >= size / 3)
        if not len(keys):
            break
        found.add(keys)
        bits.update(hasher(keys.encoded, -keys.deltas))
    keys = found.rows()
    bits.update(hasher(keys.encoded, keys.deltas))
    return keys
