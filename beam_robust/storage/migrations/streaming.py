"""Formats 1 and 2 to 3: the state of the two stateful steps of a streaming job."""

from __future__ import annotations

from typing import Any

from beam_robust.storage import pack, unpack
from beam_robust.storage.migrations.trees import Tree


def migrate(kind: str, state: Tree) -> None:
    if kind == "chunk":
        state.setdefault("origin", [])  # Format 1 does not say where a result came from.
        state["scope"] = b""
    if kind == "shard history":
        state["pools"] = False  # Some results of a window may be under their scopes already.
    if kind == "journal":
        state["doubtful_reads"] = 0
        if "stamp" in state and "reads" not in state:
            # Format 1 has no count of reads. A tick spent at most one, and none on exact counts.
            # Its log counts as full, so the next tick writes a snapshot.
            doubtful, full = state["ticks"] * state["dense"], state["snapshot_bytes"]
            state.update(reads=0, doubtful_reads=doubtful, log_bytes=full)


def read_cursor(cells: Any, shards: int) -> bytes | None:
    """The cursor of a key's queue, once all its cells are in today's form.

    The clock had a cell of its own, and format 1 kept nothing else about time. This moves it into
    the trees that need it.
    """
    stored = cells.progress.read()
    cursor = unpack("queue", stored) if stored else {}
    if "now" in cursor or (now := cells.clock.read()) is None:
        return stored
    if hasattr(cells, "history") and not cells.history.read():
        history = {"plan": "", "since": now, "informed": shards, "pools": False}
        cells.history.write(pack("shard history", history))
    if hasattr(cells, "header") and (header := cells.header.read()):
        journal = unpack("journal", header)
        if "stamp" in journal:
            cells.header.write(pack("journal", {"tick": now, **journal}))
    cells.clock.clear()
    cells.progress.write(stored := pack("queue", {**cursor, "now": now}))
    return stored
