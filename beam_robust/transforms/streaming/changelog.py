"""An engine in Beam state: a snapshot that is rarely written, and a log of the ticks since."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from apache_beam import DoFn, coders
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.timeline.series import Step
from beam_robust.storage import pack, unpack
from beam_robust.transforms import messages, metrics
from beam_robust.transforms.job import Job
from beam_robust.transforms.secrets import StepSecret
from beam_robust.transforms.streaming.cache import cache
from beam_robust.transforms.streaming.limits import BundleFull, WriteLimit
from beam_robust.transforms.streaming.results import Origin
from beam_robust.transforms.streaming.stateful import Cells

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
_HEADER_BYTES = 1024


class Changelog:
    """The stored engine of one scope. A change takes effect with the last of its writes."""

    def __init__(self, cells: Cells, job: Job, secret: StepSecret, limit: WriteLimit) -> None:
        self._cells, self._job, self._secret, self._limit = cells, job, secret, limit
        stored = cells.header.read()
        self._facts: dict[str, Any] = unpack("journal", stored) if stored else {}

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
        return cache.take(self._facts["stamp"]) or self._restore()

    def unfinished(self) -> Step | None:
        """The tick whose `record` filled the last bundle, if this process still has it."""
        if step := cache.take(self._facts.get("unfinished", "")):
            self._secret.accept(self._facts["seal"])
        return step

    def record(self, step: Step, origins: Iterable[Origin], emitted: int) -> None:
        """Store a step, and leave room in the bundle for `emitted` bytes that go with it."""
        facts, engine = self._facts, step.engine
        cache.take(facts.get("stamp", ""))  # That engine is ahead of its state by now.
        if engine is None:
            self._limit.use(emitted)
            self._clear()
            return
        facts["seal"] = self._secret.seal
        try:
            if (entry := self._log_entry(step, engine)) is None:
                written = self._write_snapshot(engine, emitted + _HEADER_BYTES)
            else:
                self._limit.use((written := len(entry)) + emitted + _HEADER_BYTES)
                self._cells.log.add((facts["ticks"], entry))
                facts.update(log_bytes=facts["log_bytes"] + written, ticks=facts["ticks"] + 1)
        except BundleFull:
            if step.updates:
                facts["unfinished"] = cache.put(step, engine.nbytes + step.updates.nbytes)
            self._cells.header.write(pack("journal", facts))
            raise
        facts.pop("unfinished", None)
        shards: dict[int, list[int]] = {}
        for tick, shard in sorted({*self.origins, *origins}):
            shards.setdefault(tick, []).append(shard)
        facts.update(
            settings=self._job.settings,
            stamp=cache.put(engine, engine.nbytes),
            reads=engine.reads,
            doubtful_reads=0,
            tick=step.tick if step.updates else None,
            origins=list(shards.items())[-REMEMBERED_TICKS:],
        )
        self._cells.header.write(header := pack("journal", facts))
        metrics.written_bytes.update(written + len(header))
        metrics.state_bytes.update(facts["snapshot_bytes"] + facts["log_bytes"] + len(header))

    def _log_entry(self, step: Step, engine: Engine) -> bytes | None:
        """The tick for the log, or None if a snapshot is due."""
        facts, updates, report = self._facts, step.updates, step.report
        if not (self._has_engine and updates and report) or facts["dense"] != engine.is_dense:
            return None
        room = min(facts["snapshot_bytes"] - facts["log_bytes"], messages.CHUNK_BYTES)
        if facts["ticks"] >= LOGGED_TICKS or updates.nbytes > room:
            return None
        entry = pack("tick", {"time": report.time, "partial": updates.to_bytes()})
        return entry if len(entry) <= room else None

    def _clear(self) -> None:
        if self._facts:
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
        if facts.get("ticks"):
            self._cells.log.clear()
        facts.update(twin=not facts.get("twin"), dense=engine.is_dense)
        facts.update(snapshot_bytes=len(snapshot), log_bytes=0, ticks=0)
        return len(snapshot)

    def _restore(self) -> Engine:
        metrics.restores.inc()
        facts = self._facts
        snapshot = b"".join(chunk for _, chunk in sorted(self._snapshots()[0].read()))
        engine = Engine.from_bytes(snapshot, self._secret.keyring)
        reads = max(facts["reads"], engine.reads + facts["doubtful_reads"])
        for _, entry in sorted(self._cells.log.read()) if facts["ticks"] else []:
            tick = unpack("tick", entry)
            engine.fold(Accumulator.from_bytes(tick["partial"]))
            engine.report(tick["time"])  # A report may spend budget, so it is part of the state.
        engine.spent_at_least(reads)  # The release that wrote the log may have paid more often.
        return engine
