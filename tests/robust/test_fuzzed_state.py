"""State that passes its checksum but is wrong inside. Kernels check no bounds, so this matters."""

import copy
import random
from contextlib import suppress

import numpy as np
import pytest

import beam_robust as br
from beam_robust.storage import StoredStateError, pack, unpack

SECRET = b"fuzz"
SMALL = {"budget": 1, "exact_keys": 20, "secret": SECRET}
MONITORS = {
    "norm": lambda: br.RobustLpNorm(1.5, 0.6, **SMALL),
    "hitters": lambda: br.RobustHeavyHitters(0.5, 2, **SMALL),
    "distinct": lambda: br.RobustDistinctCount(0.6, **SMALL),
    "sliding": lambda: br.RobustHeavyHitters(0.5, deletions="none", window=3e6, slide=1e6, **SMALL),
}
ODD = [None, True, -1, 0, 3, 2**31, 2**70, -0.5, 1e300, float("nan"), "", "x", b"x", [], [1], {}]


def places(node):
    for name in node if isinstance(node, dict) else range(len(node)):
        yield node, name
        if isinstance(node[name], dict | list):
            yield from places(node[name])


def spoiled(array, rng):
    garbage = np.frombuffer(rng.randbytes(min(array.nbytes, 4096)), array.dtype)
    ways = [array[:-1], array.reshape(-1), array.astype(float), np.resize(garbage, array.shape)]
    return rng.choice(ways)


def mutate(state, rng):
    node, name = rng.choice(list(places(state)))
    if rng.random() < 0.1:
        del node[name]
    elif isinstance(node[name], np.ndarray) and rng.random() < 0.8:
        node[name] = spoiled(node[name], rng)
    else:
        node[name] = rng.choice(ODD)


@pytest.mark.parametrize("keys", [10, 200], ids=["exact", "dense"])
@pytest.mark.parametrize("kind", MONITORS)
def test_wrong_state_is_refused_or_opens_as_a_monitor_that_runs(kind, keys, rounds=150):
    monitor, rng = MONITORS[kind](), random.Random(f"{kind} {keys}")
    monitor.update_many([f"a key that is too long to fit, {n}" for n in range(keys)])
    monitor.report()
    monitor.update("pending")
    cls, refused = type(monitor), 0
    state = unpack(cls.__name__, monitor.to_bytes())
    for _ in range(rounds):
        mutate(changed := copy.deepcopy(state), rng)
        try:
            opened = cls.from_bytes(pack(cls.__name__, changed), SECRET)
        except StoredStateError:
            refused += 1
            continue
        if opened._engine.plan.nbytes > 10**9:  # A valid plan, but for a larger machine.
            continue
        with suppress(OverflowError):  # Its counts may now lie at the limit.
            opened.update_many(range(100), [50] * 100)
            assert isinstance(opened.report(), br.Report)
    assert rounds / 2 < refused < rounds
