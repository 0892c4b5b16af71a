"""Scopes, and the names of their streams."""

from __future__ import annotations

import struct
from typing import NamedTuple

from beam_robust.robust.timeline.schedule import Span
from beam_robust.updates.keys import Key, decode_key, encode_key, show

_SPAN = struct.Struct("<qq")


class Scope(NamedTuple):
    """One window of one stream. It has its own seeds, budget and state."""

    stream: bytes  # Empty where the updates are not split into streams.
    span: Span

    @classmethod
    def of_pane(cls, stream: bytes, pane: int) -> Scope:
        """Stands for all the windows that share a pane. Its span is empty, at the pane's end."""
        return cls(stream, (pane + 1, pane + 1))

    @property
    def pane(self) -> int | None:
        """The last instant of the pane that it stands for, if it is no window."""
        return self.span[1] - 1 if self.span[0] == self.span[1] else None

    def to_bytes(self) -> bytes:
        return _SPAN.pack(*self.span) + self.stream

    @classmethod
    def from_bytes(cls, data: bytes) -> Scope:
        return cls(data[_SPAN.size :], _SPAN.unpack_from(data))


def encode_stream(stream: object) -> bytes:
    """Streams are equal exactly when keys would be."""
    try:
        kind, payload = encode_key(stream)
    except (TypeError, ValueError) as error:
        raise type(error)(f"stream {show(stream)} must be a valid key, but {error}") from None
    return bytes([kind]) + payload


def decode_stream(data: bytes) -> Key:
    return decode_key(data[0], data[1:])
