"""Formats 1 and 2 to 3: what the gate keeps account of."""

from __future__ import annotations

import numpy as np

from beam_robust.storage.migrations.trees import Tree, engines, nodes_with

# Those releases let any number of scans fail, for a read each, and did not count them apart. Scan
# probing then wins after about twice this many reads.
_HARMLESS_READS = 64


def migrate(kind: str, state: Tree) -> None:
    for engine in engines(state):
        if engine["plan"]["query"]["query"] == "heavy hitters":
            engine["forfeited"] |= engine["reads"] > _HARMLESS_READS
    for dense in nodes_with(state, "tables", "tracker", "excess"):
        dense["gate"] = {"looked": True, "refuted": False}
    for tallies in nodes_with(state, "tallies", "others"):
        # Format 1 has neither a clock nor waits.
        tallies.setdefault("due", np.zeros(len(tallies["tallies"]["deltas"]), np.int64))
        tallies.setdefault("clock", 0)
        tallies.update(failed_scans=0, scan_due=0)
