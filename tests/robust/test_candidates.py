"""The public frequent-items table bounds every key, whatever comes and however small it is."""

from collections import Counter

import numpy as np
import pytest

from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.candidates import Candidates
from beam_robust.robust.tracking.drift import Drift, Unlisted
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring

KEYRING = Keyring(b"candidates")


def net_updates(rng, universe, most):
    keys = rng.choice(universe, rng.integers(1, most), replace=False)
    deltas = rng.choice([-1, 1], len(keys)) * np.minimum(rng.zipf(1.5, len(keys)), 10**6)
    return make_batch(keys, deltas, KEYRING), dict(zip(keys.tolist(), deltas.tolist(), strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_bounds_enclose_the_truth_and_the_table_keeps_its_size(seed):
    rng = np.random.default_rng(seed)
    batch, first = net_updates(rng, 200, 100)
    table, truth = Candidates(0.1, batch, size=32), Counter(first)
    table.pin(make_batch([0], None, KEYRING))
    for _ in range(100):
        batch, updates = net_updates(rng, 200, rng.choice([3, 20, 100]))
        truth.update(updates)
        if rng.random() < 0.1:
            table.widen(Unlisted.of(batch.deltas, 1))
        else:
            table.follow(batch)
        known = table.known(Bounds.exactly(1))
        listed = known.keys.keys()
        assert 0 in listed
        assert len(listed) <= 33
        assert (known.lows <= [truth[key] for key in listed]).all()
        assert (known.highs >= [truth[key] for key in listed]).all()
        assert all(abs(truth[key]) <= known.cap for key in set(truth) - set(listed))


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
