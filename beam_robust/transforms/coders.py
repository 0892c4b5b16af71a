"""Coders. Each writes the versioned, checksummed form of its value and never a pickle."""

from __future__ import annotations

import struct
from dataclasses import fields
from typing import Any

from apache_beam import coders

from beam_robust.robust.report import Hitter, Report
from beam_robust.storage import pack, unpack
from beam_robust.transforms.messages import TickBatch, open_batch, store_batch
from beam_robust.updates.keys import Fingerprint, Key, decode_key, encode_key

_FINGERPRINT = 0  # The kind that no key has.
_HITTER_LISTS = ("hitters", "undecided")


class TickBatchCoder(coders.Coder):
    _HEADER = struct.Struct("<q8xH")  # A tick, eight unused bytes and the length of the scope.

    def encode(self, value: TickBatch) -> bytes:
        header = self._HEADER.pack(value.tick, len(value.scope))
        return header + value.scope + store_batch(value.batch, value.seal)

    def decode(self, encoded: bytes) -> TickBatch:
        tick, size = self._HEADER.unpack_from(encoded)
        start = self._HEADER.size
        batch, seal, _ = open_batch(encoded[start + size :])
        return TickBatch(encoded[start : start + size], tick, batch, seal)

    def estimate_size(self, value: TickBatch) -> int:
        return value.batch.encoded.nbytes + value.batch.deltas.nbytes

    def to_type_hint(self) -> type:
        return TickBatch


class ReportCoder(coders.Coder):
    def encode(self, value: Report) -> bytes:
        state = {field.name: getattr(value, field.name) for field in fields(Report)}
        for name in filter(state.get, _HITTER_LISTS):
            state[name] = [
                [*_write_key(hitter.key), hitter.count, hitter.low, hitter.high]
                for hitter in state[name]
            ]
        return pack("report", state)

    def decode(self, encoded: bytes) -> Report:
        state: dict[str, Any] = unpack("report", encoded)
        for name in filter(state.get, _HITTER_LISTS):
            state[name] = [
                Hitter(_read_key(kind, text), *counts) for kind, text, *counts in state[name]
            ]
        return Report(**state)

    def is_deterministic(self) -> bool:
        return True

    def to_type_hint(self) -> type:
        return Report


def _write_key(key: Key) -> tuple[int, str]:
    if isinstance(key, Fingerprint):
        return _FINGERPRINT, key.hex
    kind, payload = encode_key(key)
    return kind, payload.hex()


def _read_key(kind: int, text: str) -> Key:
    return Fingerprint(text) if kind == _FINGERPRINT else decode_key(kind, bytes.fromhex(text))


coders.registry.register_coder(TickBatch, TickBatchCoder)
coders.registry.register_coder(Report, ReportCoder)
