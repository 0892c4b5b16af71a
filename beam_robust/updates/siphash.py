"""SipHash-2-4 with 128 bits of output (Aumasson and Bernstein, 2012), eight messages at a time.

MurmurHash3 has pairs of keys that collide under every seed, so it cannot face an adversary.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from beam_robust.kernels import Octets, Pointer, Word, Words, flat, inline, kernel, u64, word_at
from beam_robust.updates.lanes import LANES, Value, load_lanes, store_lanes, traced

State: TypeAlias = tuple[Value, Value, Value, Value]


def hash_rows(seed: Words, rows: Words) -> Words:
    """The two halves of each row's hash, as an array of shape (2, rows)."""
    count = len(rows)
    hashes = np.empty(2 * count + LANES, np.uint64)
    _hash_rows(seed, np.ascontiguousarray(rows), hashes)
    return hashes[: 2 * count].reshape(2, count)


@kernel
def _hash_rows(seed: Words, rows: Words, hashes: Words) -> None:
    count, words = rows.shape
    start = start_hash(flat(seed)[0], flat(seed)[1])
    # Backwards, so that what the last vector writes past the first half is overwritten.
    row = (count - 1) & -LANES
    while row >= 0:
        state = absorb(start, load_lanes(flat(rows), row * words, words, count * words - 1))
        for word in range(1, words):
            lanes = load_lanes(flat(rows), row * words + word, words, count * words - 1)
            state = absorb(state, lanes)
        first, second = finish_hash(state, 0, 8 * words)
        store_lanes(flat(hashes), row, first)
        store_lanes(flat(hashes), count + row, second)
        row -= LANES


@inline
def hash_words(seed: Words, words: Words) -> tuple[Word, Word]:
    """One row's hash."""
    state = start_hash(seed[0], seed[1])
    for word in words:
        state = absorb(state, word)
    return finish_hash(state, 0, 8 * len(words))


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


@traced(results=4)
def start_hash(low: Value, high: Value) -> State:
    return (
        low ^ 0x736F6D6570736575,
        high ^ (0x646F72616E646F6D ^ 0xEE),
        low ^ 0x6C7967656E657261,
        high ^ 0x7465646279746573,
    )


@traced(results=4)
def absorb(state: State, word: Value) -> State:
    a, b, c, d = state
    a, b, c, d = _rounds(2, a, b, c, d ^ word)
    return a ^ word, b, c, d


@traced(results=4)
def absorb_text(state: State, data: Pointer, start: Value, length: Value, done: Value) -> State:
    """Take in the next word of a message of 8 bytes or more, of which `done` bytes are taken.

    The last word holds the length. After it the state stays, while longer messages catch up.
    """
    left = length - done
    word = (start + done.at_most(length - 8)).load_from(data)
    last = word >> 8 >> ((length.like(7) - (length & 7)) * 8)
    changed = absorb.__wrapped__(state, (left < 8).choose(last | length << 56, word))
    a, b, c, d = ((left < 0).choose(*pair) for pair in zip(state, changed, strict=True))
    return a, b, c, d


@traced(results=2)
def digest(state: State) -> tuple[Value, Value]:
    """The hash, once the last word is taken in."""
    a, b, c, d = state
    a, b, c, d = _rounds(4, a, b, c ^ 0xEE, d)
    first = a ^ b ^ c ^ d
    a, b, c, d = _rounds(4, a, b ^ 0xDD, c, d)
    return first, a ^ b ^ c ^ d


@traced(results=2)
def finish_hash(state: State, rest: Value, length: Value) -> tuple[Value, Value]:
    """The hash of a message of `length` bytes, of which `rest` holds the last 0 to 7."""
    return digest.__wrapped__(absorb.__wrapped__(state, rest | length << 56))


def _rounds(count: int, a: Value, b: Value, c: Value, d: Value) -> State:
    for _ in range(count):
        a, c = a + b, c + d
        b, d = _rotate(b, 13) ^ a, _rotate(d, 16) ^ c
        a, c = _rotate(a, 32) + d, c + b
        b, c, d = _rotate(b, 17) ^ c, _rotate(c, 32), _rotate(d, 21) ^ a
    return a, b, c, d


def _rotate(word: Value, bits: int) -> Value:
    return word << bits | word >> (64 - bits)
