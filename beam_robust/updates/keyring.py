"""The secret, and every seed that is derived from it."""

from __future__ import annotations

import hashlib
import os
from typing import NamedTuple, NoReturn

import numpy as np

from beam_robust.kernels import Ints, Words
from beam_robust.updates.siphash import hash_rows

SECRET_BYTES = 32


class Hashed(NamedTuple):
    """Updates as sketches take them. With these in hand a sketch needs no secret of its own."""

    encoded: Words
    hashes: Words
    deltas: Ints
    seed_check: bytes

    def with_deltas(self, deltas: Ints) -> Hashed:
        return Hashed(self.encoded, self.hashes, deltas, self.seed_check)


class _Secretive:
    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "this object holds the secret, so it is never pickled or copied; "
            "store a monitor with to_bytes() and open it with from_bytes()"
        )


class Keyring(_Secretive):
    """Derives independent seeds from one secret. None draws a fresh one."""

    def __init__(self, secret: bytes | str | None = None) -> None:
        if secret is None:
            secret = os.urandom(SECRET_BYTES)
        if isinstance(secret, str):
            secret = secret.encode("utf-8", "surrogatepass")
        if not isinstance(secret, bytes | bytearray):
            raise TypeError(f"secret must be bytes, not {type(secret).__name__}")
        if not secret:
            raise ValueError(f"secret is empty; use os.urandom({SECRET_BYTES})")
        self._root = hashlib.blake2b(secret, person=b"beam_robust").digest()
        self.check = self.derive(b"check")[:8]
        self.fingerprint_seed = as_seed(self.derive(b"fingerprint"))
        self.shard_seed = as_seed(self.derive(b"shard"))

    def derive(self, purpose: bytes, scope: bytes = b"") -> bytes:
        return hashlib.blake2b(scope, key=self._root, person=purpose).digest()

    def hasher(self, scope: bytes = b"") -> Hasher:
        """The hash function of one stream and window."""
        seed, check = as_seed(self.derive(b"hash", scope)), self.derive(b"hash check", scope)[:8]
        return Hasher(seed, check, self.fingerprint_seed)


class Hasher(_Secretive):
    """Gives each key 128 secret bits, from which every sketch draws its buckets and signs."""

    def __init__(self, seed: Words, check: bytes, fingerprint_seed: Words) -> None:
        self.seed = seed
        self.check = check
        self.fingerprint_seed = fingerprint_seed

    def __call__(self, encoded: Words, deltas: Ints | None = None) -> Hashed:
        if deltas is None:
            deltas = np.zeros(len(encoded), np.int64)
        return Hashed(encoded, hash_rows(self.seed, encoded), deltas, self.check)


def as_seed(digest: bytes) -> Words:
    return np.frombuffer(digest, "<u8", count=2).copy()
