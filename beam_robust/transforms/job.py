"""Everything that the stages of one transform must agree on."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam

from beam_robust.robust.planning.plan import Plan
from beam_robust.transforms.schedule import TickSchedule
from beam_robust.transforms.secrets import Secret, open_keyring


@dataclass(frozen=True)
class Job:
    plan: Plan
    settings: dict[str, Any]  # What the user asked for. An updated job must ask for the same.
    schedule: TickSchedule
    secret: Secret = field(repr=False)
    shards: int
    keyed: bool
    dead_letters: bool  # Whether bad input goes to a side output instead of failing the bundle.


class Stage(beam.DoFn):
    """A DoFn that opens the keyring on the worker, so that only the `Secret` is pickled."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def setup(self) -> None:
        self.keyring = open_keyring(self.job.secret)
