"""Keys that are numbered: the integers below a bound, or IPv4 addresses."""

from __future__ import annotations

from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Any

import numpy as np

from beam_robust.kernels import Ints, Octets, Words, kernel, u64
from beam_robust.updates.batch import Batch
from beam_robust.updates.encoding import encode_keys
from beam_robust.updates.fixed_width import FULL, encode_integers
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import TEXT, show

ADDRESSES = 2**32
LARGEST = 2**63

_ANY_KEYRING = Keyring(b"only long keys depend on a secret")
_DOT, _ZERO = b".0"


@dataclass(frozen=True)
class Universe:
    """The integers below `size`, or with `addresses` the IPv4 addresses as text."""

    size: int = LARGEST
    addresses: bool = False

    def numbers(self, encoded: Words) -> Ints:
        """The number of each key, or -1 for one outside the universe."""
        if self.addresses:
            numbers = np.empty(len(encoded), np.int64)
            _parse_addresses(np.ascontiguousarray(encoded).view(np.uint8), numbers)
            return numbers
        zigzag = (encoded[:, 0] >> u64(8)) | (encoded[:, 1] << u64(56))
        numbers = (zigzag >> u64(1)).astype(np.int64)
        differs = (encode_integers(numbers, encoded.shape[1]) != encoded).any(axis=1)
        return np.where(differs | (numbers > self.size - 1), -1, numbers)

    def encode(self, numbers: list[int], counts: Ints, words: int) -> Batch:
        """The inverse of `numbers`."""
        keys = [str(IPv4Address(number)) for number in numbers] if self.addresses else numbers
        return encode_keys(keys, counts, words, _ANY_KEYRING)

    def admit(self, batch: Batch) -> Batch:
        """The batch with every address as text. Raises for a key outside the universe."""
        rows = (self.numbers(batch.encoded) < 0).nonzero()[0]
        if not len(rows):
            return batch
        numbers = list(map(self.number_of, batch.take(rows).keys()))
        encoded = batch.encoded.copy()
        encoded[rows] = self.encode(numbers, batch.deltas[rows], batch.words).encoded
        return Batch(encoded, batch.deltas)

    def check(self, key: Any) -> None:
        self.number_of(key)

    def number_of(self, key: Any) -> int:
        """The number of one key. Raises for a key outside the universe."""
        if self.addresses:
            try:
                return int(IPv4Address(key if isinstance(key, str | IPv4Address) else ""))
            except ValueError:
                wanted = "an IPv4 address such as '192.0.2.7', which universe='ipv4' needs"
        else:
            try:
                if int(key) == key and 0 <= int(key) < self.size:
                    return int(key)
            except (TypeError, ValueError, OverflowError):
                pass
            wanted = f"an integer from 0 to {self.size - 1:,}, which this universe needs"
        raise ValueError(f"key {show(key)} is not {wanted}")


def integer_keys(encoded: Words, universe: int) -> Ints:
    """The integers that these encoded keys stand for. Raises unless all are below `universe`."""
    keys = Universe(universe).numbers(encoded)
    if (keys < 0).any():
        key = Batch(encoded, keys).take([keys.argmin()]).keys()[0]
        raise ValueError(
            f"key {show(key)} is not an integer from 0 to {universe - 1:,}; "
            "a deterministic sketch needs its keys numbered"
        )
    return keys


@kernel
def _parse_addresses(octets: Octets, numbers: Ints) -> None:
    """As strict as `ipaddress`: four decimal parts up to 255, with no leading zeros."""
    for row in range(len(numbers)):
        tag, end = octets[row, 0], octets.shape[1]
        good = tag == TEXT or tag == TEXT | FULL
        if tag == TEXT:  # The text is closed by a 1 and padded with zeros.
            end -= 1
            while end > 1 and not octets[row, end]:
                end -= 1
        number = part = digits = dots = 0
        for index in range(1, end if good else 1):
            digit = octets[row, index] - _ZERO
            if digit == _DOT - _ZERO:
                good &= digits > 0
                number, part, digits, dots = (number + part) << 8, 0, 0, dots + 1
            else:
                good &= 0 <= digit <= 9 and (part > 0 or digits == 0)
                part, digits = 10 * part + digit, digits + 1
                good &= part <= 255
        numbers[row] = number + part if good and dots == 3 and digits else -1
