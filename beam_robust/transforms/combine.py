"""The part of the work that scales out: summing the updates of one tick."""

from __future__ import annotations

import copy
from collections.abc import Iterable

import apache_beam as beam

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.planning.plan import Plan
from beam_robust.transforms.coders import AccumulatorCoder
from beam_robust.transforms.messages import TickBatch
from beam_robust.transforms.secrets import Secret, open_keyring


def plan_of(accumulators: Iterable[Accumulator], default: Plan) -> Plan:
    """The plan to merge under. Tables that were stored before an update keep their own."""
    plans = [accumulator.plan for accumulator in accumulators if accumulator.plan is not None]
    if any(plan != plans[0] for plan in plans):
        raise ValueError(
            "the shards summed one tick in tables of different sizes; resume from the state "
            "before the update, and let the old code finish that tick"
        )
    return plans[0] if plans else default


@beam.typehints.with_output_types(bytes)
class UpdatesCombineFn(beam.CombineFn):
    """Sums the `TickBatch` elements of one scope into a stored `Accumulator`.

    An accumulator is None, then a list of net updates, and the dense tables only once the list
    would outgrow them. It releases no estimate, so a runner may combine in any order, and twice.
    """

    def __init__(self, plan: Plan, secret: Secret) -> None:
        super().__init__()
        self._plan = plan
        self._secret = secret

    def setup(self) -> None:
        self._keyring = open_keyring(self._secret)

    def under(self, plan: Plan) -> UpdatesCombineFn:
        """A copy that sums for other table sizes."""
        other = copy.copy(self)
        other._plan = plan
        return other

    def create_accumulator(self) -> Accumulator | None:
        return None

    def add_input(self, accumulator: Accumulator | None, updates: TickBatch) -> Accumulator:
        if accumulator is None:
            accumulator = Accumulator(updates.scope)
        accumulator.add(updates.batch, self._plan, self._keyring)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Accumulator | None]) -> Accumulator | None:
        merged = None
        for index, accumulator in enumerate(accumulators):
            if index == 0:  # Beam lets a merge change the first accumulator only.
                merged = accumulator
            elif accumulator is not None:
                if merged is None:
                    merged = Accumulator(accumulator.scope)
                merged.merge(accumulator, self._plan, self._keyring)
        return merged

    def extract_output(self, accumulator: Accumulator | None) -> bytes:
        return (Accumulator(b"") if accumulator is None else accumulator).to_bytes()

    def get_accumulator_coder(self) -> AccumulatorCoder:
        return AccumulatorCoder()
