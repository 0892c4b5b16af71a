"""Finding the heavy keys: the bit-test sketch proposes keys, and a CountSketch weighs them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from beam_robust.kernels import Words
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.sketches.pooling import pooled
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

_ROUNDS = 8
_WITNESSES = 3 / 4  # A heavy key fills a bucket in every copy; light keys collide in only a few.


def find_heavy(
    bits: BitTestSketch,
    counts: CountSketch,
    size: float,
    level: float,
    least: float,
    suspects: Words,
    hasher: Hasher,
) -> tuple[Batch, bool]:
    """Keys with their estimates, and whether they include every key of at least `size`.

    Each round takes the keys found so far out of `bits`, which uncovers those that they hid. A key
    that cannot be decoded still fills its buckets in `counts` to `level`, once the others are taken
    out. So do lighter keys that collide, and those are then sought too, only to be taken out.

    `suspects` are weighed without being decoded, and keys with an estimate below `least` are
    dropped. Both sketches are left as they were.
    """
    found = Counts(bits.words)

    def take_out(encoded: Words) -> int:
        encoded = encoded[found.locate(encoded) < 0]
        encoded = Counts.of(Batch(encoded, np.ones(len(encoded), np.int64))).rows().encoded
        keys = Batch(encoded, counts.estimate(hasher(encoded)))
        keys = keys.take(np.abs(keys.deltas) >= least)
        bits.update(hasher(keys.encoded, -keys.deltas))
        found.add(keys)
        return len(keys)

    def is_complete(faint: Batch) -> bool:
        with _without(counts, faint, hasher):
            peaks = np.maximum(counts.counters.max(axis=1), -counts.counters.min(axis=1))
        return not _fills(peaks, level)

    try:
        take_out(suspects)
        for _ in range(_ROUNDS):
            if not take_out(bits.candidates(size, hasher)):
                break
        clear = found.size
        with _without(counts, found.rows(), hasher):
            for turn in range(_ROUNDS + 1):
                faint = found.rows().take(slice(clear, None))
                if (complete := is_complete(faint)) or turn == _ROUNDS:
                    break
                alone = take_out(bits.candidates(size / 2, hasher))
                pool = pooled(bits, turn % bits.copies, size / 3)
                if not alone + take_out(bits.candidates(size / 4, hasher, pool)):
                    break
            # Only a key that calls for this search by itself is returned. Any other would show
            # that the search took place, and so that some keys collide.
            heavy = _fills(np.abs(counts.estimates(hasher(faint.encoded))), level)
    finally:
        keys = found.rows()
        bits.update(hasher(keys.encoded, keys.deltas))
    return keys.take(np.append(np.ones(clear, bool), heavy)), complete


def _fills(buckets: np.ndarray, level: float) -> np.ndarray:
    """Whether nearly every copy, along the last axis, reaches this level."""
    return np.asarray(np.mean(buckets >= level, axis=-1) >= _WITNESSES)


@contextmanager
def _without(sketch: Sketch, keys: Batch, hasher: Hasher) -> Iterator[None]:
    hashed = hasher(keys.encoded.copy(), keys.deltas.copy())
    sketch.update(hashed.with_deltas(-hashed.deltas))
    try:
        yield
    finally:
        sketch.update(hashed)
