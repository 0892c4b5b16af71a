"""What `encode_key` does for one key, for a whole column at once.

Each shortcut here takes only columns in which every key is good. Any other column goes key by key
through `encode_key`, which so remains the one definition of a key and of its errors.
"""

from __future__ import annotations

from contextlib import suppress
from operator import countOf
from typing import Any, NamedTuple

import numpy as np

from beam_robust.kernels import Ints, Octets
from beam_robust.updates.columns import (
    Column,
    holds_numbers,
    is_arrow,
    numpy_times,
    pa,
    python_values,
    without_arrow,
)
from beam_robust.updates.keys import (
    AWARE_TIME,
    BYTES,
    FLOAT,
    IDENTIFIER,
    INT,
    MAX_KEY_BYTES,
    MAX_NESTING,
    PART_HEADER,
    TEXT,
    TUPLE,
    encode_key,
    encode_times,
)
from beam_robust.updates.lists import integers_of, texts_of

_FEW = 64  # So many keys are done sooner one by one than with a dozen calls of NumPy and Arrow.
_BYTE_LIMITS = np.array([256**size for size in range(8)], np.uint64)
_STRINGS = {
    "string": (TEXT, np.int32),
    "binary": (BYTES, np.int32),
    "large_string": (TEXT, np.int64),
    "large_binary": (BYTES, np.int64),
}


class Payloads(NamedTuple):
    """Key i has the bytes ``data[offsets[i] : offsets[i + 1]]``."""

    kinds: Octets  # One for each key, or one for all.
    offsets: np.ndarray  # Of 32 or 64 bits.
    data: Octets

    def as_arrow(self) -> pa.Array:
        offsets = self.offsets.astype(np.int64, copy=False)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.large_binary(), len(self.offsets) - 1, buffers)


def packed(keys: Column) -> Column:
    """The keys in the form that is quickest to encode: an int64 array for all that fit one."""
    if isinstance(keys, list):
        if (integers := integers_of(keys)) is not None:
            return integers
        if _all_of_type(keys, bytes):
            return pa.array(keys, pa.large_binary())
        if _all_of_type(keys, float):
            keys = np.array(keys)
    elif is_arrow(keys) and holds_numbers(keys):
        keys = without_arrow(keys)
    if isinstance(keys, np.ndarray) and _all_int64(keys):
        return np.ascontiguousarray(keys, np.int64)
    return keys


def payloads_of(keys: Column, depth: int = 0) -> Payloads:
    """For a `packed` column. The caller checks that no payload is longer than `MAX_KEY_BYTES`."""
    if len(keys) and (payloads := _all_at_once(keys, depth)):
        return payloads
    return _one_by_one(python_values(keys) if is_arrow(keys) else keys, depth)


def _one_by_one(keys: Any, depth: int) -> Payloads:
    pairs = [encode_key(key, depth) for key in keys]
    data = np.frombuffer(b"".join([payload for _, payload in pairs]), np.uint8)
    offsets = _offsets([len(payload) for _, payload in pairs])
    return Payloads(np.array([kind for kind, _ in pairs], np.uint8), offsets, data)


def _all_at_once(keys: Column, depth: int) -> Payloads | None:
    if isinstance(keys, list):
        if texts := texts_of(keys, MAX_KEY_BYTES):
            return Payloads(_all(TEXT), *texts)
        if not _all_of_type(keys, tuple) or len(set(map(len, keys))) > 1:
            return None
        return _tuples([[key[n] for key in keys] for n in range(len(keys[0]))], depth)
    if isinstance(keys, np.ndarray):
        if keys.dtype.kind == "M":
            return _times(keys)
        return _numbers(keys) if keys.dtype in (np.int64, np.float32, np.float64) else None
    if keys.null_count:
        return None
    kind = keys.type
    if str(kind) in _STRINGS:
        return _strings(keys)
    if pa.types.is_struct(kind):
        return _tuples(keys.flatten(), depth)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _times(numpy_times(keys), aware=bool(getattr(kind, "tz", None)))
    if pa.types.is_fixed_size_binary(kind):
        return _strings(keys.cast(pa.large_binary()))
    if getattr(kind, "extension_name", None) == "arrow.uuid":
        return _strings(keys.storage.cast(pa.large_binary()))._replace(kinds=_all(IDENTIFIER))
    if pa.types.is_decimal(kind):
        with suppress(pa.ArrowNotImplementedError):
            return _each_value_once(keys.dictionary_encode(), depth)
    return None


def _strings(keys: pa.Array) -> Payloads:
    kind, offset_type = _STRINGS[str(keys.type)]
    _, offset_buffer, buffer = keys.buffers()
    offsets = np.frombuffer(offset_buffer, offset_type, len(keys) + keys.offset + 1)[keys.offset :]
    data = np.frombuffer(buffer or b"", np.uint8)
    if kind == TEXT:
        _check_text(offsets, data)
    return Payloads(_all(kind), np.require(offsets, None, "A"), data)


def _check_text(offsets: np.ndarray, data: Octets) -> None:
    """Parquet files can hold broken UTF-8. Arrow checks one long string faster than many short."""
    text = data[offsets[0] : offsets[-1]]
    if not len(text) or text.max() < 0x80:
        return
    with suppress(pa.ArrowInvalid):
        Payloads(_all(TEXT), _offsets([len(text)]), text).as_arrow().cast(pa.large_string())
        first_bytes = data.take(offsets[: offsets.searchsorted(offsets[-1])])
        if first_bytes.view(np.int8).min() >= -0x40:  # No key begins within a character.
            return
    raise ValueError("a key is not valid text, since it is not UTF-8; pass such keys as binary")


def _numbers(keys: np.ndarray) -> Payloads | None:
    """An integer's payload is its zigzag code without high zero bytes; a float's, its 8 bytes."""
    if keys.dtype.kind == "f" and not np.abs(keys).max() < 2**63:
        return None
    whole = keys.astype(np.int64, copy=False)
    words = ((whole << 1) ^ (whole >> 63)).view(np.uint64)
    kinds, lengths = _all(INT), _BYTE_LIMITS.searchsorted(words, "right")
    if keys.dtype.kind == "f":
        fractional = whole != keys
        kinds, lengths[fractional] = np.where(fractional, FLOAT, INT).astype(np.uint8), 8
        words[fractional] = keys[fractional].astype(np.float64).view(np.uint64)
    used = np.tri(9, 8, -1, bool).take(lengths, axis=0)
    return Payloads(kinds, _offsets(lengths), words.view(np.uint8)[used.ravel()])


def _times(keys: np.ndarray, aware: bool = False) -> Payloads | None:
    if not (encoded := encode_times(keys)):
        return None
    kind, ticks = encoded
    offsets = np.arange(0, ticks.nbytes + 1, ticks.itemsize, dtype=np.int64)
    return Payloads(_all(AWARE_TIME if aware else kind), offsets, ticks.view(np.uint8))


def _tuples(columns: list[Column], depth: int) -> Payloads | None:
    import pyarrow.compute as pc  # Slow to import, and needed for nothing else here.

    if depth == MAX_NESTING or not columns:
        return None
    pieces = []
    for column in columns:
        part = payloads_of(packed(column), depth + 1)
        lengths = np.diff(part.offsets)
        if not 0 <= lengths.min() <= lengths.max() <= MAX_KEY_BYTES:
            return None
        headers = np.empty(len(lengths), PART_HEADER)
        headers["kind"], headers["length"] = part.kinds, lengths
        offsets = np.arange(0, headers.nbytes + 1, headers.itemsize, dtype=np.int64)
        pieces += [Payloads(part.kinds, offsets, headers.view(np.uint8)), part]
    nothing = pa.scalar(b"", pa.large_binary())
    joined = pc.binary_join_element_wise(*[piece.as_arrow() for piece in pieces], nothing)
    return _strings(joined)._replace(kinds=_all(TUPLE))


def _each_value_once(keys: pa.DictionaryArray, depth: int) -> Payloads:
    values = _one_by_one(keys.dictionary.to_pylist(), depth)
    kinds = values.kinds[keys.indices.to_numpy()]
    return _strings(values.as_arrow().take(keys.indices))._replace(kinds=kinds)


def _all_of_type(keys: list[Any], kind: type) -> bool:
    """Whether the keys are all of exactly this type, and so many that it pays to know."""
    return (
        len(keys) >= _FEW and type(keys[0]) is kind and countOf(map(type, keys), kind) == len(keys)
    )


def _all_int64(keys: np.ndarray) -> bool:
    if keys.dtype.kind in "bi" or not len(keys):
        return True
    if keys.dtype.kind not in "uf":
        return False
    if not -(2**63) <= keys.min().item() <= keys.max().item() < 2**63:
        return False
    return keys.dtype.kind == "u" or bool((keys == np.rint(keys)).all())


def _all(kind: int) -> Octets:
    return np.array([kind], np.uint8)


def _offsets(lengths: Any) -> Ints:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, dtype=np.int64, out=offsets[1:])
    return offsets
