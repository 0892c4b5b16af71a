"""The part of the work that scales out: summing the updates of one tick."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import apache_beam as beam

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.planning.plan import Plan
from beam_robust.storage import pack, unpack
from beam_robust.transforms.messages import TickBatch
from beam_robust.transforms.secrets import Secret, StepSecret


def plan_of(accumulators: Iterable[Accumulator], default: Plan) -> Plan:
    """The plan to merge under. Tables that were stored before an update keep their own."""
    plans = [accumulator.plan for accumulator in accumulators if accumulator.plan is not None]
    if any(plan != plans[0] for plan in plans):
        raise ValueError(
            "the shards summed one tick in tables of different sizes; resume from the state "
            "before the update, and let the old code finish that tick"
        )
    return plans[0] if plans else default


@dataclass
class Sum:
    """An accumulator, with the seal of the secret that it was summed under."""

    accumulator: Accumulator
    seal: bytes = field(repr=False)


@beam.typehints.with_output_types(tuple[bytes, bytes])
class UpdatesCombineFn(beam.CombineFn):
    """Sums the `TickBatch` elements of one scope into a stored `Accumulator` and its seal.

    An accumulator is None, then a list of net updates, and the dense tables only once the list
    would outgrow them. It releases no estimate, so a runner may combine in any order, and twice.
    """

    def __init__(self, plan: Plan, secret: Secret | None) -> None:
        super().__init__()
        self._plan = plan
        self._named = secret

    def setup(self) -> None:
        self._secret = StepSecret(self._named)

    @classmethod
    def within(cls, plan: Plan, secret: StepSecret) -> UpdatesCombineFn:
        """One that is set up, for a step that calls it itself."""
        combine = cls(plan, None)
        combine._secret = secret
        return combine

    def create_accumulator(self) -> Sum | None:
        return None

    def add_input(self, summed: Sum | None, updates: TickBatch) -> Sum:
        self._secret.accept(updates.seal)
        summed = summed or Sum(Accumulator(updates.scope), updates.seal)
        summed.accumulator.add(updates.batch, self._plan, self._secret.keyring)
        return summed

    def merge_accumulators(self, sums: Iterable[Sum | None]) -> Sum | None:
        others = iter(sums)
        merged = next(others, None)  # Beam lets a merge change the first accumulator only.
        if merged:
            self._secret.accept(merged.seal)
        for other in filter(None, others):
            self._secret.accept(other.seal)
            merged = merged or Sum(Accumulator(other.accumulator.scope), other.seal)
            merged.accumulator.merge(other.accumulator, self._plan, self._secret.keyring)
        return merged

    def extract_output(self, summed: Sum | None) -> tuple[bytes, bytes]:
        summed = summed or Sum(Accumulator(), b"")
        return summed.accumulator.to_bytes(), summed.seal

    def get_accumulator_coder(self) -> _SumCoder:
        return _SumCoder()


class _SumCoder(beam.coders.Coder):
    def encode(self, value: Sum | None) -> bytes:
        if value is None:
            return b""
        return pack("sealed sum", {"partial": value.accumulator.to_bytes(), "seal": value.seal})

    def decode(self, encoded: bytes) -> Sum | None:
        if not encoded:
            return None
        state = unpack("sealed sum", encoded)
        return Sum(Accumulator.from_bytes(state["partial"]), state["seal"])

    def estimate_size(self, value: Sum | None) -> int:
        return 0 if value is None else value.accumulator.nbytes
