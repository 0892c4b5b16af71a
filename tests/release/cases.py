"""The streams that the samples were made from, and the updates still to come.

A stream is a list of batches of ``(key, delta)``, with a report after each. The samples depend on
every update here. Only the labels that a report may have can change.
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
MANY = 66_000  # With small tables, a summary of so many keys is made of tables, and not a list.
SKETCHED = "calibrated proven"  # A sketch that today's code starts may have a proof.
GROWN = "calibrated proven exact"  # The default of exact_keys may rise.
EITHER = "calibrated exhausted"  # Which reports need a read is up to each release.


def read(kind, name):
    """The stored `state`, and the `budget_left` of the release's last report before it.

    `kind` is monitor, summary or job. `name` is a format and a case, such as ``"2/total"``.
    """
    version, case = name.split("/")
    path = SAMPLES / f"format_{version}" / f"{kind}_{case}.json.xz"
    return json.loads(lzma.decompress(path.read_bytes()))


def summarise(monitor, updates):
    combine = br.SummaryCombineFn(monitor, SECRET)
    combine.setup()
    return combine.extract_output(combine.add_inputs(combine.create_accumulator(), updates))


def flat(keys, size):
    """So many keys of this size. Half are negative, so that the total says nothing."""
    return [(key, size if key % 2 else -size) for key in range(keys)]


def level(keys, size):
    """So many keys of this size, all with one sign."""
    return [(key, size) for key in range(keys)]


def undo(*batches):
    return [(key, -count) for key, count in net(*batches).items()]


class Case(NamedTuple):
    kind: str
    options: dict
    past: list  # Reported on before the state was stored.
    pending: list  # Added after the last report.
    future: list  # Pairs of a batch and the labels that its report may have.
    passing: int = 0  # So many further keys entered a summary, and left it again.

    def named(self):
        owner, *names = self.kind.split(".")
        found = getattr(br if hasattr(br, owner) else paper, owner)
        return getattr(found, names[0]) if names else found


def dense(kind, options, keys=2200, odd=ODD_KEYS, giant="giant", hidden=LONG):
    """A giant hides a key, and both hide the rest. Only the same hashes can take them back."""
    label = options.get("guarantee", "calibrated")
    crowd = level if options.get("deletions") == "matched" else flat
    keys = min(keys, 100) if "Distinct" in kind else keys  # Others follow 2,048 keys exactly.
    past = [crowd(keys, 1), [*crowd(keys, 10**4 - 1), *odd, (hidden, 9000)]]
    pending = [(giant, 10**9), (1, 5)]
    unmask = [(giant, -(10**9)), *crowd(keys, 1 - 10**4)]
    future = [([], label), (unmask, label), ([*undo(crowd(keys, 1), odd), (hidden, 1)], "exact")]
    return Case(kind, options, past, pending, future)


def exact(kind, options, keys=300, grown=SKETCHED):
    past, pending = [[*ODD_KEYS, (LONG, 900), ("gone", 1)]], [("gone", -1), (LONG, 100)]
    future = [([], "exact"), ([("text", 9000)], "exact"), (flat(keys, 1), grown)]
    return Case(kind, options, past, pending, [*future, (flat(keys, -1), "exact")])


def returned(kind, options):
    """Exact again after a dense spell."""
    case = exact(kind, options)
    return case._replace(past=[*case.past, flat(300, 50), flat(300, -50)])


def listed(case):
    """A summary of all that a monitor has counted."""
    future = [
        (batch, SKETCHED if labels == "calibrated" else labels) for batch, labels in case.future
    ]
    return case._replace(past=[], pending=[*net(*case.past, case.pending).items()], future=future)


class Streaming(NamedTuple):
    """The batches of the case, one for each tick of a second.

    `pending` waits in the step Fold, the first future batch in the step Collect.
    """

    case: Case
    windows: tuple | None = None  # As `runner.start` takes them.
    streams: tuple = ()  # Under PerKey, each of these gets all updates.
    dropped: tuple = ()  # Options of the release that today's job goes without.

    def elements(self, batch):
        if len(batch) > 10_000:
            return [pa.table(list(zip(*batch, strict=True)), names=["key", "delta"])]
        return [(stream, update) for stream in self.streams for update in batch] or batch


def ticking(case, **streaming):
    """Adds small ticks, which go to the changelog, and leaves no tick empty."""
    (_, label), *future = case.future
    past = [*case.past, [(1, 1)], [(1, 1 if case.options.get("deletions") == "none" else -1)]]
    options = {**case.options, "every": 1}
    future = [([(2, 1)], label), *future]
    return Streaming(case._replace(options=options, past=past, future=future), **streaming)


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
