"""The last stateful step where a window has a single tick, and so no order and no stored engine.

On a portable runner each use of a cell is a message to another process. Many small streams cost
little else, so this step gets by with one bag and one timer.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer

from beam_robust.storage import pack, unpack
from beam_robust.transforms.apply import ApplyStage
from beam_robust.transforms.messages import Rejected
from beam_robust.transforms.streaming.changelog import CHANGELOG_STATE, Changelog
from beam_robust.transforms.streaming.event_queue import QUEUE_STATE
from beam_robust.transforms.streaming.limits import BundleFull, WriteLimit, fitted, rejected_size
from beam_robust.transforms.streaming.results import ShardOutput, join_results
from beam_robust.transforms.streaming.stateful import Cells, time_of, wake, with_cells

_ALARM, _RELAY = (TimerSpec(name, TimeDomain.WATERMARK) for name in ("alarm", "relay"))
_CELLS = {"alarm": beam.DoFn.TimerParam(_ALARM), "distant": QUEUE_STATE["distant"]}


class ApplyOnce(ApplyStage):
    def default_label(self) -> str:
        return "FoldInOrder"  # Runners find stored state by this name.

    @with_cells(_CELLS)
    def process(self, element: ShardOutput, *, cells: Cells) -> Iterable[Any]:
        tick, chunk = element[1]
        cells.distant.add((tick, chunk))
        wake(cells.alarm, tick)
        return ()

    @on_timer(_ALARM)
    @with_cells({**_CELLS, "progress": QUEUE_STATE["progress"]})
    def end_tick(
        self,
        scope: Any = beam.DoFn.KeyParam,
        tag: Any = beam.DoFn.DynamicTimerTagParam,
        *,
        cells: Cells,
    ) -> Iterator[Any]:
        results, rest = join_results(chunk for _, chunk in cells.distant.read())
        if rest or not results:  # The missing chunks will set the timer again.
            return
        tick, series = time_of(tag), self.series(scope)
        updates = self.merge(((result.accumulator, result.seal) for result in results), series)
        (step,) = series.run([(tick, updates)], tick)
        try:
            if step.refusal:
                yield from self._refuse_all(self.rejected(step), cells.progress)
        except BundleFull as full:
            wake(cells.alarm, tick, full.note)
            return
        cells.distant.clear()
        yield from self.emit(scope, fitted(step, self.job, self.secret))

    @on_timer(_RELAY)
    @with_cells({**_CELLS, "relay": beam.DoFn.TimerParam(_RELAY), **QUEUE_STATE, **CHANGELOG_STATE})
    def set_alarm(
        self,
        scope: Any = beam.DoFn.KeyParam,
        tag: Any = beam.DoFn.DynamicTimerTagParam,
        *,
        cells: Cells,
    ) -> None:
        """Only `ApplyInOrder` sets this timer, so the job has been updated since."""
        Changelog(scope, cells, self.job, self.secret, WriteLimit()).check_settings()
        wake(cells.alarm, time_of(tag))

    def _refuse_all(self, rejected: list[Rejected], progress: Any) -> Iterator[Any]:
        """Go on where the last bundle stopped."""
        stored, limit = progress.read(), WriteLimit()
        done = unpack("queue", stored).get("done", 0) if stored else 0
        for number in range(done, len(rejected)):
            try:
                limit.use(rejected_size(rejected[number]))
            except BundleFull:
                progress.write(pack("queue", {"done": number}))
                raise
            yield self.refuse(rejected[number])
        progress.clear()
