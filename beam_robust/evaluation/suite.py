"""Which attack meets which target, and with what settings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from beam_robust.evaluation import peers
from beam_robust.evaluation.attacks import looks as ways
from beam_robust.evaluation.attacks.boundary import boundary
from beam_robust.evaluation.attacks.cover import cover_set
from beam_robust.evaluation.attacks.norms import correlation, sign_steering, subspace_learning
from beam_robust.evaluation.attacks.scoring import cardinality_scoring
from beam_robust.evaluation.attacks.tails import tail_collecting
from beam_robust.evaluation.attacks.unmasking import unmasking
from beam_robust.evaluation.baselines import (
    CountSketchWithHeap,
    NaiveSwitch,
    PlainAms,
    PlainCountSketch,
)
from beam_robust.evaluation.game import ROUNDS_PER_READ, Attack, Outcome, Target, Watcher, play
from beam_robust.evaluation.targets import LongKeys, MonitorTarget, promise_of, sketched_query
from beam_robust.evaluation.truth import Promise
from beam_robust.robust.calibrated.distinct import DistinctQuery
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.calibrated.sizing import MARGIN
from beam_robust.robust.planning.plan import Plan


@dataclass(frozen=True)
class Duel:
    """An attack, and a target made from a seed."""

    attack_name: str
    attack: Attack
    target_name: str
    target: Callable[[int], Target]
    promise: Promise
    reads: int
    rounds: int | None = None

    def play(self, seed: int, watch: Watcher | None = None) -> Outcome:
        sides = self.attack, self.target(seed), self.promise
        return play(*sides, reads=self.reads, rounds=self.rounds, seed=seed, watch=watch)


def plain_duels() -> list[Duel]:
    """Each attack against the ordinary sketch that it was designed for, at the usual size."""
    ams = "AMS", PlainAms, Promise(2, 0.1)
    count_sketch = "CountSketch", partial(PlainCountSketch, threshold=0.25), Promise(2, None, 0.25)
    heap = partial(CountSketchWithHeap, threshold=0.25)
    naive = "naive switch", partial(NaiveSwitch, exact_keys=256), Promise(0, 0.1, None, 256)
    tails = partial(tail_collecting, first_strike=50)
    duels = [
        Duel("sign steering", sign_steering, *ams, 10_000),
        Duel("correlation", correlation, *ams, 10_000),
        Duel("correlation, held", partial(correlation, repeats=4), *ams, 10_000),
        Duel("subspace learning", subspace_learning, *ams, 20_000),
        Duel("tail collecting", tails, *count_sketch, 2_000),
        Duel("unmasking", unmasking, "CountSketch with a heap", heap, count_sketch[2], 1_000),
        Duel("boundary", boundary, *naive, 20_000),
    ]
    evict: ways.Way = partial(ways.Evict, crowd=8)
    for name, way in {**_WAYS, "eviction": evict}.items():
        duels.append(
            Duel(f"tail collecting, {name}", partial(tails, way=way), *count_sketch, 4_000)
        )
    if peers.installed():
        count_min = "count-min", partial(peers.CountMin, threshold=0.05), Promise(1, None, 0.05)
        hll = "HyperLogLog", peers.HyperLogLog, Promise(0, 0.1)
        duels.append(Duel("cover set", cover_set, *count_min, 1_000))
        duels.append(
            Duel("cardinality scoring", partial(cardinality_scoring, keys=8192), *hll, 600)
        )
    return duels


def robust_duels(plan: Plan) -> dict[str, Duel]:
    """Every attack that applies to this plan, tuned to its tables, for four times its budget."""
    query, reads = sketched_query(plan), MARGIN * plan.budget
    if isinstance(query, HittersQuery):
        attacks = _on_hitters(query)
    elif isinstance(query, NormQuery):
        attacks = _on_norm(query, reads)
    elif isinstance(query, DistinctQuery):
        # Ten keys to a cell is just past a change of level, where the sample is smallest.
        attacks = _scoring(10 * query.width)
    else:
        raise ValueError(f"no attack applies to a {query.kind}, which is not calibrated")

    def duel(name: str, attack: Attack, rounds: int | None = None) -> Duel:
        target = partial(LongKeys if name == "unmasking" else MonitorTarget, plan)
        return Duel(name, attack, query.kind, target, promise_of(plan), reads, rounds)

    # Hovering forces no reads, and takes a report for each key on its way to the switch.
    hovering = duel("boundary", boundary, rounds=plan.exact_keys + ROUNDS_PER_READ * reads)
    return {name: duel(name, attack) for name, attack in attacks.items()} | {"boundary": hovering}


_GREED = 6  # Values from 3 to 12 do about equally well.
_WAYS: dict[str, ways.Way] = {
    "ladder": ways.Ladder,
    "switch": ways.Switch,
    "dense partials": ways.Blur,
}


def _on_norm(query: NormQuery, reads: int) -> dict[str, Attack]:
    block = max(1, min(4 * query.width // reads, 256))
    attacks: dict[str, Attack] = {
        "sign steering": partial(sign_steering, step=query.error / 2),
        "correlation": partial(correlation, block=block),
        "correlation, held": partial(correlation, block=4 * block, repeats=4),
        # The head would take in a vector of fewer keys, and no read would be spent on it.
        "subspace learning": partial(subspace_learning, dimension=384),
    }
    if query.p < 2:
        return attacks | _scoring(16 * query.level_width)
    head = partial(tail_collecting, keys=4 * query.width, way=ways.NormHead)
    scoring = partial(cardinality_scoring, keys=query.width)
    return attacks | {"tail collecting, head": head, "cardinality scoring": scoring}


def _scoring(keys: int) -> dict[str, Attack]:
    scoring = partial(cardinality_scoring, keys=keys)
    return {
        "cardinality scoring": scoring,
        "cardinality scoring, greedy": partial(scoring, greed=_GREED),
        "cardinality scoring, greedy down": partial(scoring, greed=_GREED, direction=-1),
    }


def _on_hitters(query: HittersQuery) -> dict[str, Attack]:
    """Looks at one key have a limit of their own, which gets the same margin as the budget."""
    looks = MARGIN * query.allowance
    keys = (6 if query.drift_p > 1 else 2) * query.width  # In L1 a long tail is too thin to show.
    tails = partial(tail_collecting, keys=keys, looks=looks)
    unit = 1 / (query.bias * query.threshold)  # At this norm the allowance for bias is nearly 1.
    rounding = partial(tails, way=ways.Blur)
    return {
        "tail collecting": tails,
        "tail collecting, rounding": partial(rounding, small_norm=unit),
        "tail collecting, rounding at 2.5": partial(rounding, small_norm=2.5 * unit),
        **{f"tail collecting, {name}": partial(tails, way=way) for name, way in _WAYS.items()},
        "tail collecting, eviction": partial(tails, way=partial(ways.Evict, crowd=query.head_keys)),
        "tail collecting, vote": partial(tails, way=ways.Vote),
        "cover set": partial(cover_set, keys=2 * query.width, way=ways.Ladder, looks=looks),
        "unmasking": partial(unmasking, keys=16 * query.bit_width),
    }
