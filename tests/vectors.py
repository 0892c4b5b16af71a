"""Vectors of counts on which sketches are tested, and a way to feed them."""

import numpy as np

from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring

SHAPES = ("flat", "zipf", "two-level", "signed")


def vector(shape, keys):
    """The count of each of the keys 0, 1, 2 and so on. None is zero."""
    ranks = np.arange(1, keys + 1)
    if shape == "flat":
        return np.ones(keys, np.int64)
    if shape == "zipf":
        return keys // ranks
    if shape == "two-level":
        return np.where(ranks <= 10, keys // 4, 1)
    random = np.random.default_rng(keys)
    return random.geometric(0.05, keys) * random.choice([-1, 1], keys)


def hashed(counts, seed=0, keys=None):
    keyring = Keyring(b"seed %d" % seed)
    batch = make_batch(np.arange(len(counts)) if keys is None else keys, counts, keyring)
    return keyring.hasher()(batch.encoded, batch.deltas)


def filled(sketch, counts, seed=0, keys=None):
    sketch.update(hashed(counts, seed, keys))
    return sketch


def norm_of(counts, p):
    return float((np.abs(counts).astype(float) ** p).sum() ** (1 / p))
