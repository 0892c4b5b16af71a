"""Format 1 to 2: the candidates for heavy keys.

Format 1 has one error for both sides of a count, keeps the other keys' updates apart as a drift,
and tallies point queries beside the candidates.
"""

from __future__ import annotations

import numpy as np

from beam_robust.storage.migrations.trees import Tree, nodes_with


def migrate(kind: str, state: Tree) -> None:
    for tracker in nodes_with(state, "head", "evicted_looks"):
        head, others = tracker.pop("head"), tracker.pop("evicted_looks")
        asked = head["looks"] > 0
        tallies = {"names": head["keys"]["names"][asked], "deltas": head["looks"][asked]}
        tracker["tallies"] = {"tallies": tallies, "others": others}
        tracker["candidates"] = _joined(head, tracker.pop("cap"), tracker.pop("drift"))
    for tracker in nodes_with(state, "shortlist"):
        shortlist = tracker["shortlist"]
        tracker["shortlist"] = _joined(shortlist, shortlist["cap"], shortlist["drift"])


def _joined(head: Tree, cap: int, drift: Tree) -> Tree:
    """Each key of the drift that is no candidate yet becomes one, known to within the cap."""
    keys, moved, (_, _, peak, _, _) = head["keys"], drift["listed"], drift["spill"]
    cap, rows = cap + peak, {name.tobytes(): row for row, name in enumerate(keys["names"])}
    targets = np.array([rows.get(name.tobytes(), -1) for name in moved["names"]], np.int64)
    is_new = targets < 0
    keys["deltas"][targets[~is_new]] += moved["deltas"][~is_new]
    errors = np.concatenate((np.full(len(rows), head["error"]), np.full(is_new.sum(), cap)))
    for column in "names", "deltas":
        keys[column] = np.concatenate((keys[column], moved[column][is_new]))
    if "lengths" in keys:
        keys["lengths"] = np.pad(keys["lengths"], (0, int(is_new.sum())))
    return {"head": {"keys": keys, "below": errors, "above": errors}, "cap": cap}
