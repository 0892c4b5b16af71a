"""Format 2 to 3: plans have a salt, and what waits in a job's state has its secret's seal."""

from __future__ import annotations

from beam_robust.storage.migrations.trees import Tree, plans


def migrate(kind: str, state: Tree) -> None:
    for plan in plans(state):
        plan["salt"] = ""
    if kind in ("batch", "chunk", "journal"):
        state["seal"] = b""
