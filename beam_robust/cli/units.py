"""Durations, sizes and counts as people type them."""

from __future__ import annotations

import re
from argparse import ArgumentTypeError
from fractions import Fraction

_MILLISECONDS = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000, "w": 604_800_000}
_BYTES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_NUMBER = r"\d{1,15}(?:\.\d{1,9})?"
_THOUSANDS = re.compile(r",(?=\d{3}(?!\d))")  # As in our own messages.
_MOST_MILLISECONDS = 10_000 * 365 * _MILLISECONDS["d"]  # No file's times are further apart.


def duration(text: str) -> float:
    """Seconds, from ``90``, ``90s``, ``1.5h`` or ``1h30m``."""
    spelled = text + "s" if re.fullmatch(_NUMBER, text) else text.replace("min", "m")
    part = rf"({_NUMBER}) ?(ms|[smhdw]) ?"
    if re.fullmatch(f"(?:{part})+", spelled):
        total = sum(Fraction(n) * _MILLISECONDS[unit] for n, unit in re.findall(part, spelled))
        if 0 < total <= _MOST_MILLISECONDS and total.denominator == 1:
            return float(total / 1000)
    raise ArgumentTypeError(
        f"{text!r} is not a duration from 1ms to 10,000 years; write it like 30s, 5m, 1h or 7d"
    )


def size(text: str) -> int:
    """Bytes, from ``80MB`` or ``1GiB``."""
    if match := re.fullmatch(rf"({_NUMBER}) ?([kmg]i?|)b?", _THOUSANDS.sub("", text.lower())):
        return int(Fraction(match[1]) * _BYTES[match[2]])
    raise ArgumentTypeError(f"{text!r} is not a size; write it like 80MB or 1GiB")


def fraction(text: str) -> float:
    """From ``0.01`` or ``1%``."""
    try:
        return float(text[:-1] + "e-2" if text.endswith("%") else text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a fraction; write it like 0.01 or 1%") from None


def universe(text: str) -> int | str:
    """From ``ipv4``, ``65536`` or ``2^32``."""
    if text.lower() == "ipv4":
        return "ipv4"
    if match := re.fullmatch(r"(\d{1,20})(?:(?:\^|\*\*)(\d{1,2}))?", text):
        return int(int(match[1]) ** int(match[2] or 1))
    raise ArgumentTypeError(f"{text!r} is not a universe; write it like 65536, 2^32 or ipv4")


def address(text: str) -> tuple[str, int]:
    """A host and a port, from ``9100``, ``0.0.0.0:9100`` or ``[::1]:9100``. Default: loopback."""
    match = re.fullmatch(r"(?:(?:\[([\w:.%]+)\]|([\w.-]*)):)?([0-9]{1,5})", text)
    if not match or int(match[3]) > 65535:
        raise ArgumentTypeError(f"{text!r} is not a port; write it like 9100 or 0.0.0.0:9100")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def numbers(text: str) -> list[int]:
    """From ``16,24`` or ``/16,/24``."""
    if not re.fullmatch(r"/?\d{1,9}(, ?/?\d{1,9})*", text):
        raise ArgumentTypeError(f"{text!r} is not a list of numbers; write it like 16,24")
    return list(map(int, re.findall(r"\d+", text)))
