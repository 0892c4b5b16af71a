"""The kernels that find the fields in the lines of an access log."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from beam_robust.kernels import Ints, Octets, inline, kernel, u64

_FIELDS = [
    *("client", "ident", "user", "time", "request", "method", "path"),
    *("status", "bytes", "referrer", "agent", "forwarded"),
]
_CLIENT, _IDENT, _USER, _TIME, _REQUEST, _METHOD, _PATH, _STATUS, _BYTES, _REFERRER = range(10)
_SPACE, _QUOTE, _BACKSLASH, _DASH, _DOT, _COLON, _OPEN, _CLOSE, _ZERO, _NINE = b' "\\-.:[]09'
_NO_IDENT = tuple(b" - ")
_PROTOCOL = tuple(b"HTTP/")
_FILE_TITLE = tuple(b"==> ")  # What `tail` prints above each of several files.

# What a line turns out to be. From COMMON on, each has one more quoted field after the bytes.
NO_ROW, _NO_LOG, _CUT_OFF, COMMON, _REFERRED, _COMBINED, _FORWARDED = range(7)
NEEDED = {"referrer": _COMBINED, "agent": _COMBINED, "forwarded": _FORWARDED}
FAULTS = {
    _NO_LOG: "this is not a line of an access log in a known format; describe it with --pattern",
    _CUT_OFF: "the line is cut off, or has other fields; describe those with --pattern",
    COMMON: "the line has no referrer and agent, as in the common log format",
    _REFERRED: "the line has no agent",
    _COMBINED: "the line has no forwarded address after the agent",
}


def scan(data: Octets) -> tuple[np.ndarray, Octets]:
    """For each line, the start and the end of each field, and what the line is."""
    ends = np.flatnonzero(data == ord("\n"))
    if len(data) and data[-1] != ord("\n"):
        ends = np.append(ends, len(data))
    # Pages that are never written take no memory, however many lines are empty.
    spans = np.empty((len(ends), 2 * len(_FIELDS)), np.int32)
    states = np.empty(len(ends), np.uint8)
    _scan(data, ends, spans, states)
    return spans, states


def column(data: Octets, spans: np.ndarray, rows: Ints, name: str) -> pa.Array:
    """A field of some lines. An empty one is ``-``, and ``-`` bytes are 0."""
    field = _FIELDS.index(name)
    buffers = [None, *map(pa.py_buffer, _gather(data, spans, rows, field))]
    return pa.Array.from_buffers(pa.binary(), len(rows), buffers)


@kernel
def _gather(data: Octets, spans: np.ndarray, rows: Ints, field: int) -> tuple[np.ndarray, Octets]:
    offsets = np.zeros(len(rows) + 1, np.int32)
    for index, row in enumerate(rows):
        size = max(spans[row, 2 * field + 1] - spans[row, 2 * field], 1)
        offsets[index + 1] = offsets[index] + size
    text = np.empty(offsets[-1], np.uint8)
    for index, row in enumerate(rows):
        start, end, place = spans[row, 2 * field], spans[row, 2 * field + 1], offsets[index]
        if start >= end or (field == _BYTES and data[start] == _DASH):
            text[place] = _ZERO if field == _BYTES else _DASH
        else:
            for at in range(end - start):
                text[u64(place + at)] = data[u64(start + at)]
    return offsets, text


@kernel
def _scan(data: Octets, ends: Ints, spans: np.ndarray, states: Octets) -> None:
    for row in range(len(ends)):
        start, end = ends[row - 1] + 1 if row else 0, ends[row]
        states[row] = _scan_line(data, start, end, spans, row)


@inline
def _scan_line(data: Octets, start: int, end: int, spans: np.ndarray, row: int) -> int:
    while start < end and data[start] <= _SPACE:
        start += 1
    while start < end and data[end - 1] <= _SPACE:
        end -= 1
    if start == end or _begins(data, start, end, _FILE_TITLE):
        return NO_ROW
    request = _scan_head(data, start, end, spans, row)
    if request < 0:
        return _NO_LOG
    rest = _scan_request(data, request, end, spans, row)
    return _CUT_OFF if rest < 0 else _scan_headers(data, rest, end, spans, row)


@inline
def _scan_head(data: Octets, start: int, end: int, spans: np.ndarray, row: int) -> int:
    """Reads up to the time. Returns where the request starts, or -1."""
    # A user's name may hold spaces and a time of its own, but no quote without a backslash.
    quote = _find(data, start + 2, end, _QUOTE)
    while quote < end and not _follows_a_time(data, quote):
        quote = _find(data, quote + 1, end, _QUOTE)
    bracket = _find_last(data, start, min(quote, end), _OPEN)
    if quote >= end or bracket < start:
        return -1
    gap = _find(data, start, bracket, _SPACE)
    while gap < bracket and not _begins(data, gap, bracket - 1, _NO_IDENT):
        gap = _find(data, gap + 1, bracket, _SPACE)
    if gap < bracket:
        user = gap + 3
        # In "web - 192.0.2.7 - -", the address is no part of a user's name.
        is_word = gap > start + 1 and not _is_like_an_address(data, start, gap)
        if is_word and _find(data, user, bracket, _SPACE) < bracket - 1:
            return -1
    else:
        user = _find_last(data, start, bracket - 1, _SPACE) + 1
        gap = _find_last(data, start, user - 1, _SPACE)
        if gap < start or _is_like_an_address(data, gap, user):
            return -1
    _set(spans, row, _CLIENT, start, gap)
    _set(spans, row, _IDENT, gap + 1, user - 1)
    _set(spans, row, _USER, user, bracket - 1)
    _set(spans, row, _TIME, bracket + 1, quote - 2)
    return quote + 1


@inline
def _scan_request(data: Octets, start: int, end: int, spans: np.ndarray, row: int) -> int:
    """Reads the request, the status and the bytes. Returns where they end, or -1."""
    quote = _closing_quote(data, start, end)
    size = quote + 6
    if quote < 0 or size >= end:
        return -1
    rest = size + 1 if data[size] == _DASH else _digits(data, size, end)
    has_status = _digits(data, quote + 2, end) == size - 1 and data[size - 1] == _SPACE
    if not (has_status and rest > size and (rest == end or data[rest] == _SPACE)):
        return -1
    gap = _find(data, start, quote, _SPACE)
    last_gap = max(_find_last(data, gap, quote, _SPACE), gap)
    has_protocol = _begins(data, last_gap + 1, quote, _PROTOCOL)
    _set(spans, row, _REQUEST, start, quote)
    _set(spans, row, _METHOD, start, gap)
    _set(spans, row, _PATH, gap + 1, last_gap if has_protocol else quote)
    _set(spans, row, _STATUS, quote + 2, size - 1)
    _set(spans, row, _BYTES, size, rest)
    return rest


@inline
def _scan_headers(data: Octets, at: int, end: int, spans: np.ndarray, row: int) -> int:
    """Reads up to three quoted fields, and ignores what follows. Returns the line's state."""
    for count in range(3):
        if at + 1 >= end or data[at + 1] != _QUOTE:
            return COMMON + count
        quote = _closing_quote(data, at + 2, end)
        if quote < 0:
            return _CUT_OFF
        _set(spans, row, _REFERRER + count, at + 2, quote)
        at = quote + 1
    return _FORWARDED


@inline
def _closing_quote(data: Octets, at: int, end: int) -> int:
    """The first quote that ends the line, or is unescaped and before a space; or else -1."""
    while at < end:
        code = data[u64(at)]
        if code == _QUOTE:
            if at + 1 == end or data[at + 1] == _SPACE:
                return at
            if _follows_a_time(data, at):  # Another line was written on from here.
                return -1
        elif code == _BACKSLASH and at + 2 < end:
            at += 1
        at += 1
    return -1


@inline
def _follows_a_time(data: Octets, quote: int) -> bool:
    return data[quote - 1] == _SPACE and data[quote - 2] == _CLOSE


@inline
def _find(data: Octets, at: int, end: int, code: int) -> int:
    while at < end and data[u64(at)] != code:
        at += 1
    return at


@inline
def _find_last(data: Octets, start: int, at: int, code: int) -> int:
    """The last place of `code` before `at`, or one before `start`."""
    at -= 1
    while at >= start and data[u64(at)] != code:
        at -= 1
    return at


@inline
def _is_like_an_address(data: Octets, start: int, end: int) -> bool:
    return _find(data, start, end, _DOT) < end or _find(data, start, end, _COLON) < end


@inline
def _digits(data: Octets, at: int, end: int) -> int:
    """Where a run of digits ends."""
    while at < end and _ZERO <= data[u64(at)] <= _NINE:
        at += 1
    return at


@inline
def _begins(data: Octets, at: int, end: int, word: tuple[int, ...]) -> bool:
    for code in word:
        if at >= end or data[at] != code:
            return False
        at += 1
    return True


@inline
def _set(spans: np.ndarray, row: int, field: int, start: int, end: int) -> None:
    spans[row, 2 * field], spans[row, 2 * field + 1] = start, end
