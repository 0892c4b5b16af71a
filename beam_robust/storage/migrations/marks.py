"""Format 2 to 3: a monitor's counts have a mark, by which `fold` knows them again."""

from __future__ import annotations

import hashlib
import json

from beam_robust.storage.migrations.trees import Tree

_ALL_TIME = "9223371950454774999"  # The one pane of a monitor without a window.


def migrate(kind: str, state: Tree) -> None:
    """The mark is a digest of the tree, so that the same bytes always get the same one."""
    if "engine" in state and "pending" in state:
        tree = json.dumps(state, default=lambda blob: hashlib.sha256(blob).hexdigest())
        state["marks"] = {_ALL_TIME: [hashlib.sha256(tree.encode()).digest()[:16]]}
