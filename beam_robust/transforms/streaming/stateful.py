"""What the two stateful steps share: their cells, their timers, and a limit on each bundle."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import Parameter, Signature, signature
from types import SimpleNamespace
from typing import Any, ClassVar, TypeAlias

from beam_robust.storage.migrations.streaming import read_cursor
from beam_robust.transforms.job import Stage
from beam_robust.transforms.streaming.event_queue import EventTimeQueue
from beam_robust.transforms.streaming.limits import BundleFull, WriteLimit
from beam_robust.transforms.timestamps import last_instant

Cells: TypeAlias = SimpleNamespace  # The state and the timers of one key, by name.


def with_cells(parameters: dict[str, Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Ask Beam for these state and timer parameters, and pass them as one argument, `cells`."""

    def decorate(method: Callable[..., Any]) -> Callable[..., Any]:
        own = [p for p in signature(method).parameters.values() if p.name != "cells"]
        kind = Parameter.POSITIONAL_OR_KEYWORD
        wanted = own + [Parameter(name, kind, default=value) for name, value in parameters.items()]
        names = [parameter.name for parameter in wanted]

        def call(*args: Any, **kwargs: Any) -> Any:
            given = dict(zip(names, args, strict=False)) | kwargs
            arguments = {parameter.name: given.pop(parameter.name) for parameter in own}
            return method(**arguments, cells=Cells(**given))

        call.__name__, call.__qualname__ = method.__name__, method.__qualname__
        call.__signature__ = Signature(wanted)  # type: ignore[attr-defined]
        return call

    return decorate


def wake(timer: Any, time: int, note: str = "") -> None:
    """Fire when the watermark reaches a time. The tag keeps it exact, and apart from others."""
    timer.set(last_instant(time), dynamic_timer_tag=timer_tag(time, note))


def timer_tag(time: int, note: str = "") -> str:
    return f"{time}:{note}" if note else str(time)


def time_of(tag: str) -> int:
    return int(tag.partition(":")[0])


class QueueStage(Stage):
    """A step that keeps a queue for each key. It reads a queue's cursor once in a bundle."""

    name_of: ClassVar[Callable[[bytes], bytes]]
    compacts: ClassVar[bool]

    def start_bundle(self) -> None:
        self._queues: dict[Any, EventTimeQueue] = {}
        self._repeated: dict[Any, str] = {}  # By key, the timer that this bundle has set again.

    def open_queue(self, key: Any, cells: Cells) -> EventTimeQueue:
        if (queue := self._queues.get(key)) is None:
            cursor, step = read_cursor(cells, self.job.shards), self.job.schedule.step
            queue = self._queues[key] = EventTimeQueue(
                cells, cursor, step, type(self).name_of, self.compacts
            )
        return queue

    @contextmanager
    def queue(self, key: Any, cells: Cells) -> Iterator[EventTimeQueue]:
        yield (queue := self.open_queue(key, cells))
        queue.save()

    @contextmanager
    def firing(self, key: Any, tag: str, cells: Cells) -> Iterator[EventTimeQueue]:
        """The work of a timer. If that fills the bundle, the timer is set again for the rest.

        The new timer is due at once, and holds the watermark where the work has stopped. It also
        stands for the later timers of the bundle, so a backlog of ticks is then taken in one go.
        """
        with self.queue(key, cells) as queue:
            if self._repeated.get(key) == tag:  # This runner does not commit between two firings.
                queue.limit = WriteLimit()
                del self._repeated[key]
            try:
                yield queue
            except BundleFull:
                time, note = max(time_of(tag), queue.finished), os.urandom(4).hex()
                if key not in self._repeated or time < time_of(self._repeated[key]):
                    self._repeated[key] = timer_tag(time, note)
                    wake(cells.alarm, time, note)
