from collections import Counter

import numpy as np

from beam_robust.robust.tracking.drift import Drift
from beam_robust.updates.encoding import make_batch
from tests.robust.deterministic.shards import KEYRING


def test_drift_keeps_a_key_that_moves_in_small_steps_and_bounds_the_rest():
    drift, truth = Drift(2, p=2), Counter()
    for turn in range(8):
        keys = np.r_[-1, np.arange(9000) + 9000 * turn]
        deltas = np.r_[2 if turn == 0 else 1, np.ones(9000, int)]
        drift.add(make_batch(keys, deltas, KEYRING))
        truth.update(dict(zip(keys.tolist(), deltas.tolist(), strict=True)))
    assert (drift.listed.net().keys(), drift.listed.values.tolist()) == ([-1], [9])
    assert drift.norm() >= np.linalg.norm(list(truth.values()))
    assert drift.keys() >= len(truth)
