"""Canonical keys: two keys have the same bytes exactly when a dict finds them equal."""

from __future__ import annotations

import math
import numbers
import reprlib
import struct
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

MAX_KEY_BYTES = 8192  # The longest URL that common web servers accept.
MAX_NESTING = 8

# The kind of a key. Zero is left free, so that no encoded key is all zeros.
INT, TEXT, BYTES, FLOAT, TUPLE = range(1, 6)


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """Stands for a key that is longer than ``key_bytes`` and whose original key was not kept.

    ``beam_robust.fingerprint(key, secret=...)`` computes it for a key that you suspect.
    """

    hex: str

    def __str__(self) -> str:
        return f"<fingerprint {self.hex}>"


Key: TypeAlias = int | float | str | bytes | tuple[Any, ...] | Fingerprint


def show(value: object) -> str:
    """A short, printable form of a user's value, for error messages."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 256:
        return f"<an integer of {value.bit_length():,} bits>"
    return reprlib.repr(value)


def encode_key(key: object, depth: int = 0) -> tuple[int, bytes]:
    """The kind and the bytes of a key."""
    if isinstance(key, str):
        kind, payload = TEXT, str.encode(key, "utf-8", "surrogatepass")
    elif isinstance(key, bytes):
        kind, payload = BYTES, bytes(key)
    elif isinstance(key, tuple):
        kind, payload = TUPLE, _encode_tuple(key, depth)
    elif isinstance(key, numbers.Real | Decimal | np.bool_):
        kind, payload = _encode_number(key)
    elif key is None:
        raise ValueError("key None cannot be counted; drop the update or give it a key")
    else:
        raise TypeError(
            f"key {show(key)} is a {type(key).__name__}; "
            "use a number, str, bytes or a tuple of those"
        )
    if len(payload) > MAX_KEY_BYTES:
        raise too_long(key)
    return kind, payload


def decode_key(kind: int, payload: bytes) -> Key:
    """The inverse of `encode_key`."""
    if kind == TEXT:
        return payload.decode("utf-8", "surrogatepass")
    if kind == BYTES:
        return payload
    if kind == INT:
        magnitude, negative = divmod(int.from_bytes(payload, "little"), 2)
        return ~magnitude if negative else magnitude
    if kind == FLOAT:
        return float(struct.unpack("<d", payload)[0])
    parts = []
    while payload:
        kind, size = _PART.unpack_from(payload)
        parts.append(decode_key(kind, payload[_PART.size : _PART.size + size]))
        payload = payload[_PART.size + size :]
    return tuple(parts)


def too_long(key: object) -> ValueError:
    return ValueError(
        f"key {show(key)} is longer than the limit of {MAX_KEY_BYTES:,} bytes; shorten or hash it"
    )


_PART = struct.Struct("<BH")


def _encode_tuple(key: tuple[Any, ...], depth: int) -> bytes:
    if depth == MAX_NESTING:
        raise ValueError(f"a key is nested deeper than the limit of {MAX_NESTING} tuples")
    payload = b""
    for part in key:
        kind, data = encode_key(part, depth + 1)
        payload += _PART.pack(kind, len(data)) + data
        if len(payload) > MAX_KEY_BYTES:
            raise too_long(key)
    return payload


def _encode_number(key: Any) -> tuple[int, bytes]:
    if isinstance(key, Decimal) and key.is_finite() and key.adjusted() > 3 * MAX_KEY_BYTES:
        raise too_long(key)
    try:
        whole = int(key)
    except ValueError:
        raise ValueError(
            f"key {show(key)} is not equal to itself, so it cannot be counted; drop the update"
        ) from None
    except OverflowError:
        return FLOAT, struct.pack("<d", math.copysign(math.inf, key))
    if whole == key:
        # Zigzag coding keeps the high bytes of small negative numbers zero.
        zigzag = 2 * whole if whole >= 0 else 2 * ~whole + 1
        return INT, zigzag.to_bytes((zigzag.bit_length() + 7) // 8, "little")
    if abs(whole) < 2**53 and float(key) == key:
        return FLOAT, struct.pack("<d", float(key))
    raise ValueError(f"key {show(key)} equals no int or float; convert it to str")
