"""Columns of keys and of streams' names, alone or joined into a composite."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_robust.files.reading.cells import Problems, Unskippable, flag, is_text, text_bytes
from beam_robust.files.text import quote

_COMBINING_ACCENT = 0xCC  # In UTF-8, the first byte of U+0300 to U+033F and of nothing else.
_SHORTENED_TO = 200  # Characters, before the digest.


class Keys:
    """Converts one file's keys. With `shorten`, a long key is replaced instead of refused."""

    def __init__(
        self, note: Callable[[str], None], *, empty_is_missing: bool, shorten: bool, as_text: bool
    ) -> None:
        self.kinds: set[str] = set()  # What each column has held, as in "port: numbers".
        self._note = note
        self._empty_is_missing = empty_is_missing
        self._shorten = shorten
        self._as_text = as_text

    def convert(self, parts: list[tuple[str, pa.Array]], longest: int) -> tuple[pa.Array, Problems]:
        """One key, of at most `longest` bytes, from each row of some named columns."""
        columns, problems = [], Problems()
        for name, part in parts:
            if self._as_text and _kind(part.type) in ("numbers", "bytes"):
                part = part.cast(pa.string())
            column, found = self._part(part, name)
            kind = _kind(part.type)
            if len(found) < len(part):  # In a composite, numbers are written as text.
                self.kinds.add(f"{name}: {'text' if parts[1:] and kind == 'numbers' else kind}")
            columns.append(column)
            problems = found | problems
        keys = _join(columns) if columns[1:] else columns[0]
        if pa.types.is_primitive(keys.type):
            return keys, problems
        too_long = pc.binary_length(keys).to_numpy() > longest
        if self._shorten and too_long.any():
            self._note(f"keys above {longest:,} bytes are shown by their start and a digest")
            short = pa.array(
                map(_shortened, keys.filter(pa.array(too_long)).to_pylist()), keys.type
            )
            return pc.replace_with_mask(keys, pa.array(too_long), short), problems
        return keys, flag(keys, too_long, partial(_too_long, longest)) | problems

    def _part(self, column: pa.Array, name: str) -> tuple[pa.Array, Problems]:
        kind = column.type
        if pa.types.is_nested(kind):
            raise Unskippable(f"column {quote(name)} of type {kind} cannot be a key; name another")
        if pa.types.is_boolean(kind):
            return column.cast(pa.int64()), {}
        if pa.types.is_integer(kind):
            return column, {}
        if pa.types.is_floating(kind):
            not_numbers = np.isnan(column.to_numpy())
            return column, flag(column, not_numbers, lambda _: f"column {quote(name)} is NaN")
        if isinstance(kind, pa.BaseExtensionType):  # Such as a UUID.
            return self._part(column.storage, name)
        if pa.types.is_timestamp(kind) or pa.types.is_time(kind):  # Alike in all units and zones.
            if getattr(kind, "tz", None):
                column = column.cast(pa.timestamp(kind.unit, "UTC"))
            zeros = r"(?:(\.\d*[1-9])0*|\.0+)(Z?)$"
            column = pc.replace_substring_regex(column.cast(pa.string()), zeros, r"\1\2")
        elif pa.types.is_temporal(kind) or pa.types.is_decimal(kind):
            column = column.cast(pa.string())
        column = self._trim(column) if is_text(column) else column.cast(pa.binary())
        if not self._empty_is_missing:
            return column, {}
        empty = pc.binary_length(column).to_numpy() == 0
        return column, flag(column, empty, lambda _: f"column {quote(name)} is empty")

    def _trim(self, keys: pa.Array) -> pa.Array:
        codes = text_bytes(keys)
        if codes.view(np.int8).min(initial=127) > ord(" "):  # All ASCII, and no spaces.
            return keys
        if (codes == _COMBINING_ACCENT).any():
            self._note(
                "some keys have accents as separate characters, as macOS stores them; "
                "they are counted apart from the same words with accented letters"
            )
        return pc.utf8_trim_whitespace(keys)


def _kind(kind: pa.DataType) -> str:
    """Types of one kind give one key for one value."""
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        return "times in a zone" if getattr(kind, "tz", None) else "times"
    if pa.types.is_decimal(kind):
        return f"decimals with {kind.scale} places"
    if pa.types.is_duration(kind):
        return f"durations in {kind.unit}"
    if kind in (pa.string(), pa.large_string(), pa.date32()):
        return "text"
    return "numbers" if pa.types.is_primitive(kind) else "bytes"


def _join(parts: list[pa.Array]) -> pa.Array:
    """The parts as a row of CSV, so that different parts never give the same key."""
    kind = pa.binary() if any(part.type == pa.binary() for part in parts) else pa.string()
    comma, mark, nothing = (pa.scalar(text).cast(kind) for text in (",", '"', ""))
    texts = []
    for part in parts:
        text = part if part.type == kind else part.cast(pa.string()).cast(kind)
        codes = text_bytes(text)
        if (codes == ord(",")).any() or (codes == ord('"')).any():
            doubled = pc.replace_substring(text, '"', '""')
            quoted = pc.binary_join_element_wise(mark, doubled, mark, nothing)
            special = pc.or_(pc.match_substring(text, ","), pc.match_substring(text, '"'))
            text = pc.if_else(special, quoted, text)
        texts.append(text)
    return pc.binary_join_element_wise(*texts, comma)


def _shortened(key: str) -> str:
    return f"{key[:_SHORTENED_TO]}... sha256:{hashlib.sha256(key.encode()).hexdigest()}"


def _too_long(longest: int, key: object) -> str:
    return f"key {quote(key)} is longer than the limit of {longest:,} bytes; shorten or hash it"
