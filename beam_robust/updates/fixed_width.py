"""Encoded keys: keys as a fixed number of words, so that kernels can hash, add and recover them.

The first byte is a tag: the key's kind and two flags. The key's bytes follow, closed by a 1 unless
they fill the name (FULL) or are an integer's. A key that does not fit (LONG) is named by 120 bits
of keyed fingerprint, and the original travels beside it for as long as it is worth keeping.
"""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Ints, Octets, Words, kernel, u64
from beam_robust.updates.keys import INT, Fingerprint, Key, decode_key
from beam_robust.updates.siphash import hash_bytes, read_word

DEFAULT_KEY_BYTES = 15  # An IPv4 address in dots, and all that two words hold beside the tag.
KIND, FULL, LONG = 0b0110_0111, 0b0000_1000, 0b0001_0000

# A span locates a original key in a buffer: start << SPAN_BITS | length. Zero means none.
SPAN_BITS = 16
SPAN_LENGTH = (1 << SPAN_BITS) - 1


def key_words(key_bytes: int) -> int:
    return max(2, key_bytes // 8 + 1)


def key_of(encoded_key: bytes, original: bytes) -> Key:
    tag, payload = encoded_key[0], encoded_key[1:]
    if tag & LONG:
        return decode_key(tag & KIND, original) if original else Fingerprint(encoded_key[:16].hex())
    if tag != INT and not tag & FULL:
        payload = payload.rstrip(b"\0")[:-1]
    return decode_key(tag & KIND, payload)


def encode_integers(keys: Ints, words: int) -> Words:
    encoded = np.zeros((len(keys), words), np.uint64)  # NumPy asks for huge pages; Numba does not.
    _encode_integers(keys, encoded)
    return encoded


def encode_payloads(
    kinds: Octets, offsets: Ints, data: Octets, words: int, seed: Words
) -> tuple[Words, Ints, int]:
    """Encoded keys, the spans of the long keys in `data`, and the length of the longest key."""
    encoded, spans = (
        np.zeros((len(offsets) - 1, words), np.uint64),
        np.zeros(len(offsets) - 1, np.int64),
    )
    return encoded, spans, _encode_payloads(kinds, offsets, data, seed, encoded, spans)


@kernel
def _encode_integers(keys: Ints, encoded: Words) -> None:
    for row in range(len(keys)):
        zigzag = u64((keys[row] << 1) ^ (keys[row] >> 63))
        encoded[row, 0] = u64(INT) | (zigzag << u64(8))
        encoded[row, 1] = zigzag >> u64(56)


@kernel
def _encode_payloads(
    kinds: Octets, offsets: Ints, data: Octets, seed: Words, encoded: Words, spans: Ints
) -> int:
    octets = encoded.view(np.uint8)
    room, longest = 8 * encoded.shape[1] - 1, 0
    for row in range(len(spans)):
        kind = kinds[min(row, len(kinds) - 1)]
        start, length = offsets[row], offsets[row + 1] - offsets[row]
        longest = max(longest, length)
        if length > SPAN_LENGTH:
            break
        if length < 0 or start + length > len(data):
            return SPAN_LENGTH
        if length > room:
            first, second = hash_bytes(seed[0], seed[1], data, start, length)
            encoded[row, 0] = (first << u64(8)) | u64(kind | LONG)
            encoded[row, 1] = second
            spans[row] = (start << SPAN_BITS) | length
            continue
        encoded[row, 0] = (read_word(data, start, min(length, 7)) << u64(8)) | u64(kind)
        for word in range(1, length // 8 + 1):
            encoded[row, word] = read_word(
                data, start + 8 * word - 1, min(length + 1 - 8 * word, 8)
            )
        if kind != INT:
            if length == room:
                octets[row, 0] |= FULL
            else:
                octets[row, length + 1] = 1
    return longest
