"""The step before the shuffle: net a bundle's updates, and address them to shards by key."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

from apache_beam.utils.windowed_value import WindowedValue

from beam_robust.robust.timeline.schedule import END_OF_TIME, Span
from beam_robust.robust.timeline.scope import Scope
from beam_robust.transforms import messages
from beam_robust.transforms.job import Stage, at_end_of
from beam_robust.transforms.messages import TickBatch, split_by_shard, store_pieces
from beam_robust.transforms.streaming.shard_history import GROWTH
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.magnitudes import NETTING_LIMIT, sums

Item = tuple[bytes, bytes]  # A scope and a stored batch.
ShardInput = tuple[int, list[int], list[Item]]  # A tick, times to wake at, and items of that tick.

NETTED_BYTES = 2**26  # A bundle with more distinct keys than this holds is sent in parts.
KEYS_PER_PART = 256  # A batch is split by key only if each shard then gets this many.
_TELLINGS = 2  # A runner may drop a bundle's output, and give the bundle to the same worker again.
_REMEMBERED = 4096  # Deadlines that were told.
_STARTED = END_OF_TIME + 1  # Stands among them for the news that this worker has started.
_MOST_ITEMS = 1024  # With streams of the longest name, their names alone take 8 MB.


class Route(Stage):
    """`TickBatch` in; a `ShardInput` for each shard and tick out, whatever the streams."""

    def setup(self) -> None:
        super().setup()
        self._told: Counter[int] = Counter()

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
        items: defaultdict[tuple[int, int], list[Item]] = defaultdict(list)
        spans: defaultdict[int, set[Span]] = defaultdict(set)
        panes: set[int] = set()
        for (tick, scope), batch in batches.items():
            stream, span = Scope.from_bytes(scope)
            if (pane := Scope(stream, span).pane) is None:
                spans[tick].add(span)
            else:
                panes.add(pane)
            own = self._shard_of(stream)
            for shard, part in self._split(batch, own).items():
                pieces = store_pieces(part, self.secret.seal, follows=shard != own)
                items[shard, tick] += [(scope, piece) for piece in pieces]
        # A pane's windows are many, so a shard wakes for them when it sums the pane, and not now.
        schedule = self.job.schedule
        if batches:
            windows = set[Span]().union(*spans.values(), *map(schedule.spans_at, panes))
            yield from self._tell(min(batches)[0], schedule.deadlines(windows))
        for (shard, tick), waiting in items.items():
            for run in _runs(waiting):
                yield at_end_of(tick, (shard, (tick, schedule.deadlines(spans[tick]), run)))

    def _shard_of(self, stream: bytes) -> int:
        drawn = self.secret.keyring.derive(b"stream's shard", stream)
        return int.from_bytes(drawn[:8]) % self.job.shards

    def _split(self, batch: Batch, own: int) -> dict[int, Batch]:
        """A small batch goes whole to its stream's shard, since each part costs several messages.

        So does any batch of a stream that can expire: one shard must know when it has. That shard
        also gets a part of every split batch, since only its result can start a series.
        """
        if len(batch) < KEYS_PER_PART * self.job.shards or self.job.ending.expire_after:
            return {own: batch}
        parts = split_by_shard(batch, self.job.shards, self.secret.keyring)
        return {own: batch.take(slice(0)), **dict(parts)}

    def _tell(self, tick: int, deadlines: list[int]) -> Iterator[WindowedValue]:
        """Tell every shard that this worker has started, and of windows that are new to it.

        A DoFn learns of the watermark from its timers only. A shard that had not heard of a window
        could take late updates for it after the others have closed it.
        """
        news = [time for time in (_STARTED, *deadlines) if self._told[time] < _TELLINGS]
        self._told.update(news)
        if len(self._told) > 2 * _REMEMBERED:
            recent = sorted(self._told.items())[-_REMEMBERED:]
            self._told = Counter(dict(recent))
        times = [time for time in news if time != _STARTED]
        for shard in range(self.job.shards * (GROWTH if deadlines else 1)):
            if _STARTED in news:
                yield at_end_of(tick, (shard, (tick, [], [])))
            if times:
                yield at_end_of(tick, (shard, (tick, times, [])))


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
