"""What version 0.2 stored, at commit 1ca6791."""

from tests.release.cases import (
    DEFAULTS,
    GROWN,
    LONG,
    MANY,
    ODD_KEYS,
    PROVEN,
    QUESTIONS,
    SKETCHED,
    SMALL,
    Case,
    Streaming,
    dense,
    exact,
    flat,
    level,
    listed,
    returned,
    ticking,
)

POSITIVE_KEYS = [(key, abs(delta)) for key, delta in ODD_KEYS]
MATCHED, NONE = {"deletions": "matched"}, {"deletions": "none"}
UNIVERSE = {"threshold": 0.4, "universe": 2**16, "guarantee": "proven", "exact_keys": 16, **MATCHED}


def growing(kind, options, keys=2200, label="proven"):
    """No deletions. The first keys come again, which only the same hashes can tell."""
    past = [level(keys, 1), [*POSITIVE_KEYS, (LONG, 5 * keys)]]
    future = [([], label), (level(keys, 1), label), ([("later", 20 * keys)], label)]
    return Case(kind, options | NONE, past, [("pending", 6 * keys), (1, 5)], future)


def skewed(kind):
    """A table of frequent items with keys of many sizes, some of which have left and come back."""
    case = growing(kind, {"threshold": 0.02, **SMALL})
    ranks = [(key, 9000 // (key + 1)) for key in range(3000)]
    return case._replace(past=[ranks[::-1], *case.past, ranks[5:]])


def under(deletions, kind, options):
    """A small sketch of the plan that `deletions` selects."""
    if deletions == "none":
        return growing(kind, options | SMALL, label="calibrated" if "Norm" in kind else "proven")
    if deletions == "matched":
        return dense(kind, options | SMALL | MATCHED, odd=POSITIVE_KEYS)
    return dense(kind, options | SMALL)


def total(kind):
    """The L1 norm of counts that are never negative, which is their total."""
    future = [([], "proven exact"), (level(300, -1), "proven exact")]
    return Case(kind, {"p": 1, **MATCHED}, [level(300, 2)], [(LONG, 900)], future)


def emptied(kind, options, keys):
    """Default tables that so many keys have entered and left, so that they compress well.

    The 8,192 keys of size 2 stay listed beside a summary's tables, and 300 others are in them.
    """
    crowd = level if options.get("deletions") == "matched" else flat
    stay = [*crowd(8492, 1), *crowd(8192, 1), (LONG, 10**5)]
    future = [(crowd(20_000, 1), SKETCHED), (crowd(20_000, -1), "exact")]
    return Case(kind, options, [], stay, future, passing=keys)


MONITORS, SUMMARIES, JOBS = {}, {}, {}
for name, (kind, options) in DEFAULTS.items():
    MONITORS[f"{name}_default"] = exact(f"Robust{kind}", options, 20_000, GROWN)
    future = [([], "exact"), (flat(20_000, 1), GROWN), (flat(20_000, -1), "exact")]
    SUMMARIES[f"listed_{name}"] = Case(
        f"Robust{kind}", options, [], [*ODD_KEYS, (LONG, 900)], future
    )
    SUMMARIES[f"dense_{name}_default"] = emptied(f"Robust{kind}", options, 1_800_000)
    JOBS[f"{name}_default"] = ticking(
        exact(f"{kind}.Globally", options, 20_000, GROWN), windows=(60, 10)
    )
for name in ("hitters", "distinct"):
    kind, options = DEFAULTS[name]
    case = growing(f"Robust{kind}", options, 17_000)
    MONITORS[f"{name}_default_none"] = case
    SUMMARIES[f"dense_{name}_default_none"] = listed(case)
SUMMARIES["dense_hitters_default_matched"] = emptied(
    "RobustHeavyHitters", {"threshold": 0.01, **MATCHED}, 400_000
)

# This release chose the exact keys of the first, and the tables of the second, as version 0.1 had.
SUMMARIES["listed_distinct_0.02"] = Case(
    "RobustDistinctCount",
    {"error": 0.02},
    [],
    [*ODD_KEYS, (LONG, 900)],
    [([], "exact"), (flat(300, 1), "exact")],
)
MONITORS["hitters_in_40_megabytes"] = exact(
    "RobustHeavyHitters", {"threshold": 0.01, "max_memory": 40_000_000}, 20_000, GROWN
)

for deletions in ("any", "matched", "none"):
    for name in ("hitters_1", "norm_2", "distinct"):
        kind, options = QUESTIONS[name]
        MONITORS[f"{name}_{deletions}"] = case = under(deletions, f"Robust{kind}", options)
        JOBS[f"{name}_{deletions}"] = ticking(under(deletions, f"{kind}.Globally", options))
        if name == "hitters_1":
            SUMMARIES[f"{name}_{deletions}"] = listed(case)
for name in ("hitters_1.5", "hitters_2", "norm_1.5"):
    kind, options = QUESTIONS[name]
    MONITORS[f"{name}_any"] = under("any", f"Robust{kind}", options)
for name in ("hitters_1", "norm_2"):
    kind, options = QUESTIONS[name]
    MONITORS[f"{name}_returned"] = returned(f"Robust{kind}", options | SMALL)
MONITORS["hitters_2_proven"] = dense(
    "RobustHeavyHitters", {"threshold": 0.9, "p": 2, **PROVEN}, keys=12, odd=[]
)
MONITORS["total"], JOBS["total"] = total("RobustLpNorm"), ticking(total("LpNorm.Globally"))
MONITORS["universe"] = dense("RobustHeavyHitters", UNIVERSE, 100, [], 60_000, 60_001)

MONITORS["skewed"] = skewed("RobustHeavyHitters")
SUMMARIES["skewed"] = listed(skewed("RobustHeavyHitters"))
JOBS["skewed"] = ticking(skewed("HeavyHitters.Globally"))
JOBS["top"] = ticking(growing("HeavyHitters.Globally", {"top": 2}, 17_000))
JOBS["per_key"] = ticking(
    dense("HeavyHitters.PerKey", {"threshold": 0.4, "shards": 2, **SMALL, **MATCHED}, odd=[]),
    windows=(60, 0), streams=("a", 7),
)  # fmt: skip
JOBS["sliding"] = ticking(
    growing("HeavyHitters.Globally", {"threshold": 0.1, **SMALL}), windows=(60, 0, 30)
)
JOBS["expiring"] = ticking(
    dense("LpNorm.Globally", {"error": 0.5, "final": True, "expire_after": 50, **SMALL})
)
JOBS["dense_tick_waiting"] = Streaming(
    Case(
        "HeavyHitters.Globally", {"threshold": 0.4, "every": 1, "shards": 1, **SMALL, **MATCHED},
        [level(300, 1), [(1, 1)]], level(MANY, 1),
        [([(2, 10**5)], "calibrated"), (level(MANY, -1), "calibrated"), (level(300, -1), "exact")],
    )
)  # fmt: skip
# This job was started with an option that is gone, and kept the tables of version 0.1.
JOBS["first_tables"] = ticking(
    dense("LpNorm.Globally", {"error": 0.5, **SMALL}), dropped=(("plan_version", 1),)
)
