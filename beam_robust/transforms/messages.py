"""What travels between the stages."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from beam_robust.storage import pack, unpack, well_formed
from beam_robust.transforms.schedule import GLOBAL, MICROS, Span
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import Key, decode_key, encode_key, show

LATE = "late"
REFUSED = "refused"

# Dataflow takes 80 MB per element and per state value. Staying far below leaves room for the
# runner's own framing, and for the SDK, which joins state values up to 10 MB before it sends them.
CHUNK_BYTES = 16 * 2**20

_SPAN = struct.Struct("<qq")


class Scope(NamedTuple):
    """One window of one stream. It has its own seeds, budget and state."""

    stream: bytes  # Empty under `Globally`.
    span: Span

    def to_bytes(self) -> bytes:
        return _SPAN.pack(*self.span) + self.stream

    @classmethod
    def from_bytes(cls, data: bytes) -> Scope:
        return cls(data[_SPAN.size :], _SPAN.unpack_from(data))

    def rejected(self, update: Any, reason: str) -> Rejected:
        """Describe an update of this scope in the shape that the transform takes as input."""
        element = (decode_stream(self.stream), update) if self.stream else update
        return Rejected.of(element, reason, self.span)

    def all_rejected(self, batch: Batch, reason: str) -> list[Rejected]:
        updates = zip(batch.keys(), batch.deltas.tolist(), strict=True)
        return [self.rejected(update, reason) for update in updates]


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


def split_by_shard(batch: Batch, shards: int, keyring: Keyring) -> list[tuple[int, Batch]]:
    """Each key goes to its own shard. An empty batch goes to the first, and still gets a report."""
    if shards == 1 or not len(batch):
        return [(0, batch)]
    numbers = batch.shards(shards, keyring)
    return [(n, batch.take(numbers == n)) for n in np.bincount(numbers).nonzero()[0].tolist()]


def store_batch(batch: Batch, seal: bytes) -> bytes:
    return pack("batch", {**batch.state(), "seal": seal})


def open_batch(stored: bytes) -> tuple[Batch, bytes]:
    """The inverse of `store_batch`."""
    with well_formed():
        state = unpack("batch", stored)
        return Batch.restore(state), state["seal"]


def checksum(stored: bytes) -> str:
    """Tells stored values apart, since each ends with a hash of its contents."""
    return stored[-16:].hex()


def chunks(data: bytes) -> list[bytes]:
    return [data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES)]


def encode_stream(stream: object) -> bytes:
    """Streams are equal exactly when keys would be."""
    try:
        kind, payload = encode_key(stream)
    except (TypeError, ValueError) as error:
        raise type(error)(f"stream {show(stream)} must be a valid key, but {error}") from None
    return bytes([kind]) + payload


def decode_stream(data: bytes) -> Key:
    return decode_key(data[0], data[1:])
