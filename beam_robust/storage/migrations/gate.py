"""Formats 1 and 2 to 3: what the gate keeps account of."""

from __future__ import annotations

import numpy as np

from beam_robust.storage.migrations.trees import Tree, nodes_with


def migrate(kind: str, state: Tree) -> None:
    for dense in nodes_with(state, "tables", "tracker", "excess"):
        dense["gate"] = {"looked": True, "refuted": False}
    for tallies in nodes_with(state, "tallies", "others"):
        # Format 1 has neither a clock nor waits.
        tallies.setdefault("due", np.zeros(len(tallies["tallies"]["deltas"]), np.int64))
        tallies.setdefault("clock", 0)
        tallies.update(failed_scans=0, scan_due=0)
