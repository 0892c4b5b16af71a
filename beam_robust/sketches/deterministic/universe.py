"""From names back to the integers of a bounded universe."""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Ints, Words, u64
from beam_robust.updates.batch import Batch
from beam_robust.updates.fixed_width import encode_integers
from beam_robust.updates.keys import show


def integer_keys(encoded: Words, universe: int) -> Ints:
    """The keys with these names. Raises unless all are in ``range(universe)``."""
    keys = (((encoded[:, 0] >> u64(8)) | (encoded[:, 1] << u64(56))) >> u64(1)).astype(np.int64)
    foreign = (keys >= universe) | (encode_integers(keys, encoded.shape[1]) != encoded).any(axis=1)
    if foreign.any():
        key = Batch(encoded, keys).take([foreign.argmax()]).keys()[0]
        raise ValueError(
            f"key {show(key)} is not an integer from 0 to {universe - 1:,}; "
            "a deterministic sketch needs its keys numbered"
        )
    return keys
