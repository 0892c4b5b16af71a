"""What travels between the stages."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beam_robust.robust.timeline.schedule import GLOBAL, MICROS, Span
from beam_robust.robust.timeline.scope import Scope, decode_stream
from beam_robust.storage import pack, unpack, well_formed
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Keyring

LATE = "late"
REFUSED = "refused"
CLOSED = "its window had closed"  # Why an update is late.

# Dataflow takes 80 MB per element and per state value. Staying far below leaves room for the
# runner's own framing, and for the SDK, which joins state values up to 10 MB before it sends them.
CHUNK_BYTES = 16 * 2**20


@dataclass(frozen=True)
class TickBatch:
    """Some updates of one scope and tick."""

    scope: bytes
    tick: int
    batch: Batch
    seal: bytes = field(repr=False)  # Of the secret that encoded its keys; see `StepSecret`.


@dataclass(frozen=True)
class Rejected:
    """An element of a side output: input that is in no report, and why.

    Attributes:
        element: The input, with a malformed row of an Arrow batch as a dict. A valid update comes
            as ``(key, delta)`` or, under `PerKey`, ``(stream, (key, delta))``.
        reason: The cause, in words.
        window_start: Of the window that missed the update, where only one did; in seconds.
        window_end: Likewise.
    """

    element: Any
    reason: str
    window_start: float | None = None
    window_end: float | None = None

    @classmethod
    def of(cls, element: Any, reason: str, span: Span) -> Rejected:
        if span == GLOBAL:
            return cls(element, reason)
        return cls(element, reason, span[0] / MICROS, span[1] / MICROS)

    @classmethod
    def of_update(cls, scope: Scope, update: Any, reason: str) -> Rejected:
        """An update of a scope, in the shape that the transform takes as input."""
        element = (decode_stream(scope.stream), update) if scope.stream else update
        return cls.of(element, reason, scope.span)

    @classmethod
    def of_batch(cls, scope: Scope, batch: Batch, reason: str) -> list[Rejected]:
        updates = zip(batch.keys(), batch.deltas.tolist(), strict=True)
        return [cls.of_update(scope, update, reason) for update in updates]


def split_by_shard(batch: Batch, shards: int, keyring: Keyring) -> list[tuple[int, Batch]]:
    """Each key goes to its own shard. An empty batch goes to the first, and still gets a report."""
    if shards == 1 or not len(batch):
        return [(0, batch)]
    numbers = batch.shards(shards, keyring)
    return [(n, batch.take(numbers == n)) for n in np.bincount(numbers).nonzero()[0].tolist()]


def store_batch(batch: Batch, seal: bytes, follows: bool = False) -> bytes:
    """`follows` marks a part of a split batch that goes to another shard than its stream's own."""
    return pack("batch", {**batch.state(), "seal": seal} | ({"follows": True} if follows else {}))


def store_pieces(batch: Batch, seal: bytes, follows: bool) -> list[bytes]:
    """`store_batch`, for as many pieces as it takes to keep each within a chunk."""
    if len(stored := store_batch(batch, seal, follows)) <= CHUNK_BYTES or len(batch) == 1:
        return [stored]
    halves = slice(len(batch) // 2), slice(len(batch) // 2, None)
    return [stored for half in halves for stored in store_pieces(batch.take(half), seal, follows)]


def open_batch(stored: bytes) -> tuple[Batch, bytes, bool]:
    """The inverse of `store_batch`."""
    with well_formed():
        state = unpack("batch", stored)
        return Batch.restore(state), state["seal"], "follows" in state


def checksum(stored: bytes) -> str:
    """Tells stored values apart, since each ends with a hash of its contents."""
    return stored[-16:].hex()


def chunks(data: bytes) -> list[bytes]:
    return [data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES)]
