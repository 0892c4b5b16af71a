"""Everything that the stages of one transform must agree on."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.timeline.schedule import TickSchedule
from beam_robust.robust.timeline.series import Ending
from beam_robust.transforms.secrets import Secret, StepSecret
from beam_robust.transforms.timestamps import last_instant

MAX_SHARDS = 4096  # Every worker tells every shard of every window.


@dataclass(frozen=True)
class Job:
    plan: Plan
    settings: dict[str, Any]  # What the user asked for. An updated job must ask for the same.
    schedule: TickSchedule
    secret: Secret | None = field(repr=False)  # None if a worker draws it.
    shards: int
    keyed: bool
    dead_letters: bool  # Whether bad input goes to a side output instead of failing the bundle.
    ending: Ending
    on_dataflow: bool
    in_all_windows: bool  # Whether an element's sliding windows can share one copy of it.

    @property
    def can_pool(self) -> bool:
        """Whether many streams can share a key, since none has an engine to store between ticks."""
        return self.keyed and self.schedule.ticks_per_window == 1

    @cached_property
    def plan_id(self) -> str:
        return hashlib.sha256(json.dumps(self.plan.state()).encode()).hexdigest()[:16]


class Stage(beam.DoFn):
    """A DoFn that gets its secret on the worker. It must `accept` the seal of all that it takes."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def setup(self) -> None:
        self.secret = StepSecret(self.job.secret)


def at_end_of(tick: int, value: Any) -> WindowedValue:
    """A value in the global window, stamped with the last instant of a tick."""
    return GlobalWindows.windowed_value(value, last_instant(tick))
