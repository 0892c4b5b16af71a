"""SipHash-2-4 with 128 bits of output (Aumasson and Bernstein, 2012).

MurmurHash3 has pairs of keys that collide under every seed, so it cannot face an adversary.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from beam_robust.kernels import Octets, Word, Words, inline, kernel, u64, word_at

State: TypeAlias = tuple[Word, Word, Word, Word]


@inline
def _rotate(word: Word, bits: int) -> Word:
    return (word << u64(bits)) | (word >> u64(64 - bits))


@inline
def _round(state: State) -> State:
    a, b, c, d = state
    a += b
    c += d
    b = _rotate(b, 13) ^ a
    d = _rotate(d, 16) ^ c
    a = _rotate(a, 32) + d
    c += b
    return a, _rotate(b, 17) ^ c, _rotate(c, 32), _rotate(d, 21) ^ a


@inline
def start_hash(low: Word, high: Word) -> State:
    return (
        low ^ u64(0x736F6D6570736575),
        high ^ u64(0x646F72616E646F6D ^ 0xEE),
        low ^ u64(0x6C7967656E657261),
        high ^ u64(0x7465646279746573),
    )


@inline
def _absorb(state: State, word: Word) -> State:
    a, b, c, d = state
    a, b, c, d = _round(_round((a, b, c, d ^ word)))
    return a ^ word, b, c, d


@inline
def finish_hash(state: State, rest: Word, length: int) -> tuple[Word, Word]:
    a, b, c, d = _absorb(state, rest | (u64(length) << u64(56)))
    a, b, c, d = _round(_round(_round(_round((a, b, c ^ u64(0xEE), d)))))
    first = a ^ b ^ c ^ d
    a, b, c, d = _round(_round(_round(_round((a, b ^ u64(0xDD), c, d)))))
    return first, a ^ b ^ c ^ d


@inline
def read_word(data: Octets, start: int, length: int) -> Word:
    """Up to eight bytes as a little-endian word."""
    if start + 8 <= len(data):  # A loop of a varying length would be mispredicted.
        half = u64(4 * length)  # A shift by all 64 bits is undefined.
        return word_at(data, start) & ~(~u64(0) << half << half)
    word = u64(0)
    for offset in range(length):
        word |= u64(data[u64(start + offset)]) << u64(8 * offset)
    return word


@inline
def hash_bytes(low: Word, high: Word, data: Octets, start: int, length: int) -> tuple[Word, Word]:
    state = start_hash(low, high)
    for block in range(length // 8):
        state = _absorb(state, read_word(data, start + 8 * block, 8))
    return finish_hash(state, read_word(data, start + length - length % 8, length % 8), length)


@inline
def hash_words(seed: Words, words: Words) -> tuple[Word, Word]:
    state = start_hash(seed[0], seed[1])
    for word in words:
        state = _absorb(state, word)
    return finish_hash(state, u64(0), 8 * len(words))


@kernel
def hash_rows(seed: Words, rows: Words) -> Words:
    """The two halves of each row's hash, as an array of shape (2, rows)."""
    count, words = rows.shape
    hashes = np.empty((2, count), np.uint64)
    first, second = hashes[0], hashes[1]
    if words == 2:  # The usual width, spelled out so that the loop vectorises.
        flat = rows.reshape(-1)
        start = start_hash(seed[0], seed[1])
        for row in range(count):
            state = _absorb(_absorb(start, flat[2 * row]), flat[2 * row + 1])
            first[row], second[row] = finish_hash(state, u64(0), 16)
    else:
        for row in range(count):
            first[row], second[row] = hash_words(seed, rows[row])
    return hashes
