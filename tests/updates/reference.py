"""SipHash and the layout of an encoded key in plain Python, to hold the kernels against."""

import struct

from beam_robust.updates.keys import encode_key

WORD = 2**64 - 1


def siphash(seed, message):
    """SipHash-2-4 with 16 bytes of output, under a seed of two words."""
    low, high = map(int, seed)
    constants = struct.unpack(">4Q", b"somepseudorandomlygeneratedbytes")
    v = [key ^ constant for key, constant in zip([low, high] * 2, constants, strict=True)]

    def rounds(count):
        for a, b, bits, swap in [
            (0, 1, 13, 1),
            (2, 3, 16, 0),
            (0, 3, 21, 0),
            (2, 1, 17, 1),
        ] * count:
            v[a] = (v[a] + v[b]) & WORD
            v[b] = (v[b] << bits & WORD | v[b] >> 64 - bits) ^ v[a]
            v[a] = v[a] << 32 & WORD | v[a] >> 32 if swap else v[a]
        return struct.pack("<Q", v[0] ^ v[1] ^ v[2] ^ v[3])

    v[1] ^= 0xEE
    padded = message + bytes(7 - len(message) % 8) + bytes([len(message) % 256])
    for (word,) in struct.iter_unpack("<Q", padded):
        v[3] ^= word
        rounds(2)
        v[0] ^= word
    v[2] ^= 0xEE
    first = rounds(4)
    v[1] ^= 0xDD
    return first + rounds(4)


def encoded_key(key, words, seed):
    kind, payload = encode_key(key)
    room = 8 * words - 1
    if len(payload) > room:
        hashed = siphash(seed, payload)
        kind, payload = kind | 16, hashed[:7] + hashed[8:]
    elif not isinstance(key, int):
        kind, payload = (kind | 8, payload) if len(payload) == room else (kind, payload + b"\1")
    return bytes([kind]) + payload.ljust(room, b"\0")
