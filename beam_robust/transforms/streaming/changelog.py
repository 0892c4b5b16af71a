"""An engine in Beam state: a snapshot that is rarely written, and a log of the ticks since."""

from __future__ import annotations

import os
import threading
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, NamedTuple

from apache_beam import DoFn, coders
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.storage import pack, unpack
from beam_robust.transforms import messages, metrics
from beam_robust.transforms.apply import Applied
from beam_robust.transforms.job import Job
from beam_robust.transforms.secrets import StepSecret
from beam_robust.transforms.streaming.limits import BundleFull, WriteLimit
from beam_robust.transforms.streaming.results import Origin
from beam_robust.transforms.streaming.stateful import Cells
from beam_robust.updates.keyring import Keyring

# A bag promises no order, so each value carries its number.
_NUMBERED = coders.TupleCoder([coders.VarIntCoder(), coders.BytesCoder()])
CHANGELOG_STATE = {
    "header": DoFn.StateParam(ReadModifyWriteStateSpec("header", coders.BytesCoder())),
    # A snapshot may take several bundles to write, and the one before it stays until then.
    **{
        n: DoFn.StateParam(BagStateSpec(n, _NUMBERED)) for n in ("snapshot", "snapshot_twin", "log")
    },
}

LOGGED_TICKS = 64  # Bounds the replay after a failure; a tick then costs 1/64 of a snapshot.
REMEMBERED_TICKS = 8  # A result of one of these that comes again is known for a duplicate.
CACHE_BYTES = 2**30  # Per worker process: four engines of the largest default plan.
_CACHE_ENTRY_BYTES = 16 * 2**10  # Allows for the Python objects around a small engine's arrays.
_HEADER_BYTES = 1024


class Change(NamedTuple):
    """An engine that is ahead of its state."""

    engine: Engine
    applied: Applied | None = None  # The tick that it has taken. None after an expiry.
    entry: bytes | None = None  # That tick for the log. None if a snapshot is due.


class EngineCache:
    """Live engines by the stamp of the state that they belong to, least recently used first.

    An engine leaves the cache while it changes and comes back under a new random stamp. After a
    failed bundle the state still has the old stamp, so the changed engine is never used.
    """

    def __init__(self) -> None:
        self._changes: OrderedDict[str, tuple[Change, int]] = OrderedDict()
        self._nbytes = 0
        self._lock = threading.Lock()

    def take(self, stamp: str) -> Change | None:
        with self._lock:
            change, size = self._changes.pop(stamp, (None, 0))
            self._nbytes -= size
        return change

    def put(self, change: Change) -> str:
        size = change.engine.nbytes + len(change.entry or b"") + _CACHE_ENTRY_BYTES
        stamp = os.urandom(16).hex()
        with self._lock:
            while self._changes and self._nbytes + size > CACHE_BYTES:
                self._nbytes -= self._changes.popitem(last=False)[1][1]
            self._changes[stamp] = change, size
            self._nbytes += size
        return stamp


# One per process, since a runner may hand a key to another instance of the DoFn at any time.
cache = EngineCache()


class Changelog:
    """The stored engine of one scope. A change takes effect with the last of its writes."""

    def __init__(
        self, cells: Cells, job: Job, secret: StepSecret, limit: WriteLimit, now: int
    ) -> None:
        self._cells, self._job, self._secret, self._limit = cells, job, secret, limit
        stored = cells.header.read()
        self._facts: dict[str, Any] = unpack("journal", stored) if stored else {}
        if self._has_engine:
            self._facts.setdefault("tick", now)  # Format 1 does not say.

    @property
    def last_tick(self) -> int | None:
        """None before the first tick, and after the scope has closed."""
        return self._facts.get("tick")

    @property
    def origins(self) -> set[Origin]:
        """Where the results of the latest ticks came from."""
        return {(tick, s) for tick, shards in self._facts.get("origins", ()) for s in shards}

    def open(self, scope: bytes) -> Engine:
        """The engine as it was after the last recorded tick."""
        if not self._has_engine:
            return Engine(self._job.plan, self._secret.keyring, scope)
        # The stored plan stays in force, even if a later release would size the tables otherwise.
        if (settings := self._facts["settings"]) != self._job.settings:
            raise ValueError(
                f"the stored state was made with {settings}, and the job now has "
                f"{self._job.settings}; go back to the old options, or start a new job"
            )
        self._secret.accept(self._facts["seal"])
        cached = cache.take(self._facts["stamp"])
        return cached.engine if cached else self._restore(self._secret.keyring)

    def unfinished(self) -> Change | None:
        """The tick whose `record` filled the last bundle, if this process still has it."""
        return cache.take(self._facts["unfinished"]) if "unfinished" in self._facts else None

    def change(self, engine: Engine, accumulator: Accumulator, applied: Applied) -> Change:
        """Choose how to store that the engine took a tick and reported on it."""
        facts = self._facts
        # A log of format 1 has no count of reads, and is not added to.
        if "reads" in facts and facts["dense"] == engine.is_dense and facts["ticks"] < LOGGED_TICKS:
            room = min(facts["snapshot_bytes"] - facts["log_bytes"], messages.CHUNK_BYTES)
            if accumulator.nbytes <= room:
                tick = {"time": applied.report.time, "partial": accumulator.to_bytes()}
                if len(entry := pack("tick", tick)) <= room:
                    return Change(engine, applied, entry)
        return Change(engine, applied)

    def record(self, change: Change, origins: Iterable[Origin] = (), emitted: int = 0) -> None:
        """Store a change, and leave room in the bundle for `emitted` bytes that go with it."""
        facts, (engine, applied, entry) = self._facts, change
        try:
            if entry is None:
                written = self._write_snapshot(engine, emitted + _HEADER_BYTES)
            else:
                self._limit.use((written := len(entry)) + emitted + _HEADER_BYTES)
                self._cells.log.add((facts["ticks"], entry))
                facts.update(log_bytes=facts["log_bytes"] + written, ticks=facts["ticks"] + 1)
        except BundleFull:
            if applied:
                facts["unfinished"] = cache.put(change)
            self._cells.header.write(pack("journal", facts))
            raise
        facts.pop("unfinished", None)
        shards: dict[int, list[int]] = {}
        for tick, shard in sorted({*self.origins, *origins}):
            shards.setdefault(tick, []).append(shard)
        facts.update(
            settings=self._job.settings,
            seal=self._secret.seal,
            stamp=cache.put(Change(engine)),
            reads=engine.reads,
            tick=applied.tick if applied else None,
            origins=list(shards.items())[-REMEMBERED_TICKS:],
        )
        self._cells.header.write(header := pack("journal", facts))
        metrics.written_bytes.update(written + len(header))
        metrics.state_bytes.update(facts["snapshot_bytes"] + facts["log_bytes"] + len(header))

    def clear(self) -> None:
        if self._facts:
            cache.take(self._facts.get("stamp", ""))
            self._facts = {}
            for name in CHANGELOG_STATE:
                getattr(self._cells, name).clear()

    @property
    def _has_engine(self) -> bool:
        return "stamp" in self._facts

    def _snapshots(self) -> tuple[Any, Any]:
        """The bag that holds the snapshot, and the one for the next."""
        bags = self._cells.snapshot, self._cells.snapshot_twin
        return bags[::-1] if self._facts.get("twin") else bags

    def _write_snapshot(self, engine: Engine, more: int) -> int:
        facts, (old, new) = self._facts, self._snapshots()
        snapshot = engine.to_bytes()
        parts, version = messages.chunks(snapshot), messages.checksum(snapshot)
        begun, done = facts.pop("writing", (version, 0))
        if begun != version:  # Another worker began it, and held the same counts in another order.
            new.clear()
            done = 0
        for number in range(done, len(parts)):
            facts["writing"] = version, number
            self._limit.use(len(parts[number]) + (more if number == len(parts) - 1 else 0))
            new.add((number, parts[number]))
        del facts["writing"]
        old.clear()
        self._cells.log.clear()
        facts.update(twin=not facts.get("twin"), dense=engine.is_dense)
        facts.update(snapshot_bytes=len(snapshot), log_bytes=0, ticks=0)
        return len(snapshot)

    def _restore(self, keyring: Keyring) -> Engine:
        metrics.restores.inc()
        facts = self._facts
        snapshot = b"".join(chunk for _, chunk in sorted(self._snapshots()[0].read()))
        engine = Engine.from_bytes(snapshot, keyring)
        # Format 1 has no count of reads. A tick spent at most one, and none on exact counts.
        reads = facts.get("reads", engine.reads + facts["ticks"] * facts["dense"])
        for _, entry in sorted(self._cells.log.read()) if facts["ticks"] else []:
            tick = unpack("tick", entry)
            engine.fold(Accumulator.from_bytes(tick["partial"]))
            engine.report(tick["time"])  # A report may spend budget, so it is part of the state.
        engine.spent_at_least(reads)  # The release that wrote the log may have paid more often.
        return engine
