"""Random primes between 2^30 and 2^31, of which there are about 50 million."""

from __future__ import annotations

import hashlib
import itertools
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


@lru_cache(maxsize=256)
def secret_primes(seed_check: bytes, salt: int, count: int) -> NDArray[np.uint32]:
    """Two rows: `count` different primes, and minus the inverse of each modulo 2^32.

    They follow from a sketch's seed check, which no report shows, so merging needs no secret.
    """
    primes: dict[int, int] = {}
    attempts = itertools.count()
    while len(primes) < count:
        text = b"%d %d %b" % (salt, next(attempts), seed_check)
        digest = hashlib.blake2b(text, digest_size=4, person=b"primes").digest()
        number = int.from_bytes(digest, "little") >> 2 | 2**30 | 1
        if _is_prime(number):
            primes[number] = pow(-number, -1, 2**32)
    return np.array([list(primes), list(primes.values())], np.uint32)


def _is_prime(odd: int) -> bool:
    """Miller and Rabin's test. These bases settle every odd number from 63 to 2^32."""
    twos = ((odd - 1) & (1 - odd)).bit_length() - 1
    for base in 2, 7, 61:
        power = pow(base, odd >> twos, odd)
        if power != 1 and all(pow(power, 1 << step, odd) != odd - 1 for step in range(twos)):
            return False
    return True
