"""What version 0.1 stored, at commit 0508347."""

from tests.release.cases import (
    DEFAULTS,
    EITHER,
    GROWN,
    LONG,
    MANY,
    ODD_KEYS,
    PROVEN,
    QUESTIONS,
    SMALL,
    Case,
    Streaming,
    dense,
    exact,
    flat,
    listed,
    returned,
    ticking,
    undo,
)


def swings(count):
    """Changes that only a read can follow: 2,000 keys grow a hundredfold, and shrink again."""
    return [flat(2000, -990 if turn % 2 else 990) for turn in range(count)]


def spending(reads, *labels):
    """An L2 norm that has made so many reads of its 3."""
    past = [flat(2000, 10), *swings(reads)]
    future = [([], labels[0]), *zip(swings(reads + 3)[reads:], labels[1:], strict=True)]
    end = undo(*past, *(batch for batch, _ in future))
    options = {"p": 2, "error": 0.5, "exact_keys": 16, "budget": 3}
    return Case("RobustLpNorm", options, past, [], [*future, ([*end, (1, 1)], "exact")])


def forfeited():
    """Heavy hitters that looked at one key too often: each round hides it and shows it again."""
    case = exact("RobustHeavyHitters", {"threshold": 0.6, "p": 2, "exact_keys": 16, "budget": 400})
    hide, show = [*flat(2200, 10**6), (-1, 10**5)], flat(2200, 1 - 10**6)
    future = [([], "exact"), (flat(300, 1), "proven"), (flat(300, -1), "exact")]
    future += [(flat(9000, 10**6), "proven"), (flat(9000, 1 - 10**6), "exhausted")]
    return case._replace(past=[hide, show, undo(hide, show)] * 101 + case.past, future=future)


MONITORS = {
    "nearly_spent": spending(2, "calibrated", "calibrated", EITHER, EITHER),
    "last_read_spent": spending(3, "calibrated", EITHER, EITHER, EITHER),
    "overspent": spending(4, *["exhausted"] * 4),
    "forfeited": forfeited(),
}
for name, (kind, options) in QUESTIONS.items():
    kind = f"Robust{kind}"
    MONITORS[f"{name}_exact"] = exact(kind, options | SMALL)
    MONITORS[f"{name}_dense"] = dense(kind, options | SMALL)
    MONITORS[f"{name}_returned"] = returned(kind, options | SMALL)
    loose = {"threshold": 0.9} if "threshold" in options else {"error": 0.6}
    MONITORS[f"{name}_proven_dense"] = dense(kind, options | loose | PROVEN, keys=12, odd=[])
    MONITORS[f"{name}_proven_exact"] = Case(
        kind, options | loose | PROVEN, [[(LONG, 900)]], [("text", 7)],
        [([], "exact"), (flat(12, 1), "proven"), (flat(12, -1), "exact")],
    )  # fmt: skip
for name, (kind, options) in DEFAULTS.items():
    MONITORS[f"{name}_default"] = exact(f"Robust{kind}", options, 20_000, GROWN)
MONITORS["wide_keys"] = dense(
    "RobustHeavyHitters", {"threshold": 0.6, "p": 2, "key_bytes": 60, **SMALL}
)
for kind in ("Algorithm4", "DenseSparse"):
    MONITORS[f"{kind}_exact"] = exact(kind, {"length": 20, "error": 0.5}, 1200)
    MONITORS[f"{kind}_dense"] = dense(kind, {"length": 20, "error": 0.5}, 1200)
_ALGORITHM_2 = {"length": 1, "threshold": 0.5, "universe": 2000, "norm_budget": 8}
for name, keys in ("sparse", 30), ("dense", 200):
    case = dense("Algorithm2", _ALGORITHM_2, keys, [], 1998, 1999)
    # It keeps no exact counts, so it need not say `exact` of a single key.
    future = [*case.future[:2], (case.future[2][0], "calibrated exact")]
    MONITORS[f"Algorithm2_{name}"] = case._replace(future=future)

# A summary holds the batch `pending`.
SUMMARIES = {}
for name, (kind, options) in DEFAULTS.items():
    future = [([], "exact"), (flat(20_000, 1), GROWN), (flat(20_000, -1), "exact")]
    SUMMARIES[f"listed_{name}"] = Case(
        f"Robust{kind}", options, [], [*ODD_KEYS, (LONG, 900)], future
    )
for name, (kind, options) in QUESTIONS.items():
    SUMMARIES[f"listed_{name}_small"] = listed(dense(f"Robust{kind}", options | SMALL))
for name in ("hitters_2", "norm_2", "distinct"):
    kind, options = QUESTIONS[name]
    future = [([], "calibrated"), (undo(flat(MANY, 1)[300:]), "calibrated")]
    SUMMARIES[f"dense_{name}"] = Case(
        f"Robust{kind}", options | SMALL, [], [*flat(MANY, 1), (LONG, 10**5)],
        [*future, (flat(300, -1), "exact")],
    )  # fmt: skip


JOBS = {}
for name, (kind, options) in DEFAULTS.items():
    JOBS[f"{name}_default"] = ticking(
        exact(f"{kind}.Globally", options, 20_000, GROWN), windows=(60, 10)
    )
for name in ("hitters_1", "norm_1.5", "distinct"):
    kind, options = QUESTIONS[name]
    JOBS[f"{name}_dense"] = ticking(dense(f"{kind}.Globally", options | SMALL))
JOBS["per_key"] = ticking(
    dense("LpNorm.PerKey", {"error": 0.5, "shards": 2, **SMALL}), windows=(60, 0), streams=("a", 7)
)
JOBS["proven"] = ticking(
    dense("LpNorm.Globally", {"error": 0.6, **PROVEN, "budget": 6}, keys=12, odd=[])
)
JOBS["recover"] = ticking(
    exact("SparseRecover.Globally", {"capacity": 20, "budget": 8}, grown="exhausted")
)
# Growth by fresh keys: the release paid for each tick, where a later one may guess the answer.
_GROWTH = [[(key, 3**turn) for key in range(200 * turn, 200 * turn + 200)] for turn in range(7)]
for name, budget, label in ("spent_reads", 20, "calibrated"), ("overspent", 3, "exhausted"):
    JOBS[name] = Streaming(
        Case(
            "LpNorm.Globally", {"error": 0.3, "exact_keys": 16, "budget": budget, "every": 1},
            _GROWTH, [(1, 1)], [([(2, 1)], label), (undo(*_GROWTH), "exact")],
        )
    )  # fmt: skip
JOBS["dense_tick_waiting"] = Streaming(
    Case(
        "LpNorm.Globally", {"error": 0.5, "every": 1, "shards": 1, **SMALL},
        [flat(300, 1), [(1, 1)]], flat(MANY, 1),
        [([(2, 1)], "calibrated"), (flat(MANY, -1), "calibrated"), (flat(300, -1), "exact")],
    )
)  # fmt: skip
