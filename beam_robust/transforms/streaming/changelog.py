"""An engine in Beam state: a snapshot that is rarely written, and a log of the ticks since."""

from __future__ import annotations

import os
import threading
from collections import OrderedDict
from typing import Any

from apache_beam import DoFn, coders
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.storage import pack, unpack
from beam_robust.transforms import metrics
from beam_robust.transforms.job import Job
from beam_robust.transforms.messages import CHUNK_BYTES, chunks
from beam_robust.updates.keyring import Keyring

# A bag promises no order, so each value carries its number.
_NUMBERED = coders.TupleCoder([coders.VarIntCoder(), coders.BytesCoder()])
HEADER = DoFn.StateParam(ReadModifyWriteStateSpec("header", coders.BytesCoder()))
SNAPSHOT = DoFn.StateParam(BagStateSpec("snapshot", _NUMBERED))
LOG = DoFn.StateParam(BagStateSpec("log", _NUMBERED))

LOGGED_TICKS = 64  # Bounds the replay after a failure; a tick then costs 1/64 of a snapshot.
CACHE_BYTES = 2**30  # Per worker process: four engines of the largest default plan.
_CACHE_ENTRY_BYTES = 16 * 2**10  # Allows for the Python objects around a small engine's arrays.


class EngineCache:
    """Live engines by the stamp of the state that they equal, least recently used first.

    An engine leaves the cache while it changes and comes back under a new random stamp. After a
    failed bundle the state still has the old stamp, so the changed engine is never used.
    """

    def __init__(self) -> None:
        self._engines: OrderedDict[str, tuple[Engine, int]] = OrderedDict()
        self._nbytes = 0
        self._lock = threading.Lock()

    def take(self, stamp: str) -> Engine | None:
        with self._lock:
            engine, size = self._engines.pop(stamp, (None, 0))
            self._nbytes -= size
        return engine

    def put(self, engine: Engine) -> str:
        stamp, size = os.urandom(16).hex(), engine.nbytes + _CACHE_ENTRY_BYTES
        with self._lock:
            while self._engines and self._nbytes + size > CACHE_BYTES:
                self._nbytes -= self._engines.popitem(last=False)[1][1]
            self._engines[stamp] = engine, size
            self._nbytes += size
        return stamp


# One per process, since a runner may hand a key to another instance of the DoFn at any time.
cache = EngineCache()


class Changelog:
    def __init__(self, header: Any, snapshot: Any, log: Any) -> None:
        self._header = header
        self._snapshot = snapshot
        self._log = log
        stored = header.read()
        self._facts: dict[str, Any] = unpack("journal", stored) if stored else {}
        self._settings = self._facts.pop("settings", None)

    def open(self, job: Job, keyring: Keyring, scope: bytes) -> Engine:
        """The engine as it was after the last recorded tick."""
        if not self._facts:
            self._settings = job.settings
            return Engine(job.plan, keyring, scope)
        # The stored plan stays in force, even if a later release would size the tables otherwise.
        if self._settings != job.settings:
            raise ValueError(
                f"the stored state was made with {self._settings}, and the job now has "
                f"{job.settings}; go back to the old options, or start a new job"
            )
        return cache.take(self._facts["stamp"]) or self._restore(keyring)

    def record(self, engine: Engine, accumulator: Accumulator, time: float | None) -> None:
        """Store that the engine folded a tick and reported on it, and hand the engine back."""
        facts = self._facts
        entry = self._log_entry(engine, accumulator, time)
        if entry is None:
            snapshot = engine.to_bytes()
            self._snapshot.clear()
            self._log.clear()
            for numbered in enumerate(chunks(snapshot)):
                self._snapshot.add(numbered)
            written = len(snapshot)
            facts.update(snapshot_bytes=written, log_bytes=0, ticks=0, dense=engine.is_dense)
        else:
            self._log.add((facts["ticks"], entry))
            written = len(entry)
            facts.update(log_bytes=facts["log_bytes"] + written, ticks=facts["ticks"] + 1)
        facts["stamp"] = cache.put(engine)
        header = pack("journal", {**facts, "settings": self._settings})
        self._header.write(header)
        metrics.written_bytes.update(written + len(header))
        metrics.state_bytes.update(facts["snapshot_bytes"] + facts["log_bytes"] + len(header))

    def clear(self) -> None:
        if self._facts:
            cache.take(self._facts["stamp"])
            self._facts = {}
            for state in (self._header, self._snapshot, self._log):
                state.clear()

    def _log_entry(
        self, engine: Engine, accumulator: Accumulator, time: float | None
    ) -> bytes | None:
        """The tick as an entry of the log, or None if a new snapshot is due."""
        facts = self._facts
        if not facts or facts["dense"] != engine.is_dense or facts["ticks"] == LOGGED_TICKS:
            return None
        room = min(facts["snapshot_bytes"] - facts["log_bytes"], CHUNK_BYTES)
        if accumulator.nbytes > room:
            return None
        entry = pack("tick", {"time": time, "partial": accumulator.to_bytes()})
        return entry if len(entry) <= room else None

    def _restore(self, keyring: Keyring) -> Engine:
        metrics.restores.inc()
        snapshot = b"".join(chunk for _, chunk in sorted(self._snapshot.read()))
        engine = Engine.from_bytes(snapshot, keyring)
        for _, entry in sorted(self._log.read()) if self._facts["ticks"] else []:
            tick = unpack("tick", entry)
            engine.fold(Accumulator.from_bytes(tick["partial"]))
            engine.report(tick["time"])  # A report spends budget, so it is part of the state.
        return engine
