"""Format 2 to 3: plans."""

from __future__ import annotations

from beam_robust.storage.migrations.trees import Tree, plans

# The command labelled these `calibrated` where it had inferred that nothing is deleted.
_PROVEN = ("total", "Misra-Gries heavy hitters", "bottom-k distinct count")


def migrate(kind: str, state: Tree) -> None:
    for plan in plans(state):
        if plan["query"]["query"] in _PROVEN:
            plan["guarantee"] = "proven"
