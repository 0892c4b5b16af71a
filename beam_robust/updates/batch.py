"""Updates in columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from beam_robust.kernels import (
    Ints,
    Octets,
    Words,
    copy_bytes,
    flat,
    kernel,
    lanes_at,
    scratch,
    u64,
)
from beam_robust.storage import State, checked, pack, require, unpack, well_formed
from beam_robust.updates.fixed_width import (
    LONG,
    SPAN_BITS,
    SPAN_LENGTH,
    fingerprint_long_keys,
    key_of,
    read_only,
)
from beam_robust.updates.keys import Key
from beam_robust.updates.siphash import hash_rows

if TYPE_CHECKING:
    from beam_robust.updates.keyring import Keyring

NO_TEXT = np.zeros(0, np.uint8)
_BLOCK = 256
_USUAL = 32  # Copying so many bytes takes two instructions, and any other number takes a call.


class Batch:
    """Encoded keys with their deltas, and the original long keys as spans into `text`."""

    __slots__ = ("deltas", "encoded", "spans", "text")

    def __init__(
        self, encoded: Words, deltas: Ints, spans: Ints | None = None, text: Octets = NO_TEXT
    ) -> None:
        self.encoded = encoded
        self.deltas = deltas
        self.spans = spans
        self.text = text

    @staticmethod
    def joined(batches: list[Batch]) -> Batch:
        """One after the other, without their original long keys."""
        if len(batches) == 1:
            return batches[0].without_originals()
        encoded = np.concatenate([batch.encoded for batch in batches])
        return Batch(encoded, np.concatenate([batch.deltas for batch in batches]))

    def __len__(self) -> int:
        return len(self.deltas)

    @property
    def words(self) -> int:
        return int(self.encoded.shape[1])

    @property
    def nbytes(self) -> int:
        original_keys = 0 if self.spans is None else self.spans.nbytes + self.text.nbytes
        return self.encoded.nbytes + self.deltas.nbytes + original_keys

    def take(self, rows: Any) -> Batch:
        """The rows that a slice, a mask or an array of positions selects."""
        if isinstance(rows, slice) and rows.step is None:
            spans = None if self.spans is None else self.spans[rows]
            return Batch(self.encoded[rows], self.deltas[rows], spans, self.text)
        rows = np.arange(len(self))[rows] if isinstance(rows, slice) else np.asarray(rows)
        if rows.dtype == bool:
            rows = rows.nonzero()[0]
        spans = None if self.spans is None else self.spans.take(rows)
        return Batch(self.encoded.take(rows, axis=0), self.deltas.take(rows), spans, self.text)

    def with_deltas(self, deltas: Ints) -> Batch:
        return Batch(self.encoded, deltas, self.spans, self.text)

    def without_originals(self) -> Batch:
        return self if self.spans is None else Batch(self.encoded, self.deltas)

    def under(self, keyring: Keyring) -> Batch:
        """The same keys as another secret encodes them. Raises if a long one has no original."""
        is_long = self.encoded[:, 0] & u64(LONG) != 0
        if not is_long.any():
            return self
        if self.spans is None or not self.spans[is_long].all():
            raise ValueError(
                "these counts hold long keys only as fingerprints under another secret; count all "
                "parts under one named secret, or raise key_bytes to the longest key's length"
            )
        encoded = self.encoded.copy()
        fingerprint_long_keys(self.spans, self.text, keyring.fingerprint_seed, encoded)
        return Batch(encoded, self.deltas, self.spans, self.text)

    def shards(self, count: int, keyring: Keyring) -> Ints:
        """Each row's shard. The hash is keyed, so nobody can aim all keys at one worker."""
        return (hash_rows(keyring.shard_seed, self.encoded)[0] % u64(count)).astype(np.int64)

    def keys(self) -> list[Key]:
        encoded, size = self.encoded.tobytes(), 8 * self.encoded.shape[1]
        spans = [0] * len(self) if self.spans is None else self.spans.tolist()
        return [
            key_of(encoded[row * size : (row + 1) * size], self.original(span))
            for row, span in enumerate(spans)
        ]

    def state(self) -> State:
        state: State = {"names": self.encoded, "deltas": self.deltas}
        if self.spans is not None and self.spans.any():
            lengths = self.spans & SPAN_LENGTH
            state["lengths"] = lengths.astype(np.int32)
            state["text"] = np.empty(lengths.sum(), np.uint8)
            spans, rows = np.ascontiguousarray(self.spans), np.arange(len(self))
            copy_originals(spans, read_only(self.text), rows, rows * 0, state["text"], 0)
        return state

    @classmethod
    def restore(cls, state: State, words: int | None = None) -> Batch:
        encoded = checked(state["names"], np.uint64, None, words)
        require(encoded.shape[1] >= 2, "its encoded keys are too narrow")
        deltas = checked(state["deltas"], np.int64, len(encoded))
        if "text" not in state:
            return cls(encoded, deltas)
        lengths = checked(state["lengths"], np.int32, len(encoded)).astype(np.int64)
        require(not (lengths & ~SPAN_LENGTH).any(), "a key has an impossible length")
        text = checked(state["text"], np.uint8, int(lengths.sum()))
        spans = np.where(lengths, ((lengths.cumsum() - lengths) << SPAN_BITS) | lengths, 0)
        return cls(encoded, deltas, spans, text)

    def to_bytes(self) -> bytes:
        return pack("batch", self.state())

    @classmethod
    def from_bytes(cls, data: bytes) -> Batch:
        with well_formed():
            return cls.restore(unpack("batch", data))

    def __reduce__(self) -> tuple[Callable[[bytes], Batch], tuple[bytes]]:
        return Batch.from_bytes, (self.to_bytes(),)

    def original(self, span: int) -> bytes:
        start = span >> SPAN_BITS
        return self.text[start : start + (span & SPAN_LENGTH)].tobytes() if span else b""


@intrinsic
def _copy_usual(_: Any, source: Any, start: Any, target: Any, to: Any) -> Any:
    """`copy_bytes` of `_USUAL` bytes, as one vector."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        read, write = (
            lanes_at(context, builder, signature, arguments, at, _USUAL) for at in (0, 2)
        )
        builder.store(builder.load(read, align=1), write, align=1)

    return types.void(source, types.int64, target, types.int64), build


@kernel
def copy_originals(
    spans: Ints, text: Octets, targets: Ints, new_spans: Ints, new_text: Octets, used: int
) -> tuple[int, int]:
    """Copy each original key to its target, unless that is -1 or has one already.

    Returns the number of rows done, which falls short when `new_text` is full, and the bytes used.
    """
    count, row, wanted = len(targets), 0, scratch(_BLOCK, np.int64)
    source, rows, held = flat(spans), flat(targets), flat(new_spans)
    while row < count:
        found = 0
        while row < count and found < _BLOCK:  # Without a branch, which would be mispredicted.
            wanted[found], known = row, rows[row] >= 0
            found += known & (source[row] != 0) & (held[rows[row] * known] == 0)
            row += 1
        for index in range(found):
            span, target = source[wanted[index]], rows[wanted[index]]
            length = span & SPAN_LENGTH
            if used + length > len(new_text):
                return wanted[index], used
            if not held[target]:
                start = span >> SPAN_BITS
                if length <= _USUAL <= min(len(text) - start, len(new_text) - used):
                    _copy_usual(text, start, new_text, used)
                else:
                    copy_bytes(text, start, new_text, used, length)
                held[target] = used << SPAN_BITS | length
                used += length
    return count, used
