"""Canonical keys: two keys have the same kind and bytes exactly when a dict finds them equal."""

from __future__ import annotations

import numbers
import reprlib
import struct
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface
from typing import Any, TypeAlias
from uuid import UUID

import numpy as np

MAX_KEY_BYTES = 8192  # The longest URL that common web servers accept.
MAX_NESTING = 8

# The kinds of key, as stored. Zero is left free, so that no encoded key is all zeros, and so are
# bits 3, 4 and 7, for the flags that share a byte with the kind (see fixed_width.py).
INT, TEXT, BYTES, FLOAT, TUPLE, IPV4, IPV6 = range(1, 8)
IDENTIFIER, DECIMAL, DATE, NAIVE_TIME, AWARE_TIME = range(32, 37)

PART_HEADER = np.dtype([("kind", "u1"), ("length", "<u2")])  # Before each part of a tuple.
_PART = struct.Struct("<BH")
_EPOCH, _DAY, _MICROSECOND = datetime(1970, 1, 1), timedelta(days=1), timedelta(microseconds=1)
_FIRST_TIME, _LAST_TIME = ((time - _EPOCH) // _MICROSECOND for time in (datetime.min, datetime.max))
_MOST_DIGITS = 3 * MAX_KEY_BYTES  # A number with more is surely too long.


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """Stands in a report for a key longer than ``key_bytes`` whose original was not kept.

    A sketch holds only a keyed hash of such a key. To learn which key it is, compare it with
    `beam_robust.fingerprint` of the keys that you suspect.

    Attributes:
        hex: 32 hexadecimal digits, which depend on the key and the secret.

    >>> import beam_robust as br
    >>> reported = br.Fingerprint("120a1571ef205c6443590ef54b2fc529")
    >>> suspects = ["/index.html", "/account/reset-password", "/account/change-address"]
    >>> [key for key in suspects if br.fingerprint(key, secret=b"example") == reported]
    ['/account/reset-password']
    """

    hex: str

    def __str__(self) -> str:
        return f"<fingerprint {self.hex}>"


Key: TypeAlias = (
    int | float | Decimal | str | bytes | IPv4Address | IPv6Address | UUID | date | datetime
    | tuple[Any, ...] | Fingerprint
)  # fmt: skip


def encode_key(key: object, depth: int = 0) -> tuple[int, bytes]:
    """The kind of a key, and its bytes, called its payload. Raises for what cannot be a key."""
    if isinstance(key, str):
        kind, payload = TEXT, str.encode(key, "utf-8", "surrogatepass")
    elif type(key) is int:
        kind, payload = INT, _zigzag(key)
    elif isinstance(key, bytes):
        kind, payload = BYTES, bytes(key)
    elif isinstance(key, tuple):
        kind, payload = TUPLE, _encode_tuple(key, depth)
    elif _is_row(key):
        kind, payload = TUPLE, _encode_tuple(tuple(vars(key).values()), depth)
    else:
        kind, payload = _encode_other(key)
    if len(payload) > MAX_KEY_BYTES:
        raise too_long(key)
    return kind, payload


def decode_key(kind: int, payload: bytes) -> Key:
    """The inverse of `encode_key`."""
    return _DECODERS[kind](payload)


def encode_times(times: np.ndarray) -> tuple[int, np.ndarray] | None:
    """The kind and the payloads of datetime64 values, or None if one equals no Python value.

    As in NumPy's own `item`, a unit of a day or more makes a date.
    """
    is_date = np.datetime_data(times.dtype)[0] in ("Y", "M", "W", "D")
    converted = times.astype("M8[D]" if is_date else "M8[us]")
    ticks, micros = converted.view(np.int64), _DAY // _MICROSECOND if is_date else 1
    if not _FIRST_TIME <= int(ticks.min()) * micros <= int(ticks.max()) * micros <= _LAST_TIME:
        return None
    if (converted.astype(times.dtype) != times).any():
        return None
    return (DATE, ticks.astype("<i4")) if is_date else (NAIVE_TIME, ticks.astype("<i8"))


def show(value: object) -> str:
    """A short, printable form of a user's value, for error messages."""
    if isinstance(value, np.datetime64 | np.timedelta64 | date | timedelta):
        return str(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 256:
        return f"<an integer of {value.bit_length():,} bits>"
    return reprlib.repr(value)


def too_long(key: object) -> ValueError:
    return ValueError(
        f"key {show(key)} is longer than the limit of {MAX_KEY_BYTES:,} bytes; shorten or hash it"
    )


def refuse_duration(value: object, role: str) -> None:
    """NumPy calls a duration an integer, but which integer depends on its unit."""
    if isinstance(value, timedelta | np.timedelta64):
        raise TypeError(
            f"{role} {show(value)} is a duration ({type(value).__name__}); "
            "convert it to a whole number of one unit, such as seconds"
        )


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


def _is_row(key: object) -> bool:
    """Whether it is a ``beam.Row``, which Beam turns into a tuple whenever it encodes one."""
    return type(key).__name__ == "Row" and type(key).__module__ == "apache_beam.pvalue"


def _encode_other(key: object) -> tuple[int, bytes]:
    # An interface is a subclass of an address, but equals none.
    if isinstance(key, IPv4Address) and not isinstance(key, IPv4Interface):
        return IPV4, key.packed
    if isinstance(key, IPv6Address) and not isinstance(key, IPv6Interface):
        return IPV6, key.packed + (key.scope_id or "").encode("utf-8", "surrogatepass")
    if isinstance(key, UUID):
        return IDENTIFIER, key.bytes
    if isinstance(key, date | np.datetime64):
        return _encode_time(key)
    refuse_duration(key, "key")
    if isinstance(key, numbers.Real | Decimal | np.bool_):
        return _encode_number(key)
    if key is None:
        raise ValueError("key None cannot be counted; drop the update or give it a key")
    raise TypeError(
        f"key {show(key)} is a {type(key).__name__}; use a number, str, bytes, "
        "an IP address, a UUID, a date, a datetime or a tuple of those"
    )


def _encode_time(key: date | np.datetime64) -> tuple[int, bytes]:
    """Days or microseconds since 1970. A time with a zone stands for its instant."""
    if key != key:
        raise _unequal_to_itself(key)
    if isinstance(key, np.datetime64):
        if encoded := encode_times(np.array([key])):
            return encoded[0], encoded[1].tobytes()
    elif not isinstance(key, datetime):
        return DATE, struct.pack("<i", key.toordinal() - _EPOCH.toordinal())
    elif not getattr(key, "nanosecond", 0) and 1 <= key.year <= 9999:  # Of a pandas Timestamp.
        offset, clock = key.utcoffset(), datetime.combine(key.date(), key.time())
        micros = (clock - _EPOCH - (offset or timedelta())) // _MICROSECOND
        if _FIRST_TIME <= micros <= _LAST_TIME:
            return NAIVE_TIME if offset is None else AWARE_TIME, struct.pack("<q", micros)
    raise ValueError(
        f"key {show(key)} is not a whole microsecond of the years 1 to 9999; "
        "round it, or convert it to an integer"
    )


def _encode_number(key: Any) -> tuple[int, bytes]:
    """As the first of int, float and Decimal that equals it."""
    if isinstance(key, Decimal) and key.is_finite() and key and key.adjusted() > _MOST_DIGITS:
        raise too_long(key)
    try:
        whole = int(key)
    except ValueError:
        raise _unequal_to_itself(key) from None
    except OverflowError:
        return FLOAT, struct.pack("<d", float(key))
    if whole == key:
        return INT, _zigzag(whole)
    if abs(whole) < 2**53 and float(key) == key:
        return FLOAT, struct.pack("<d", float(key))
    if isinstance(key, Decimal):
        return DECIMAL, _encode_decimal(key)
    if isinstance(key, numbers.Rational):
        numerator, denominator = int(key.numerator), int(key.denominator)
        places = denominator.bit_length()  # Enough, if its only factors are 2 and 5.
        if max(places, numerator.bit_length()) > 4 * _MOST_DIGITS:
            raise too_long(key)
        scaled, rest = divmod(numerator * 10**places, denominator)
        if not rest:
            return DECIMAL, _encode_decimal(_scaled(scaled, places))
    raise ValueError(f"key {show(key)} equals no int, float or Decimal; convert it to str")


def _encode_decimal(key: Decimal) -> bytes:
    """The number of decimal places, then the digits, without zeros at their end.

    Decimal's own arithmetic is avoided, since it rounds as the caller's context says.
    """
    sign, digits, exponent = key.as_tuple()
    significant = tuple(bytes(digits).rstrip(b"\0"))
    places = len(significant) - len(digits) - int(exponent)
    if max(places, len(significant)) > _MOST_DIGITS:
        raise too_long(key)
    return struct.pack("<H", places) + _zigzag(int(Decimal((sign, significant, 0))))


def _scaled(whole: int, places: int) -> Decimal:
    sign, digits, _ = Decimal(whole).as_tuple()
    return Decimal((sign, digits, -places))


def _zigzag(whole: int) -> bytes:
    """Zigzag coding keeps the high bytes of small negative numbers zero."""
    zigzag = 2 * whole if whole >= 0 else 2 * ~whole + 1
    return zigzag.to_bytes((zigzag.bit_length() + 7) // 8, "little")


def _unequal_to_itself(key: object) -> ValueError:
    return ValueError(
        f"key {show(key)} is not equal to itself, so it cannot be counted; drop the update"
    )


def _decode_integer(payload: bytes) -> int:
    magnitude, negative = divmod(int.from_bytes(payload, "little"), 2)
    return ~magnitude if negative else magnitude


def _decode_text(payload: bytes) -> str:
    return payload.decode("utf-8", "surrogatepass")


def _decode_tuple(payload: bytes) -> tuple[Key, ...]:
    parts = []
    while payload:
        kind, size = _PART.unpack_from(payload)
        parts.append(decode_key(kind, payload[_PART.size : _PART.size + size]))
        payload = payload[_PART.size + size :]
    return tuple(parts)


def _decode_ipv6(payload: bytes) -> IPv6Address:
    address, scope = IPv6Address(payload[:16]), _decode_text(payload[16:])
    return IPv6Address(f"{address}%{scope}") if scope else address


def _decode_time(payload: bytes, unit: timedelta = _MICROSECOND) -> datetime:
    return _EPOCH + unit * int.from_bytes(payload, "little", signed=True)


_DECODERS: dict[int, Callable[[bytes], Key]] = {
    INT: _decode_integer,
    TEXT: _decode_text,
    BYTES: bytes,
    FLOAT: lambda payload: struct.unpack("<d", payload)[0],
    TUPLE: _decode_tuple,
    IPV4: IPv4Address,
    IPV6: _decode_ipv6,
    IDENTIFIER: lambda payload: UUID(bytes=payload),
    DECIMAL: lambda payload: _scaled(
        _decode_integer(payload[2:]), int.from_bytes(payload[:2], "little")
    ),
    DATE: lambda payload: _decode_time(payload, _DAY).date(),
    NAIVE_TIME: _decode_time,
    AWARE_TIME: lambda payload: _decode_time(payload).replace(tzinfo=UTC),
}
