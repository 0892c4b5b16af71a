"""Keys come from adversaries: these forms of them stay text wherever they are shown."""

from __future__ import annotations

import unicodedata
from datetime import date

_QUOTED = 60  # Characters of a value that a message repeats.
_LIKE_OTHER_LABELS = ("'", '"', "b'", 'b"', "<fingerprint")


def printable(text: str) -> str:
    """`text` with control, invisible and direction-changing characters written as escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quote(value: object) -> str:
    """A short, printable form of a value from a file, for messages."""
    shown = repr(value[: _QUOTED + 1] if isinstance(value, str | bytes) else value)
    return shown if len(shown) <= _QUOTED else shown[:_QUOTED] + "..."


def as_text(key: object) -> str:
    """A key as people write it: times in ISO 8601, and text in quotes only inside a tuple."""
    if isinstance(key, tuple):
        parts = [ascii(part) if _is_odd_text(part) else _part(part) for part in key]
        return f"({', '.join(parts)}{',' * (len(key) == 1)})"
    return key.isoformat() if isinstance(key, date) else str(key)


def label(key: object) -> str:
    """A key for people to read: as typed, or in quotes with escapes where that would mislead."""
    if not isinstance(key, str):
        return as_text(key)
    if _is_odd_text(key):
        return ascii(key)
    plain = key and key.isprintable() and not key.startswith(_LIKE_OTHER_LABELS)
    return key if plain else repr(key)


def _part(key: object) -> str:
    return repr(key) if isinstance(key, str) else as_text(key)


def _is_odd_text(key: object) -> bool:
    """Whether it has accents as separate characters, and so looks just like another key."""
    return isinstance(key, str) and not unicodedata.is_normalized("NFC", key)
