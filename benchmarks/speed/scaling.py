"""A model of scaling out, from the measured cost of each stage of one tick."""

from __future__ import annotations

from functools import partial

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.engine.engine import Engine
from beam_robust.robust.planning.planner import plan_heavy_hitters
from beam_robust.updates.batch import Batch
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from benchmarks import workloads
from benchmarks.speed.timing import Contender, Trial, check, race
from benchmarks.tables import heading, row

TICK_SECONDS = 60
BUNDLE = 65536
THRESHOLD = 0.01
ROWS = {"listed": 1_000_000, "dense": 8_000_000}  # Distinct keys: the worst case for netting.


class Tick:
    """One shard's tick, passed through the three stages in turn."""

    def __init__(self, rows: int) -> None:
        self.plan, self.keyring = plan_heavy_hitters(THRESHOLD), Keyring()
        self.keys = workloads.distinct(rows).keys
        self.engine = Engine(self.plan, self.keyring)
        self.engine.add(make_batch(self.keys[: 2 * self.plan.exact_keys], None, self.keyring))
        self.engine.to_bytes()

    def batch(self, trial: Trial) -> None:
        with trial.clock():
            self.batches = [
                make_batch(self.keys[start : start + BUNDLE], None, self.keyring).to_bytes()
                for start in range(0, len(self.keys), BUNDLE)
            ]
        trial.nbytes = sum(map(len, self.batches))

    def shard(self, trial: Trial) -> None:
        with trial.clock():
            summed = Accumulator()
            for batch in self.batches:
                summed.add(Batch.from_bytes(batch), self.plan, self.keyring)
            self.accumulator = summed.to_bytes()
        trial.nbytes = len(self.accumulator)

    def apply(self, dense: bool, trial: Trial) -> None:
        before = self.engine.report().total
        with trial.clock():
            summed = Accumulator.from_bytes(self.accumulator)
            self.engine.fold(summed)
            report = self.engine.report()
        check(summed.is_dense != dense or report.total != before + len(self.keys))


def model(rounds: int) -> None:
    heading("One shard's tick", "Accumulator", "Stage", "Milliseconds", "Share", "Shuffled out, MB")
    costs = {}
    for kind, rows in ROWS.items():
        tick = Tick(rows)
        stages: dict[str, Contender] = {"batch": tick.batch, "shard": tick.shard}
        timings = race({**stages, "apply": partial(tick.apply, kind == "dense")}, rounds)
        whole = sum(timing.seconds for timing in timings.values())
        for stage, timing in timings.items():
            share = f"{timing.seconds / whole:.0%}"
            row(f"{kind}, {rows:,} keys", stage, timing.show(1e3, 0), share, timing.megabytes())
            costs[kind, stage] = timing.seconds

    title = f"Model: one stream, {TICK_SECONDS} s ticks, a core per worker and a free network"
    heading(title, "Workers", "Shards", "Million updates a second", "Bound by")
    batch, shard = (costs["dense", stage] / ROWS["dense"] for stage in ("batch", "shard"))
    row(
        "any, while accumulators are listed",
        "any",
        _millions(ROWS["listed"] / costs["listed", "apply"]),
        "the last stage",
    )
    for workers in 100, 1000:
        # The last stage takes one dense accumulator from each shard in each tick.
        shards = min(workers, int(TICK_SECONDS / costs["dense", "apply"]))
        limits = {"the workers": workers / (batch + shard), "the last stage": shards / shard}
        bound = min(limits, key=limits.__getitem__)
        row(f"{workers:,}", f"{shards:,}", _millions(limits[bound]), bound)


def _millions(rate: float) -> str:
    return f"{float(f'{rate / 1e6:.2g}'):,g}"
