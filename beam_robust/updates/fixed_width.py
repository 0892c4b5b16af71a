"""Encoded keys: keys as a fixed number of words, so that kernels can hash, add and recover them.

The first byte is a tag, with the key's kind and two flags. Its top bit is always zero, and the
bit-test sketch relies on that. The key's payload follows, closed by a byte 1 unless it fills the
words (FULL) or is an integer's. A payload that does not fit (LONG) is replaced by 120 bits of
keyed hash, and the original key travels beside the encoded one for as long as it is worth keeping.
"""

from __future__ import annotations

from functools import cache
from struct import Struct
from typing import TypeAlias

import numpy as np

from beam_robust.kernels import (
    Ints,
    Octets,
    Pointer,
    Words,
    flat,
    kernel,
    pointer,
    scratch,
    u64,
    word_at,
)
from beam_robust.updates.keys import INT, Fingerprint, Key, decode_key, encode_key
from beam_robust.updates.lanes import LANES, Value, largest_lane, load_lanes, store_lanes, traced
from beam_robust.updates.siphash import absorb_text, digest, start_hash

Encoded: TypeAlias = tuple[int, ...]  # One key's words, as signed integers.

DEFAULT_KEY_BYTES = 15  # An IPv4 address in dots, and all that two words hold beside the tag.
KIND, FULL, LONG = 0b0110_0111, 0b0000_1000, 0b0001_0000

# A span locates an original key in a buffer: start << SPAN_BITS | length. Zero means none.
SPAN_BITS = 16
SPAN_LENGTH = (1 << SPAN_BITS) - 1

_BLOCK = 256  # Rows whose long keys are hashed together.


def key_words(key_bytes: int) -> int:
    return max(2, key_bytes // 8 + 1)


def key_of(encoded_key: bytes, original: bytes) -> Key:
    tag, payload = encoded_key[0], encoded_key[1:]
    if tag & LONG:
        return decode_key(tag & KIND, original) if original else Fingerprint(encoded_key[:16].hex())
    if tag != INT and not tag & FULL:
        payload = payload.rstrip(b"\0")[:-1]
    return decode_key(tag & KIND, payload)


def read_only(array: np.ndarray) -> np.ndarray:
    """Arrow's buffers are read-only, and Numba would compile each kernel twice for a mixture."""
    view = array.view()
    view.setflags(write=False)
    return view


def encode_one(key: object, words: int, seed: Words) -> Encoded:
    """What `encode_payloads` gives for one key, in a fraction of the time."""
    kind, payload = encode_key(key)
    if (spare := 8 * words - 1 - len(payload)) < 0:
        return _fingerprint(kind, np.frombuffer(payload, np.uint8), seed) + (0,) * (words - 2)
    if kind != INT:
        kind, payload = (kind, payload + b"\1") if spare else (kind | FULL, payload)
    padded, as_words = _layouts(words)
    return as_words.unpack(padded.pack(kind, payload))


@kernel
def _fingerprint(kind: int, payload: Octets, seed: Words) -> tuple[int, int]:
    """What `_encode_long` writes for one key."""
    state, done = start_hash(flat(seed)[0], flat(seed)[1]), 0
    while done <= len(payload):
        state = absorb_text(state, flat(payload), 0, len(payload), done)
        done += 8
    first, second = digest(state)
    return np.int64(first << u64(8) | u64(kind | LONG)), np.int64(second)  # type: ignore[return-value]


@cache
def _layouts(words: int) -> tuple[Struct, Struct]:
    return Struct(f"B{8 * words - 1}s"), Struct(f"{words}q")


def encode_integers(keys: Ints, words: int, encoded: Words | None = None) -> Words:
    """Into `encoded`, if that is given."""
    encoded = np.empty((len(keys), words), np.uint64) if encoded is None else encoded
    _encode_integers(read_only(np.ascontiguousarray(keys, np.int64)), (0,) * words, encoded)
    return encoded


def longest_payload(offsets: np.ndarray, size: int) -> int:
    """The length of the longest key. Raises unless the offsets lie in order within `size` bytes."""
    if (longest := _longest(read_only(offsets))) < 0 or offsets[0] < 0 or offsets[-1] > size:
        raise ValueError("the keys are a malformed Arrow array, with offsets out of order")
    return int(longest)


def encode_payloads(
    kinds: Octets, offsets: np.ndarray, data: Octets, encoded: Words, spans: Ints
) -> None:
    """Write the encoded keys, and the spans of the long keys in `data`.

    `longest_payload` must have passed the offsets. Long keys then need `fingerprint_long_keys`.
    """
    words = encoded.shape[1]
    if len(data) < 8:
        data = np.frombuffer(data.tobytes().ljust(8), np.uint8)
    offsets, data = read_only(offsets), read_only(data)
    _encode_short(kinds, offsets, data, _endings(words), (0,) * words, encoded, spans)


def fingerprint_long_keys(spans: Ints, data: Octets, seed: Words, encoded: Words) -> None:
    """Replace the rows that have a span by their hash."""
    _encode_long(np.ascontiguousarray(spans), read_only(data), seed, encoded)


@cache
def _endings(words: int) -> Words:
    """For each length of a payload: a mask of its bytes, and then the bytes that close it."""
    room = 8 * words - 1
    table = np.zeros((room + 2, 2, 8 * words), np.uint8)
    for length in range(room + 1):
        table[length, 0, 1 : length + 1] = 0xFF
        table[length, 1, (length + 1) % (room + 1)] = 1 if length < room else FULL
    return table.view(np.uint64)


@kernel
def _encode_integers(keys: Ints, width: tuple[int, ...], encoded: Words) -> None:
    """`width` has an item for each word, which makes their number a constant."""
    words, out = len(width), flat(encoded)
    for row in range(len(encoded)):
        key = flat(keys)[row]
        zigzag = u64((key << 1) ^ (key >> 63))
        out[row * words] = u64(INT) | (zigzag << u64(8))
        out[row * words + 1] = zigzag >> u64(56)
        for word in range(2, words):
            out[row * words + word] = 0


@kernel
def _longest(offsets: np.ndarray) -> int:
    """Negative if the offsets are out of order."""
    ends, longest, signs = flat(offsets), 0, 0
    for row in range(len(offsets) - 1):
        length = ends[row + 1] - ends[row]
        longest, signs = max(longest, length), signs | length | ends[row + 1]
    return longest if signs >= 0 else -1


@kernel
def _encode_short(
    kinds: Octets, offsets: np.ndarray, data: Octets, endings: Words, width: tuple[int, ...],
    encoded: Words, spans: Ints,
) -> None:  # fmt: skip
    """Encode every key as if it were short, without a branch that its length would mispredict."""
    words, out, size, ends = len(width), flat(encoded), len(data), flat(offsets)
    room, kind_step = 8 * words - 1, len(kinds) > 1
    for row in range(len(spans)):
        kind, start = flat(kinds)[row * kind_step], np.int64(ends[row])
        length, is_inside = ends[row + 1] - start, 0 < start <= size - room
        ending = pointer(endings, min(length, room + 1) * 2 * words)
        closed = u64(-np.int64(kind != INT))
        for word in range(words):
            at = start + 8 * word - 1  # The tag takes the place of the byte before the key.
            if is_inside:
                bits = word_at(data, at)
            else:
                bits = _load(flat(data), max(at, 0), size) << u64(8 * (at < 0))
            bits = bits & ending[word] | ending[words + word] & closed
            out[row * words + word] = bits | u64(kind * (word == 0))
        flat(spans)[row] = (start << SPAN_BITS | length) * (length > room)


@traced()
def _load(data: Pointer, start: Value, size: Value) -> Value:
    """Eight bytes from `start` on. Those past the end of the data are arbitrary, but not read."""
    safe = start.at_most(size - 8)
    return safe.load_from(data) >> ((start - safe) * 8 & 63)


@kernel
def _encode_long(spans: Ints, data: Octets, seed: Words, encoded: Words) -> None:
    (count, words), out = encoded.shape, flat(encoded)
    rows, chosen = scratch(_BLOCK, np.int64), scratch(_BLOCK, np.int64)
    firsts, seconds = scratch(_BLOCK, np.uint64), scratch(_BLOCK, np.uint64)
    row = 0
    while row < count:
        found = 0
        while row < count and found < _BLOCK:
            rows[found], chosen[found] = row, flat(spans)[row]
            found += chosen[found] != 0
            row += 1
        for group in range(0, found, LANES):
            lanes = load_lanes(chosen, group, 1, found - 1)
            start, length, low, high = _open(lanes, flat(seed)[0], flat(seed)[1])
            state, done, longest = start_hash(low, high), 0, largest_lane(length)
            while done <= longest:
                state = absorb_text(state, flat(data), start, length, done)
                done += 8
            first, second = digest(state)
            store_lanes(firsts, group, first)
            store_lanes(seconds, group, second)
        for index in range(found):
            at = rows[index] * words
            out[at] = firsts[index] << u64(8) | out[at] & u64(KIND) | u64(LONG)
            out[at + 1] = seconds[index]
            for word in range(2, words):
                out[at + word] = 0


@traced(results=4)
def _open(span: Value, low: Value, high: Value) -> tuple[Value, ...]:
    """The start and the length of each span, and the seed in every lane."""
    return span >> SPAN_BITS, span & SPAN_LENGTH, low, high
