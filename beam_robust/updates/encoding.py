"""From lists, NumPy arrays and Arrow arrays to a batch. Every path gives a key the same name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from beam_robust.kernels import Ints, Octets
from beam_robust.updates.batch import NO_TEXT, Batch, read_only
from beam_robust.updates.deltas import check_delta, delta_array
from beam_robust.updates.fixed_width import (
    DEFAULT_KEY_BYTES,
    encode_integers,
    encode_payloads,
    key_words,
)
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import (
    BYTES,
    MAX_KEY_BYTES,
    TEXT,
    Fingerprint,
    Key,
    encode_key,
    show,
    too_long,
)

Column: TypeAlias = list[Any] | np.ndarray | pa.Array


def make_batch(
    keys: Any, deltas: Any, keyring: Keyring, key_bytes: int = DEFAULT_KEY_BYTES
) -> Batch:
    """Check and name all the updates, or raise for a bad one. No deltas means +1 each."""
    if deltas is not None and (isinstance(keys, set | frozenset) or isinstance(deltas, set)):
        raise TypeError("a set has no order, so keys and deltas cannot be paired; pass lists")
    keys = _column(keys, "keys")
    if deltas is None:
        amounts = np.ones(len(keys), np.int64)
    else:
        deltas = _column(deltas, "deltas")
        if len(deltas) != len(keys):
            raise ValueError(
                f"keys and deltas differ in length: {len(keys):,} keys, {len(deltas):,} deltas"
            )
        amounts = delta_array(_without_arrow(deltas), lambda row: _item(keys, row))
    return encode_keys(keys, amounts, key_words(key_bytes), keyring)


def check_update(key: object, delta: object) -> int:
    """Raise what `make_batch` would for this update. Returns the delta as an int."""
    encode_key(key)
    return check_delta(delta, key)


def fingerprint(key: Key, *, secret: bytes | str, key_bytes: int = DEFAULT_KEY_BYTES) -> Key:
    """How a report shows `key` if the original was lost: a `Fingerprint`, or a short key itself."""
    if secret is None:
        raise TypeError("secret must be the bytes that the reports were made with, not None")
    return without_originals(key, Keyring(secret), key_bytes)


def without_originals(key: Key, keyring: Keyring, key_bytes: int) -> Key:
    if isinstance(key, Fingerprint):
        return key
    return make_batch([key], None, keyring, key_bytes).without_originals().keys()[0]


def plain_array(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array with no dictionary and no views, on which Arrow can do everything."""
    if isinstance(column, pa.ChunkedArray):
        chunks = [plain_array(chunk) for chunk in column.chunks or [column.combine_chunks()]]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if pa.types.is_dictionary(column.type):
        return plain_array(column.dictionary).take(column.indices)
    return column.cast(_WITHOUT_VIEWS[column.type]) if column.type in _WITHOUT_VIEWS else column


def _column(values: Any, what: str) -> Column:
    if type(values) is list:
        return values
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return plain_array(values)
    if isinstance(values, np.ma.MaskedArray):
        return list(values.tolist())
    if hasattr(values, "__array__"):
        array = np.asarray(values)
        if array.ndim != 1:
            raise ValueError(f"{what} must have one dimension, not the shape {array.shape}")
        return array.tolist() if array.dtype.kind in "OSUT" else array
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"{what} must be a list or an array, not {show(values)}")
    return list(values)


def _item(column: Column, row: int) -> object:
    return column[row].as_py() if isinstance(column, pa.Array) else column[row]


def _without_arrow(column: Column) -> list[Any] | np.ndarray:
    if not isinstance(column, pa.Array):
        return column
    numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    return column.to_numpy() if numeric and not column.null_count else column.to_pylist()


def encode_keys(keys: Column, deltas: Ints, words: int, keyring: Keyring) -> Batch:
    """`make_batch` for deltas that are checked already."""
    keys = _packed(keys) if isinstance(keys, list) else keys
    if isinstance(keys, pa.Array):
        if (strings := _string_buffers(keys)) is not None:
            return _encode_payloads(keys, deltas, *strings, words, keyring)
        keys = _without_arrow(keys)
    if isinstance(keys, np.ndarray) and _all_int64(keys):
        return Batch(encode_integers(np.ascontiguousarray(keys, np.int64), words), deltas)
    encoded = [encode_key(key) for key in keys]
    kinds = np.array([kind for kind, _ in encoded], np.uint8)
    offsets = np.array([0, *accumulate(len(payload) for _, payload in encoded)], np.int64)
    data = np.frombuffer(b"".join([payload for _, payload in encoded]), np.uint8)
    return _encode_payloads(keys, deltas, kinds, offsets, data, words, keyring)


def _packed(keys: list[Any]) -> Column:
    """A list of one plain type as an array; any other list as it is."""
    types = set(map(type, keys))
    with suppress(OverflowError, UnicodeError):
        if types == {int}:
            return np.fromiter(keys, np.int64, len(keys))
        if types == {str}:
            return pa.array(keys, pa.large_string())
        if types == {bytes}:
            return pa.array(keys, pa.large_binary())
    return keys


def _all_int64(keys: np.ndarray) -> bool:
    if keys.dtype.kind in "bi" or not len(keys):
        return True
    if (
        keys.dtype.kind not in "uf"
        or not -(2**63) <= keys.min().item() <= keys.max().item() < 2**63
    ):
        return False
    return keys.dtype.kind == "u" or bool((keys == np.rint(keys)).all())


_WITHOUT_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
_STRING_TYPES = {
    pa.string(): (TEXT, np.int32),
    pa.binary(): (BYTES, np.int32),
    pa.large_string(): (TEXT, np.int64),
    pa.large_binary(): (BYTES, np.int64),
}


def _string_buffers(keys: pa.Array) -> tuple[Octets, Ints, Octets] | None:
    if keys.null_count or not len(keys):
        return None
    if (layout := _STRING_TYPES.get(keys.type)) is None:
        return None
    kind, offset_type = layout
    try:
        keys.validate(full=True)  # Parquet files can hold broken UTF-8.
    except pa.ArrowInvalid as error:
        raise ValueError(f"a key is not valid text ({error}); pass such keys as binary") from None
    _, offset_buffer, data = keys.buffers()
    offsets = np.frombuffer(offset_buffer, offset_type)[keys.offset : keys.offset + len(keys) + 1]
    text = NO_TEXT if data is None else np.frombuffer(data, np.uint8)
    return np.full(len(keys), kind, np.uint8), offsets.astype(np.int64), text


def _encode_payloads(
    keys: Column, deltas: Ints, kinds: Octets, offsets: Ints, data: Octets,
    words: int, keyring: Keyring,
) -> Batch:  # fmt: skip
    data = read_only(data)
    encoded, spans, longest = encode_payloads(kinds, offsets, data, words, keyring.fingerprint_seed)
    if longest > MAX_KEY_BYTES:
        raise too_long(_item(keys, int(np.diff(offsets).argmax())))
    return Batch(encoded, deltas, spans, data) if longest >= 8 * words else Batch(encoded, deltas)
