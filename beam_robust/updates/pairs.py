"""Pairs of a key and an item. A pair is a tuple key whose last part is the item."""

from __future__ import annotations

from typing import Any

import numpy as np

from beam_robust.kernels import Ints, Octets, Words, copy_bytes, kernel, u64
from beam_robust.updates.batch import Batch
from beam_robust.updates.columns import Column, as_column, without_arrow
from beam_robust.updates.fixed_width import (
    FULL,
    KIND,
    LONG,
    SPAN_BITS,
    SPAN_LENGTH,
    encode_payloads,
    fingerprint_long_keys,
    read_only,
)
from beam_robust.updates.keys import TUPLE, show

_HEADER = 3  # Before each part of a tuple: its kind, and its length in two bytes.


class Pairs:
    """The keys that a question about distinct items takes."""

    def check(self, key: Any) -> None:
        if not isinstance(key, tuple):
            raise ValueError(f"{show(key)} is no pair of a key and an item; name the item too")

    def admit(self, batch: Batch) -> Batch:
        if len(others := (batch.encoded[:, 0] & u64(KIND) != TUPLE).nonzero()[0]):
            self.check(batch.take(others[:1]).keys()[0])
        return batch


def paired(keys: Any, items: Any) -> Column:
    """Two of a user's columns as one column of pairs."""
    columns = as_column(keys, "keys"), as_column(items, "items")
    if len(columns[0]) != len(columns[1]):
        raise ValueError(
            f"keys and items differ in length: {len(columns[0]):,} keys, {len(columns[1]):,} items"
        )
    if any(
        isinstance(c, list) or (isinstance(c, np.ndarray) and c.dtype.kind not in "iu")
        for c in columns
    ):
        return list(zip(*map(without_arrow, columns), strict=True))
    import pyarrow as pa

    return pa.StructArray.from_arrays(columns, ["key", "item"])


def keys_of(pairs: Batch, fingerprint_seed: Words) -> Batch:
    """Each pair's key, with a delta of 1. Several parts before the item make a tuple."""
    count, octets = len(pairs), np.ascontiguousarray(pairs.encoded).view(np.uint8)
    spans = np.zeros(count, np.int64) if pairs.spans is None else np.ascontiguousarray(pairs.spans)
    if ((octets[:, 0] & LONG != 0) & (spans == 0)).any():
        raise ValueError("a long pair has lost its original, so its key cannot be told")
    kinds, offsets = np.empty(count, np.uint8), np.zeros(count + 1, np.int64)
    data = np.empty(octets.size + (spans & SPAN_LENGTH).sum(), np.uint8)
    _cut_items(read_only(octets.ravel()), spans, read_only(pairs.text), kinds, offsets, data)
    encoded, spans = np.empty((count, pairs.words), np.uint64), np.empty(count, np.int64)
    encode_payloads(kinds, offsets, data, encoded, spans)
    fingerprint_long_keys(spans, data, fingerprint_seed, encoded)
    return Batch(encoded, np.ones(count, np.int64), spans if spans.any() else None, data)


@kernel
def _cut_items(
    encoded: Octets, spans: Ints, text: Octets, kinds: Octets, offsets: Ints, data: Octets
) -> None:
    """Write the kind and the payload of each pair's key."""
    for row in range(len(spans)):
        size = len(encoded) // len(spans)
        source, start, end = encoded, row * size + 1, (row + 1) * size
        if spans[row]:
            source, start = text, spans[row] >> SPAN_BITS
            end = start + (spans[row] & SPAN_LENGTH)
        elif not encoded[start - 1] & FULL:  # The payload is closed by a 1 and padded with zeros.
            end -= 1
            while end > start and not encoded[end]:
                end -= 1
        last, at, parts = start, start, 0
        while at + _HEADER <= end:
            last, parts = at, parts + 1
            at += _HEADER + source[at + 1] + 256 * source[at + 2]
        kinds[row] = source[start] if parts == 2 else TUPLE
        start += _HEADER * (parts == 2)
        copy_bytes(source, start, data, offsets[row], last - start)
        offsets[row + 1] = offsets[row] + last - start
