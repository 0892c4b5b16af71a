"""Which attack meets which target, and with what settings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from beam_robust.evaluation import peers
from beam_robust.evaluation.attacks import point_queries as ways
from beam_robust.evaluation.attacks.boundary import boundary
from beam_robust.evaluation.attacks.collisions import collision_hunting
from beam_robust.evaluation.attacks.cover import cover_set
from beam_robust.evaluation.attacks.norms import correlation, sign_steering, subspace_learning
from beam_robust.evaluation.attacks.scans import Sizes, scan_probing
from beam_robust.evaluation.attacks.scoring import cardinality_scoring
from beam_robust.evaluation.attacks.tails import tail_collecting
from beam_robust.evaluation.attacks.unmasking import growing_unseen, unmasking
from beam_robust.evaluation.baselines import (
    CountSketchWithHeap,
    NaiveSwitch,
    PlainAms,
    PlainCountSketch,
)
from beam_robust.evaluation.game import ROUNDS_PER_READ, Attack, Outcome, Target, Watcher, play
from beam_robust.evaluation.targets import (
    BareCounts,
    BareSketch,
    LongKeys,
    MonitorTarget,
    promise_of,
    sketched_query,
)
from beam_robust.evaluation.truth import Promise
from beam_robust.robust.calibrated.distinct import DistinctQuery
from beam_robust.robust.calibrated.hitters import HittersQuery
from beam_robust.robust.calibrated.norm import NormQuery
from beam_robust.robust.calibrated.sizing import MARGIN
from beam_robust.robust.deterministic.recovery import RecoveryQuery
from beam_robust.robust.paper.switched import SwitchedQuery
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.tracking.query import Query

MOST_POINT_QUERIES = 4  # For each read of the budget. It keeps runs at small budgets short.
_CHECKS_PER_READ = 16
_MOST_WORK = 1_500_000_000  # Keys times subsets. Past it a subset is read often, which is weaker.
_GREED = 6  # Values from 3 to 12 do about equally well.
_WAYS: dict[str, type[ways.Watch]] = {
    "ladder": ways.Ladder,
    "switch": ways.Switch,
    "dense accumulators": ways.Widen,
    "eviction": ways.Evict,
}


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


_Duels = dict[str, Duel]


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
    for name, way in _WAYS.items():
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
    monitor, bare = partial(MonitorTarget, plan), partial(BareSketch, plan)

    def duels(attacks: dict[str, Attack], target: Callable[[int], Target], rounds: int) -> _Duels:
        sides = query.kind, target, promise_of(plan), reads, rounds
        return {name: Duel(name, attack, *sides) for name, attack in attacks.items()}

    # Staying at the switch forces no reads, and takes a report for each key on its way there.
    found = duels({"boundary": boundary}, monitor, plan.exact_keys + ROUNDS_PER_READ * reads)
    if isinstance(query, HittersQuery):
        # Point queries have a limit of their own, which gets the same margin as the budget.
        queries = MARGIN * min(query.allowance, MOST_POINT_QUERIES * plan.budget)
        unrationed = replace(plan, query=_with_allowance(plan.query, 2 * queries + 100))
        rounds = ROUNDS_PER_READ * (reads + 2 * queries)
        attacks = _on_one_key(query, queries)
        found |= duels(attacks, partial(MonitorTarget, unrationed), rounds)
        on_table = {"tail collecting, bare": attacks["tail collecting, dense accumulators"]}
        found |= duels(on_table, partial(BareCounts, plan), rounds)
        as_planned = {
            "tail collecting": attacks["tail collecting"],
            "tail collecting, rationed": attacks["tail collecting, dense accumulators"],
        }
        found |= duels(as_planned, monitor, queries)
        return found | duels(_on_unlisted_keys(query), partial(LongKeys, plan), 2 * reads + 32)
    if isinstance(query, NormQuery):
        attacks, steered = _on_norm(query, reads)
    elif isinstance(query, DistinctQuery):
        # From ten keys to a cell on, the estimate rests on a sample, which can be learnt.
        attacks, steered = _scoring(10 * query.width), _hovering(14 * query.width, reads)
    elif not isinstance(query, RecoveryQuery) and not plan.needs_budget:
        return found | duels(_without_budget(promise_of(plan), reads), monitor, reads)
    else:
        raise ValueError(f"no attack applies to a {query.kind}, which is not calibrated")
    rounds = _CHECKS_PER_READ * reads
    return found | duels(attacks, monitor, rounds) | duels(steered, bare, rounds)


def scan_duel(plan: Plan, reports: int) -> Duel:
    """Scan probing on heavy hitters. It needs a threshold so low that light keys often collide."""
    query = sketched_query(plan)
    assert isinstance(query, HittersQuery)
    level = query.cap - query.bias  # From this size on, a bucket counts towards a failure.
    sizes = Sizes(holder=0.53 * level, probe=0.37 * level, victim=0.68 * level)
    attack = partial(
        scan_probing, sizes=sizes, colliders=(query.copies + 1) // 2, crowd=_crowd(query)
    )
    sides = query.kind, partial(LongKeys, plan), promise_of(plan)
    return Duel("scan probing", attack, *sides, MARGIN * plan.budget, reports)


def _without_budget(promise: Promise, reports: int) -> dict[str, Attack]:
    """These plans have no table to tune to, so the attacks take their size from the exact keys."""
    keys = 4 * promise.exact_keys + 256
    if promise.threshold is None:
        norms: dict[str, Attack] = {"sign steering": sign_steering, "correlation": correlation}
        return _scoring(keys) | (norms if promise.p else {})
    tails = partial(tail_collecting, keys=keys, looks=reports)
    return {
        "tail collecting": tails,
        "tail collecting, eviction": partial(tails, way=partial(ways.Evict, crowd=keys)),
        "cover set": partial(cover_set, keys=keys),
        "unmasking": partial(unmasking, keys=keys, crowd=keys),
        "growing unseen": partial(growing_unseen, crowd=keys),
    }


def _with_allowance(query: Query, allowance: int) -> Query:
    if isinstance(query, SwitchedQuery):
        return replace(query, dense=_with_allowance(query.dense, allowance))
    assert isinstance(query, HittersQuery)
    return replace(query, allowance=allowance)


def _on_norm(query: NormQuery, reads: int) -> tuple[dict[str, Attack], dict[str, Attack]]:
    """The attacks on the monitor, and those on its bare sketch."""
    block = max(1, min(query.copies * query.width // 2 // reads, 256))
    attacks: dict[str, Attack] = {
        "sign steering": partial(sign_steering, step=query.error / 2),
        "correlation": partial(correlation, block=block),
        "correlation, held": partial(correlation, block=4 * block, repeats=4),
        "subspace learning": partial(subspace_learning, dimension=384),
    }
    width = query.width if query.p == 2 else query.level_width
    pool = 3 * width // 2 if query.p == 2 else 3 * width  # Levels spread a copy's keys further.
    steered: dict[str, Attack] = {
        "collision hunting": partial(collision_hunting, keys=pool, repeats=1 + reads // 10_000)
    }
    if query.p < 2:
        return attacks | _scoring(16 * width), steered | _hovering(10 * width, reads)
    attacks["cardinality scoring"] = partial(cardinality_scoring, keys=width)
    return attacks, steered | {"hovering": attacks["correlation"]}


def _scoring(keys: int) -> dict[str, Attack]:
    scoring = partial(cardinality_scoring, keys=keys)
    return {
        "cardinality scoring": scoring,
        "cardinality scoring, greedy": partial(scoring, greed=_GREED),
        "cardinality scoring, greedy down": partial(scoring, greed=_GREED, direction=-1),
    }


def _hovering(keys: int, reads: int) -> dict[str, Attack]:
    repeats = 1 + keys * reads // _MOST_WORK
    scoring = partial(cardinality_scoring, keys=keys, greed=_GREED, repeats=repeats)
    return {"hovering": scoring, "hovering, down": partial(scoring, direction=-1)}


def _on_one_key(query: HittersQuery, queries: int) -> dict[str, Attack]:
    keys = (6 if query.drift_p > 1 else 2) * query.width  # In L1 a long tail is too thin to show.
    tails = partial(tail_collecting, keys=keys, looks=queries)
    unit = 1 / (query.bias * query.threshold)  # At this norm the share for bias is nearly 1.
    crowded = {name: partial(way, crowd=_crowd(query)) for name, way in _WAYS.items()}
    rounding = partial(tails, way=ways.Widen)
    return {
        "tail collecting": tails,
        "tail collecting, rounding": partial(rounding, small_norm=unit),
        "tail collecting, rounding at 2.5": partial(rounding, small_norm=2.5 * unit),
        **{f"tail collecting, {name}": partial(tails, way=way) for name, way in crowded.items()},
        "tail collecting, vote": partial(tails, way=ways.Vote),
        "cover set": partial(cover_set, keys=2 * query.width, way=ways.Widen, looks=queries),
    }


def _on_unlisted_keys(query: HittersQuery) -> dict[str, Attack]:
    hide = partial(unmasking, crowd=_crowd(query))
    return {
        "unmasking": partial(hide, keys=16 * query.bit_width),
        "unmasking, many equal keys": partial(hide, keys=query.bit_width, tail_share=0.02),
        "growing unseen": partial(growing_unseen, crowd=_crowd(query)),
    }


def _crowd(query: HittersQuery) -> int:
    """One more key than the candidates take in at once."""
    return query.head_keys + 1
