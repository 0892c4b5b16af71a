"""What the two stateful steps share: their cells, their timers, and a limit on each bundle."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import Parameter, Signature, signature
from types import SimpleNamespace
from typing import Any, TypeAlias

from apache_beam.utils.timestamp import Timestamp

from beam_robust.transforms.job import Stage
from beam_robust.transforms.streaming.limits import BundleFull, WriteLimit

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
    timer.set(Timestamp(micros=time - 1), dynamic_timer_tag=timer_tag(time, note))


def timer_tag(time: int, note: str = "") -> str:
    return f"{time}:{note}" if note else str(time)


def time_of(tag: str) -> int:
    return int(tag.partition(":")[0])


class StatefulStage(Stage):
    def start_bundle(self) -> None:
        self.limits: defaultdict[Any, WriteLimit] = defaultdict(WriteLimit)
        self._repeated: set[tuple[Any, str]] = set()  # Timers that this bundle has set again.

    @contextmanager
    def firing(self, key: Any, tag: str, alarm: Any) -> Iterator[WriteLimit]:
        """The work of a timer. If that fills the bundle, the timer is set again for the rest.

        The new timer has the same time, so it holds the watermark and fires at once.
        """
        if (key, tag) in self._repeated:  # This runner does not commit between the two firings.
            self.limits.pop(key, None)
        try:
            yield self.limits[key]
        except BundleFull:
            time, note = time_of(tag), os.urandom(4).hex()
            self._repeated.add((key, timer_tag(time, note)))
            wake(alarm, time, note)
