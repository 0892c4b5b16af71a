"""The step before the shuffle: net a bundle's updates, and address them to shards by key."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from apache_beam.utils.windowed_value import WindowedValue

from beam_robust.transforms import messages
from beam_robust.transforms.job import Stage, at_end_of
from beam_robust.transforms.messages import Scope, TickBatch, split_by_shard, store_batch
from beam_robust.transforms.schedule import GLOBAL
from beam_robust.transforms.streaming.shard_history import GROWTH
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import NETTING_LIMIT, sums

Item = tuple[bytes, bytes]  # A scope and a stored batch.
ShardInput = tuple[int, list[int], list[Item]]  # A tick, times to wake at, and items of that tick.

NETTED_BYTES = 2**26  # A bundle with more distinct keys than this holds is sent in parts.
_MOST_ITEMS = 1024  # With streams of the longest name, their names alone take 8 MB.


class Route(Stage):
    """`TickBatch` in; a `ShardInput` for each shard and tick out, whatever the streams."""

    def start_bundle(self) -> None:
        self._counts: dict[tuple[int, bytes], Counts] = {}
        self._nbytes = 0
        self._mass = 0

    def process(self, updates: TickBatch) -> Iterator[WindowedValue]:
        self.secret.accept(updates.seal)
        batch, mass = updates.batch, sums(updates.batch.deltas).mass
        if self._nbytes > NETTED_BYTES or self._mass + mass > NETTING_LIMIT:
            yield from self.finish_bundle()
        place = updates.tick, updates.scope
        if mass > NETTING_LIMIT:  # Netting could wrap, and hide that the tick must be refused.
            yield from self._send({place: batch})
            return
        if (counts := self._counts.get(place)) is None:
            counts = self._counts[place] = Counts(batch.words)
            self._nbytes += counts.nbytes + len(updates.scope)
        self._nbytes -= counts.nbytes
        counts.add(batch)
        self._nbytes += counts.nbytes
        self._mass += mass

    def finish_bundle(self) -> Iterator[WindowedValue]:
        netted = {place: counts.net() for place, counts in self._counts.items()}
        self.start_bundle()
        yield from self._send(netted)

    def _send(self, batches: dict[tuple[int, bytes], Batch]) -> Iterator[WindowedValue]:
        # A DoFn learns of the watermark from its timers only. So every shard must hear of every
        # window, or it could take late updates for one that the others have closed.
        spans = {Scope.from_bytes(scope).span for _, scope in batches} - {GLOBAL}
        deadlines = sorted({t for span in spans for t in (span[1], self.job.schedule.expiry(span))})
        for shard in range(GROWTH * self.job.shards if deadlines else 0):
            yield at_end_of(deadlines[0], (shard, (deadlines[0], deadlines, [])))

        items: defaultdict[tuple[int, int], list[Item]] = defaultdict(list)
        for (tick, scope), batch in batches.items():
            for shard, part in split_by_shard(batch, self.job.shards, self.secret.keyring):
                items[shard, tick] += [(scope, stored) for stored in _store(part, self.secret.seal)]
        for (shard, tick), waiting in items.items():
            for run in _runs(waiting):
                yield at_end_of(tick, (shard, (tick, [], run)))


def _store(batch: Batch, seal: bytes) -> list[bytes]:
    if len(stored := store_batch(batch, seal)) <= messages.CHUNK_BYTES or len(batch) == 1:
        return [stored]
    halves = slice(len(batch) // 2), slice(len(batch) // 2, None)
    return [stored for half in halves for stored in _store(batch.take(half), seal)]


def _runs(items: list[Item]) -> Iterator[list[Item]]:
    run: list[Item] = []
    nbytes = 0
    for item in items:
        if run and (nbytes + len(item[1]) > messages.CHUNK_BYTES or len(run) == _MOST_ITEMS):
            yield run
            run, nbytes = [], 0
        run.append(item)
        nbytes += len(item[1])
    yield run
