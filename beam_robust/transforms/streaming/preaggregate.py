"""The parallel step: each shard sums its share of a tick, and turns away late updates."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.planning.planner import MOST_EXACT_KEYS
from beam_robust.robust.timeline.panes import most_pane_bytes
from beam_robust.robust.timeline.schedule import END_OF_TIME
from beam_robust.robust.timeline.scope import Scope
from beam_robust.storage import pack, unpack
from beam_robust.transforms import metrics
from beam_robust.transforms.combine import Sum, UpdatesCombineFn, plan_of
from beam_robust.transforms.job import MAX_SHARDS, at_end_of
from beam_robust.transforms.messages import (
    CLOSED,
    LATE,
    Rejected,
    TickBatch,
    checksum,
    open_batch,
    store_pieces,
)
from beam_robust.transforms.streaming.event_queue import QUEUE_STATE, EventTimeQueue
from beam_robust.transforms.streaming.late_log import late_log
from beam_robust.transforms.streaming.limits import BundleFull, rejected_size
from beam_robust.transforms.streaming.results import (
    Origin,
    Result,
    join_results,
    pool_of,
    split_result,
)
from beam_robust.transforms.streaming.route import ShardInput
from beam_robust.transforms.streaming.shard_history import HISTORY_STATE, ShardHistory
from beam_robust.transforms.streaming.sorted_groups import Group
from beam_robust.transforms.streaming.stateful import (
    Cells,
    QueueStage,
    time_of,
    wake,
    with_cells,
)

_ALARM = TimerSpec("alarm", TimeDomain.WATERMARK)
_CELLS = {"alarm": beam.DoFn.TimerParam(_ALARM), **QUEUE_STATE, **HISTORY_STATE}
_WAITING = "waiting batch"  # A scope with a "batch", a "chunk" of a sum, or a "late" batch.

_Part = tuple[int, dict[str, bytes]]  # A tick, and what is to wait for it or be sent at it.


def _size(part: _Part) -> int:
    return len(part[1].get("chunk") or part[1]["batch"])


def _name_of(entry: bytes) -> bytes:
    """The updates of one scope are a group, and each late batch is one of its own."""
    waiting = unpack(_WAITING, entry)
    return b"L" + checksum(entry).encode() if "late" in waiting else b"S" + waiting["scope"]


class PreAggregate(QueueStage):
    """Holds a shard's updates until their tick ends, and compacts them as they pile up.

    It works in the global window, since runners drop the late data of any other window before a
    stateful DoFn sees it. It calls the CombineFn itself, since `CombinePerKey` would leave state
    behind for each tick in windows that wait for late data without end.

    In a job graph it is the step ``Collect``. Runners find its state by that label.
    """

    name_of, compacts = _name_of, True

    def default_label(self) -> str:
        return "Collect"  # Runners find stored state by this name.

    def setup(self) -> None:
        super().setup()
        # A list suits an engine of any plan, and tables do not.
        self._lists_only = replace(self.job.plan, exact_keys=MOST_EXACT_KEYS)
        self._most_pane_bytes = most_pane_bytes(self.job.plan)

    def start_bundle(self) -> None:
        super().start_bundle()
        self._histories: dict[int, ShardHistory] = {}
        self._leaders: dict[bytes, Origin | None] = {}  # By scope, its first result of this bundle.

    @with_cells(_CELLS)
    def process(self, element: tuple[int, ShardInput], *, cells: Cells) -> Iterator[Any]:
        shard, (tick, deadlines, items) = element
        times = set(deadlines)
        if items:
            with self.queue(shard, cells) as queue:
                times = {time for time in deadlines if time > queue.now}
                for scope, batch in items:
                    times.update(self._hold(queue, scope, tick, batch))
                with suppress(BundleFull):  # The next input or timer goes on with it.
                    yield from self._take(queue.compact(), queue, shard, cells)
        elif not deadlines:  # A worker has started, perhaps with another plan.
            self._history(shard, cells)
        elif shard == 0:  # Only this shard is sure to be as old as the job.
            self._history(shard, cells).check_shards(deadlines[-1])
        for time in sorted(times):
            wake(cells.alarm, time)

    @on_timer(_ALARM)
    @with_cells(_CELLS)
    def end_tick(
        self,
        shard: Any = beam.DoFn.KeyParam,
        tag: Any = beam.DoFn.DynamicTimerTagParam,
        *,
        cells: Cells,
    ) -> Iterator[Any]:
        self._histories.pop(shard, None)  # It knows the clock, which is about to move.
        with self.firing(shard, tag, cells) as queue:
            yield from self._take(queue.advance(time_of(tag)), queue, shard, cells)

    def _hold(self, queue: EventTimeQueue, scope: bytes, own: int, batch: bytes) -> list[int]:
        """Put a batch into the queue, if anything is to come of it. Gives the times to wake at."""
        schedule, idle = self.job.schedule, self.job.ending.expire_after
        where = Scope.from_bytes(scope)
        if where.pane is not None and own <= queue.now:  # Each window judges its own lateness.
            ticks = dict(schedule.ticks_at(where.pane))
            times = [time for time in schedule.deadlines(ticks) if time > queue.now]
            for span, end in ticks.items():
                times += self._hold(queue, Scope(where.stream, span).to_bytes(), end, batch)
            return times
        if (tick := schedule.tick_for(where.span, own, queue.now)) is not None:
            queue.add(tick, pack(_WAITING, {"scope": scope, "batch": batch}))
            # Once the stream has expired, only this clock keeps a late update after that time.
            return [tick, min(tick + idle, END_OF_TIME)] if idle else [tick]
        metrics.late.inc(count := len(open_batch(batch)[0]))
        if not self.job.dead_letters:
            late_log.note(count)
            return []
        queue.add(queue.now, pack(_WAITING, {"scope": scope, "late": batch}))
        return [queue.now]

    def _take(
        self, groups: Iterable[Group], queue: EventTimeQueue, shard: int, cells: Cells
    ) -> Iterator[Any]:
        """Emit each group that is due, and put each other one back as its sum."""
        for tick, _, entries in groups:
            if tick > queue.now and len(entries) == 1:
                for entry in queue.paced(entries):
                    queue.keep(tick, entry)
                continue
            waiting = [unpack(_WAITING, entry) for entry in entries]
            scope = waiting[0]["scope"]
            if "late" in waiting[0]:
                for batch, *_ in (open_batch(item["late"]) for item in waiting):
                    late = Rejected.of_batch(Scope.from_bytes(scope), batch, CLOSED)
                    for rejected in queue.paced(late, rejected_size):
                        yield TaggedOutput(LATE, rejected)
                continue
            history = self._history(shard, cells)
            summed = self._sum(scope, (tick, shard), waiting, history)
            pane = Scope.from_bytes(scope).pane
            if pane is None or (tick > queue.now and not self._is_too_long(summed.accumulator)):
                parts = self._chunks(scope, tick, summed, history, queue.now)
            else:
                parts = self._shares(summed, pane, shard, queue, cells)
            for end, part in queue.paced(parts, _size, len(scope), checksum(summed.accumulator)):
                if end > queue.now:
                    queue.keep(end, pack(_WAITING, part))
                else:
                    key = pool_of(part["scope"]) if history.pools else part["scope"]
                    yield at_end_of(end, (key, (end, part["chunk"])))

    def _chunks(
        self, scope: bytes, tick: int, result: Result, history: ShardHistory, now: int
    ) -> Iterator[_Part]:
        if tick <= now and not result.follows:
            leader = self._leaders.setdefault(scope, result.origin)
            result = result._replace(follows=leader != result.origin)
        # Each key costs the next step several messages, which is more than a small stream does.
        named = scope if history.pools else b""
        for chunk in split_result(result, named):
            yield tick, {"scope": scope, "chunk": chunk}

    def _shares(
        self, result: Result, pane: int, shard: int, queue: EventTimeQueue, cells: Cells
    ) -> Iterator[_Part]:
        """A pane's sum for each of its windows: at its end, or earlier if its list is too long."""
        summed = Accumulator.from_bytes(result.accumulator)
        schedule, stream = self.job.schedule, Scope.from_bytes(summed.scope).stream
        ticks, has_ended = dict(schedule.ticks_at(pane)), pane < queue.now
        for time in sorted({*schedule.deadlines(ticks), *ticks.values()}):
            if time > queue.now and queue.is_new_alarm(time):
                wake(cells.alarm, time)
        listed = summed.listed(self.job.plan.words)
        pieces = [] if has_ended else store_pieces(listed, result.seal, result.follows)
        for span, tick in ticks.items():
            scope = Scope(stream, span).to_bytes()
            yield from ((tick, {"scope": scope, "batch": piece}) for piece in pieces)
            if has_ended:
                # A pane ends once. Its distance from the tick tells this from all other results.
                origin = tick, shard + MAX_SHARDS * (tick - pane)
                stored = summed.under(self.secret.keyring, scope).to_bytes()
                share = result._replace(origin=origin, accumulator=stored)
                yield from self._chunks(scope, tick, share, self._history(shard, cells), queue.now)

    def _is_too_long(self, pane: bytes) -> bool:
        """A list that has wrapped stays whole, so that each of its windows refuses it."""
        return len(pane) > self._most_pane_bytes and not Accumulator.from_bytes(pane).has_wrapped

    def _history(self, shard: int, cells: Cells) -> ShardHistory:
        if shard not in self._histories:
            now = self.open_queue(shard, cells).now
            self._histories[shard] = ShardHistory(cells.history, self.job, now)
        return self._histories[shard]

    def _sum(
        self, scope: bytes, origin: Origin, waiting: list[Any], history: ShardHistory
    ) -> Result:
        results, _ = join_results(item["chunk"] for item in waiting if "chunk" in item)
        sums = [Sum(Accumulator.from_bytes(result.accumulator), result.seal) for result in results]
        if (where := Scope.from_bytes(scope)).pane is None:
            unsure = history.may_have_another_plan(where.span)
        else:  # Windows share no hashes, so a pane must not have any.
            first = self.job.schedule.spans_at(where.pane)[-1]
            unsure = bool(self.job.plan.table_bytes) or history.may_have_another_plan(first)
        plan = self._lists_only if unsure else self.job.plan
        plan = plan_of((summed.accumulator for summed in sums), plan)
        combine = UpdatesCombineFn.within(plan, self.secret)
        summed = combine.merge_accumulators(sums)
        follow = [result.follows for result in results]
        for item in waiting:
            if "batch" in item:
                batch, seal, follows = open_batch(item["batch"])
                summed = combine.add_input(summed, TickBatch(scope, origin[0], batch, seal))
                follow.append(follows)
        return Result(origin, combine.extract_output(summed)[0], self.secret.seal, all(follow))
