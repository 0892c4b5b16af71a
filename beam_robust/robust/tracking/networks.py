"""Hierarchical heavy hitters (Mitzenmacher, Steinke and Thaler 2012), around an ordinary plan.

Before the engine, an address becomes one key for each of its networks. After it, each network's
bounds are lessened by those of the listed networks within it. docs/proofs.md derives the promise.
"""

from __future__ import annotations

import socket
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from typing import Any

import numpy as np

from beam_robust.kernels import Words, flat, kernel, u64
from beam_robust.robust.report import Hitter
from beam_robust.robust.tracking.listing import KnownKeys, Listing
from beam_robust.sketches.deterministic.universe import Universe
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keys import BYTES, IPV4, IPV6, show

# An encoded network is a key of bytes: an address in 16 of them, the address's size, the length.
KEY_BYTES = 23
_WORDS = 3
_MAPPED = bytes(10) + b"\xff\xff"  # Before an IPv4 address that is written as an IPv6 one.
_DOTTED = Universe(addresses=True)


@dataclass(frozen=True)
class Networks:
    """The prefix lengths that are counted, for each version of IP."""

    ipv4: tuple[int, ...]
    ipv6: tuple[int, ...]

    @classmethod
    def of(cls, ipv4: Any, ipv6: Any) -> Networks:
        return cls(_lengths("lengths", ipv4, 32), _lengths("ipv6_lengths", ipv6, 128))

    @property
    def levels(self) -> int:
        """The keys that each address becomes. The version with fewer lengths gets fillers."""
        return max(len(self.ipv4), len(self.ipv6))

    def check(self, key: Any) -> None:
        _encoded_address(key)

    def admit(self, batch: Batch) -> Batch:
        """The batch with each address in its one spelling. Raises for a key that is none."""
        numbers = _DOTTED.numbers(batch.encoded)
        encoded = np.zeros((len(batch), _WORDS), np.uint64)
        encoded[:, 0] = numbers.astype(np.uint32).byteswap().astype(np.uint64) << u64(8)
        encoded[:, 0] |= u64(IPV4 | 1 << 40)
        if len(rows := (numbers < 0).nonzero()[0]):
            spellings = Counts.of(batch.take(rows))  # Each is parsed once.
            parsed = b"".join(map(_encoded_address, spellings.rows().keys()))
            addresses = np.frombuffer(parsed, np.uint64).reshape(-1, _WORDS)
            encoded[rows] = addresses[spellings.locate(batch.encoded[rows])]
        return Batch(encoded, batch.deltas)

    def spread(self, batch: Batch) -> Batch:
        """Net updates to the networks of these addresses. Those to networks stay as they are."""
        is_network = batch.encoded[:, 0] & u64(0xFF) == BYTES
        if is_network.all():
            return batch
        counts = Counts(_WORDS, self.levels * len(batch))
        if is_network.any():
            counts.add(batch.take(is_network))
            batch = batch.take(~is_network)
        encoded = np.empty((len(batch) * self.levels, _WORDS), np.uint64)
        _spread(np.ascontiguousarray(batch.encoded), *self._masks_and_stamps, encoded)
        counts.add(Batch(encoded, batch.deltas.repeat(self.levels)))
        return counts.net()

    def listing(self, known: KnownKeys, at_least: int | None) -> tuple[Listing, bool]:
        """The networks that are heavy apart from the listed ones within them.

        Also returns whether every network that is not even known is surely light.
        """
        heavy = at_least or max(known.heavy, 1)
        enough = at_least or known.heavy / 2
        is_network = known.keys.encoded[:, 2] & u64(0xFF00) != 0  # A filler's size is zero.
        rows = (is_network & (known.highs >= heavy)).nonzero()[0]
        unlisted = int(known.highs[is_network & (known.highs < heavy)].max(initial=known.cap))
        columns = known.keys.deltas[rows], known.lows[rows].clip(0), known.highs[rows]
        networks = map(_network, known.keys.take(rows).keys())
        found: list[Any] = list(zip(networks, *(c.tolist() for c in columns), strict=True))

        hitters, undecided = list[Hitter](), list[Hitter]()
        # For each network, the summed bounds of the largest listed networks within it.
        within: dict[Any, list[int]] = defaultdict(lambda: [0, 0])
        for network, count, low, high in sorted(found, key=lambda row: -row[0].prefixlen):
            taken_low, taken_high = within[network]
            if high - taken_low < heavy:
                unlisted = max(unlisted, high - taken_low)
            elif low - taken_high < enough:
                undecided.append(Hitter(str(network), count, low, high))
            else:
                hitters.append(Hitter(str(network), count, low, high))
                for length in self.ipv4 if network.version == 4 else self.ipv6:
                    if length < network.prefixlen:  # There it stands in for those within it.
                        summed = within[network.supernet(new_prefix=length)]
                        summed[0] += low - taken_low
                        summed[1] += high - taken_high
        for listed in hitters, undecided:
            listed.sort(key=lambda hitter: (-hitter.count, hitter.key))
        return Listing(hitters, unlisted, tuple(undecided)), known.cap < heavy

    @cached_property
    def _masks_and_stamps(self) -> tuple[Words, Words]:
        """For each version and level: the bits of an address to keep, and those to add."""
        masks, stamps = bytearray(), bytearray()
        for size, lengths in (4, self.ipv4), (16, self.ipv6):
            for level in range(self.levels):
                is_filler = level >= len(lengths)
                length = 0 if is_filler else lengths[level]
                masks += b"\0" + (2**128 - 2 ** (128 - length)).to_bytes(16) + bytes(7)
                ending = (0, level) if is_filler else (size, length)
                stamps += bytes((BYTES, *bytes(16), *ending, 1, 0, 0, 0, 0))
        return np.frombuffer(masks, np.uint64), np.frombuffer(stamps, np.uint64)


def _lengths(option: str, given: Any, longest: int) -> tuple[int, ...]:
    lengths = tuple(given) if isinstance(given, list | tuple | range) else (given,)
    if not lengths or not all(type(n) is int and 1 <= n <= longest for n in lengths):
        raise ValueError(f"{option}={show(given)} must be prefix lengths from 1 to {longest}")
    return tuple(sorted(set(lengths)))


def packed_address(key: Any) -> bytes:
    """The 4 or 16 bytes of an address, however it is spelled. Empty if the key is none."""
    packed = b""
    if isinstance(key, str):
        with suppress(OSError, ValueError):
            if ":" in key:  # A zone, such as %eth0, names an interface and no other address.
                packed = socket.inet_pton(socket.AF_INET6, key.partition("%")[0])
            else:
                packed = socket.inet_pton(socket.AF_INET, key)
    elif isinstance(key, IPv4Address | IPv6Address):
        packed = key.packed
    return packed.removeprefix(_MAPPED)


def _encoded_address(key: Any) -> bytes:
    if not (packed := packed_address(key)):
        raise ValueError(f"key {show(key)} is no IP address, such as '192.0.2.7' or '2001:db8::7'")
    return (bytes([IPV4 if len(packed) == 4 else IPV6]) + packed + b"\1").ljust(8 * _WORDS, b"\0")


def _network(key: Any) -> IPv4Network | IPv6Network:
    size, length = key[16:]
    return (IPv4Network if size == 4 else IPv6Network)((key[:size], length))


@kernel
def _spread(addresses: Words, masks: Words, stamps: Words, networks: Words) -> None:
    span = len(masks) // 2  # The words that one address becomes.
    for row in range(len(addresses)):
        start = span * (flat(addresses)[row * _WORDS] & u64(0xFF) == u64(IPV6))
        for level in range(0, span, _WORDS):
            for word in range(_WORDS):
                at = level + word
                kept = flat(addresses)[row * _WORDS + word] & flat(masks)[start + at]
                flat(networks)[row * span + at] = kept | flat(stamps)[start + at]
