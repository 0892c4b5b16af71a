"""Noise that is a function of the secret and of everything that the read depends on.

So a retry gives the same report, asking twice teaches nothing, and no two different reads share
noise that could cancel.
"""

from __future__ import annotations

import hashlib
import math
import struct
from typing import Any

import numpy as np

from beam_robust.kernels import Floats, Words, u64
from beam_robust.updates.keyring import as_seed
from beam_robust.updates.siphash import hash_rows

_EIGHT_WORDS = struct.Struct("<8Q")


class Noise:
    """The randomness of one read, from the keyed `checksum` of the counts.

    Each draw takes a label: plain values that name its purpose and what else it depends on.
    `reads` are those paid so far, for the labels that need them.
    """

    def __init__(self, seed: bytes, checksum: int, reads: int = 0) -> None:
        self._seed = seed
        self.checksum = checksum
        self.reads = reads

    def uniforms(self, *label: str | int | float) -> list[float]:
        """Eight independent numbers in [0, 1)."""
        return [(word >> 11) * 2.0**-53 for word in _EIGHT_WORDS.unpack(self._digest(label))]

    def per_key(self, encoded: Words, *label: str | int | float) -> Floats:
        """Two independent `bump` values for each encoded key, in shape (2, names)."""
        bits = hash_rows(as_seed(self._digest(label)), encoded)
        return bump((bits >> u64(32)) * 2.0**-32, (bits & u64(0xFFFFFFFF)) * 2.0**-32)

    def coins(self, encoded: Words, *label: str | int | float) -> Floats:
        """A number in [0, 1) for each key."""
        return (hash_rows(as_seed(self._digest(label)), encoded)[0] >> u64(11)) * 2.0**-53

    def _digest(self, label: tuple[str | int | float, ...]) -> bytes:
        message = " ".join([str(self.checksum), *map(str, label)])
        return hashlib.blake2b(message.encode(), key=self._seed).digest()


def bump(first: Any, second: Any) -> Any:
    """From two uniforms, a value in [-1, 1] with density cos^2(pi x / 2).

    Of all noise on an interval this hides a small shift best (least Fisher information). Uniform
    noise has edges, and an answer just past an edge would give the shift away.
    """
    if isinstance(first, float):
        return math.asin(math.sqrt(first) * math.cos(math.tau * second)) * (2 / math.pi)
    return np.arcsin(np.sqrt(first) * np.cos(math.tau * second)) * (2 / math.pi)
