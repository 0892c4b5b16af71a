"""Small runs that reach every kernel, with every type of argument that real runs give it.

Numba compiles a kernel apart for narrow and wide counters, and for read-only and writable arrays.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from beam_robust.cli.questions import make_plan
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.pipe import PipeReader
from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.monitors import (
    RobustDistinctHeavyHitters,
    RobustHeavyHitters,
    RobustHeavyNetworks,
)
from beam_robust.robust.planning.plan import Plan
from beam_robust.sketches.field import add_into
from beam_robust.updates.batch import Batch, copy_originals
from beam_robust.updates.counts import Counts
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring

_KERNELS: list[Any] = [copy_originals, add_into]  # From two packages.
_KEYS = 20_000  # More than a tracker follows, so that reports must read the tables.
_NARROW, _WIDE = 2**10, 2**40  # The second kind of count widens the counters.
_LOG = b'192.0.2.7 - - [04/Mar/2024:09:00:06 +0100] "GET /a HTTP/1.1" 200 368 "-" "curl/8.4.0"\n'

# Kernels depend on the kind of a plan and not on its sizes, so these are loose and small.
_SMALL = {"exact_keys": 16, "budget": 8}
_HITTERS, _NORM = {"threshold": 0.3}, {"error": 0.5}
_PLANS: dict[str, list[dict[str, Any]]] = {
    "heavy-hitters": [
        *(_HITTERS | {"p": p} for p in (1, 1.5, 2)),
        _HITTERS | {"p": 2, "guarantee": "proven"},
        _HITTERS | {"deletions": "none"},
        _HITTERS | {"deletions": "matched", "guarantee": "proven", "universe": 2**32},
    ],
    "norm": [
        *(_NORM | {"p": p} for p in (1, 1.5, 2)),
        *(_NORM | {"p": p, "guarantee": "proven"} for p in (1.5, 2)),
        _NORM | {"deletions": "none"},
    ],
    "distinct": [
        _NORM,
        _NORM | {"guarantee": "proven"},
        _NORM | {"deletions": "none"},
    ],
}


def cache_folder() -> str | None:
    """The folder above all cached kernels, or None if Numba found none to write to."""
    folders = [kernel.stats.cache_path for kernel in _KERNELS]
    return os.path.commonpath(folders) if all(folders) else None


def steps() -> Iterator[tuple[str, Callable[[], None]]]:
    yield "keys and files", _encode_keys
    for question, choices in _PLANS.items():
        yield question, partial(_run_plans, question, choices)


def _encode_keys() -> None:
    monitor = RobustHeavyHitters(0.5, secret=b"any")
    numbers, words = np.arange(3), ["a", "a key that is too long to be held as it is"]
    pairs = pa.table({"word": words, "number": [1, 2]}).to_struct_array()
    for keys in (numbers, pa.array(numbers), [1, 2], words, pa.array(words), pairs, [1.5, b"a"]):
        ones = np.ones(len(keys), np.int64)
        for deltas in (None, ones, ones.tolist(), pa.array(ones)):
            monitor.update_many(keys, deltas)
    monitor.update_many(np.arange(_KEYS))
    monitor.report()
    for key in (1, *words):
        monitor.update(key)
    monitor.report()
    nearly_empty = Counts(2, 2**16)
    nearly_empty.add(make_batch([0], None, Keyring(b"any")))
    nearly_empty.clear()
    addresses = RobustHeavyHitters(0.5, deletions="matched", guarantee="proven", universe="ipv4")
    addresses.update_many(pa.array(["192.0.2.7"]))
    networks = RobustHeavyNetworks(0.5, exact_keys=1)
    networks.update_many(pa.array(["192.0.2.7", "198.51.100.7", "2001:db8::7"]))
    networks.report()
    for exact_keys in 0, 9:
        spreaders = RobustDistinctHeavyHitters(top=1, exact_keys=exact_keys)
        spreaders.update_many(pa.array(words), items=pa.array(words))
        spreaders.report()
    list(PipeReader(Layout(key="client", delta="bytes", time="time")).feed(_LOG))


def _run_plans(question: str, choices: list[dict[str, Any]]) -> None:
    for options in choices:
        plan = make_plan(question, _SMALL | options)
        for size in (_NARROW, _WIDE):
            _run_plan(plan, size)


def _run_plan(plan: Plan, size: int) -> None:
    """Up into the sketch and down again, as a monitor, through stored state, and through shards."""
    keyring = Keyring(b"any")
    engine = Engine(plan, keyring)
    light, equal, more = np.arange(100), np.arange(100, _KEYS), np.arange(_KEYS, 2 * _KEYS)
    turns = [(light, 1), (equal, size), (equal, size), (more, 9 * size), (light[:2], 1)]
    if plan.deletions != "none":  # One key is left heavy, which only the tables can name.
        turns += [(more, -9 * size), (equal[1:], -2 * size), (light, -1)]
    for turn, (chosen, delta) in enumerate(turns):
        batch = plan.make_batch(chosen, np.full(len(chosen), delta), keyring)
        batch.shards(2, keyring)
        if turn % 2:
            engine.add(Counts.of(Batch.from_bytes(batch.to_bytes())).net())
        else:
            engine.fold(_summed(batch, plan, keyring, dense=bool(turn)))
        engine.report()
        for step in (1, -1) if plan.deletions != "none" else (1,):  # Small batches have shortcuts.
            engine.add(plan.make_batch([0], [step], keyring))
        engine = Engine.from_bytes(engine.to_bytes(), keyring)


def _summed(batch: Batch, plan: Plan, keyring: Keyring, dense: bool) -> Accumulator:
    shard, merged = Accumulator(), Accumulator()
    shard.add(batch, plan, keyring)
    if dense:
        shard.make_dense(plan, keyring)
    merged.merge(Accumulator.from_bytes(shard.to_bytes()), plan, keyring)
    return Accumulator.from_bytes(merged.to_bytes())
