"""What each sample was made from, and the updates still to come. The samples depend on all of it.

A stream is a list of batches of ``(key, delta)``, with a report after each.
"""

import json
import lzma
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

import beam_robust as br
from beam_robust.robust import paper
from tests.release.promises import SECRET, net

SAMPLES = Path(__file__).with_name("samples")
LONG = "a key that is far too long to be named from the tables"
OTHER_LONG = "another key that is too long for its name"
ODD_KEYS = [("text", 7), (b"text", -6), ((1, "a"), 5), (2.5, 4), (-(2**63), 3), (OTHER_LONG, 2)]


def read(name):
    """The stored `state`, and the `budget_left` of the release's last report before it."""
    return json.loads(lzma.decompress((SAMPLES / f"{name}.json.xz").read_bytes()))


def summarise(monitor, updates):
    combine = br.SummaryCombineFn(monitor, SECRET)
    combine.setup()
    return combine.extract_output(combine.add_inputs(combine.create_accumulator(), updates))


def flat(keys, size):
    """So many keys of this size. Half are negative, so that the total says nothing."""
    return [(key, size if key % 2 else -size) for key in range(keys)]


def undo(*batches):
    return [(key, -count) for key, count in net(*batches).items()]


def swings(count):
    """Changes that only a read can follow: 2,000 keys grow a hundredfold, and shrink again."""
    return [flat(2000, -990 if turn % 2 else 990) for turn in range(count)]


class Case(NamedTuple):
    kind: str
    options: dict
    past: list  # Reported on before the state was stored.
    pending: list  # Added after the last report.
    future: list  # Pairs of a batch and the labels that its report may have.

    def named(self):
        owner, *names = self.kind.split(".")
        found = getattr(br if hasattr(br, owner) else paper, owner)
        return getattr(found, names[0]) if names else found


def dense(kind, options, keys=2200, odd=ODD_KEYS, giant="giant", hidden=LONG):
    """A giant hides a key, and both hide the rest. Only the same hashes can take them back."""
    label = options.get("guarantee", "calibrated")
    keys = min(keys, 100) if "Distinct" in kind else keys  # Others follow 2,048 keys exactly.
    past = [flat(keys, 1), [*flat(keys, 10**4 - 1), *odd, (hidden, 9000)]]
    pending = [(giant, 10**9), (1, 5)]
    unmask = [(giant, -(10**9)), *flat(keys, 1 - 10**4)]
    future = [([], label), (unmask, label), ([*undo(flat(keys, 1), odd), (hidden, 1)], "exact")]
    return Case(kind, options, past, pending, future)


def exact(kind, options, keys=300, grown="calibrated"):
    past, pending = [[*ODD_KEYS, (LONG, 900), ("gone", 1)]], [("gone", -1), (LONG, 100)]
    future = [([], "exact"), ([("text", 9000)], "exact"), (flat(keys, 1), grown)]
    return Case(kind, options, past, pending, [*future, (flat(keys, -1), "exact")])


def returned(kind, options):
    """Exact again after a dense spell."""
    case = exact(kind, options)
    return case._replace(past=[*case.past, flat(300, 50), flat(300, -50)])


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
    future = [([], "exact"), (flat(300, 1), "exhausted"), (flat(300, -1), "exact")]
    return case._replace(past=[hide, show, undo(hide, show)] * 101 + case.past, future=future)


SMALL = {"exact_keys": 16, "budget": 8}
PROVEN = {"exact_keys": 4, "budget": 4, "guarantee": "proven"}
QUESTIONS = {
    "hitters_1": ("HeavyHitters", {"threshold": 0.4}),
    "hitters_1.5": ("HeavyHitters", {"threshold": 0.6, "p": 1.5}),
    "hitters_2": ("HeavyHitters", {"threshold": 0.6, "p": 2}),
    "norm_1": ("LpNorm", {"p": 1, "error": 0.5}),
    "norm_1.5": ("LpNorm", {"p": 1.5, "error": 0.5}),
    "norm_2": ("LpNorm", {"error": 0.5}),
    "distinct": ("DistinctCount", {"error": 0.7}),
}
DEFAULTS = {
    "hitters": ("HeavyHitters", {"threshold": 0.01}),
    "norm": ("LpNorm", {}),
    "distinct": ("DistinctCount", {}),
}
EITHER = "calibrated exhausted"  # Which reports need a read is up to each release.
GROWN = "calibrated exact"  # The default of exact_keys may rise.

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

# A summary holds the batch `pending`. Beyond 65,536 keys it is made of tables, and not a list.
MANY = 66_000
SUMMARIES = {}
for name, (kind, options) in DEFAULTS.items():
    future = [([], "exact"), (flat(20_000, 1), GROWN), (flat(20_000, -1), "exact")]
    SUMMARIES[f"listed_{name}"] = Case(
        f"Robust{kind}", options, [], [*ODD_KEYS, (LONG, 900)], future
    )
for name, (kind, options) in QUESTIONS.items():
    case = dense(f"Robust{kind}", options | SMALL)
    SUMMARIES[f"listed_{name}_small"] = case._replace(
        past=[], pending=[*net(*case.past, case.pending).items()]
    )
for name in ("hitters_2", "norm_2", "distinct"):
    kind, options = QUESTIONS[name]
    future = [([], "calibrated"), (undo(flat(MANY, 1)[300:]), "calibrated")]
    SUMMARIES[f"dense_{name}"] = Case(
        f"Robust{kind}", options | SMALL, [], [*flat(MANY, 1), (LONG, 10**5)],
        [*future, (flat(300, -1), "exact")],
    )  # fmt: skip


class Streaming(NamedTuple):
    """The batches of the case, one for each tick of a second.

    `pending` waits in the step Fold, the first future batch in the step Collect.
    """

    case: Case
    windows: tuple | None = None  # The size and the lateness.
    streams: tuple = ()  # Under PerKey, each of these gets all updates.

    def elements(self, batch):
        if len(batch) > 10_000:
            return [pa.table(list(zip(*batch, strict=True)), names=["key", "delta"])]
        return [(stream, update) for stream in self.streams for update in batch] or batch


def _ticking(case, **streaming):
    """Adds small ticks, which go to the changelog, and leaves no tick empty."""
    (_, label), *future = case.future
    past = [*case.past, [(1, 1)], [(1, -1)]]
    options = {**case.options, "every": 1}
    future = [([(2, 1)], label), *future]
    return Streaming(case._replace(options=options, past=past, future=future), **streaming)


JOBS = {}
for name, (kind, options) in DEFAULTS.items():
    JOBS[f"{name}_default"] = _ticking(
        exact(f"{kind}.Globally", options, 20_000, GROWN), windows=(60, 10)
    )
for name in ("hitters_1", "norm_1.5", "distinct"):
    kind, options = QUESTIONS[name]
    JOBS[f"{name}_dense"] = _ticking(dense(f"{kind}.Globally", options | SMALL))
JOBS["per_key"] = _ticking(
    dense("LpNorm.PerKey", {"error": 0.5, "shards": 2, **SMALL}), windows=(60, 0), streams=("a", 7)
)
JOBS["proven"] = _ticking(
    dense("LpNorm.Globally", {"error": 0.6, **PROVEN, "budget": 6}, keys=12, odd=[])
)
JOBS["recover"] = _ticking(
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
