"""The verbs that every sketch shares."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from beam_robust.kernels import Ints, Word, inline, mix, prefetch, u64
from beam_robust.storage import State, checked, pack, require, unpack, well_formed
from beam_robust.updates.keyring import Hashed

BLOCK = 2048  # Keys hashed at a time for one copy: their buckets and values stay in the L1 cache.
_AHEAD = 128  # Counters requested early, to keep the memory bus busy.
_CACHED = 2**19  # A row of up to this many bytes warms the cache by itself.


@dataclass(eq=False)
class Sketch(ABC):
    """A table of int64 counters that is a linear function of the counts.

    A subclass is a dataclass whose integer fields fix its shape. It holds no secret: updates come
    hashed, and it only remembers a check value of the seed, so as to refuse another.
    """

    kind: ClassVar[str]

    def __post_init__(self) -> None:
        for name, value in self.settings().items():
            if type(value) is not int or not (name != "salt") <= value < 2**31:
                raise ValueError(f"{name} of a {self.kind} must be a positive int, not {value!r}")
        self.seed_check = b""
        self._counters: Ints | None = None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of `counters`."""

    @abstractmethod
    def _update(self, updates: Hashed) -> None: ...

    def _add(self, counters: Ints) -> None:
        """Add another sketch's counters to these."""
        np.add(self.counters, counters, out=self.counters)

    @property
    def counters(self) -> Ints:
        """Made on first use, so that a plan can describe a sketch without paying for it."""
        if self._counters is None:
            self._counters = _aligned_zeros(self.shape)
        return self._counters

    @property
    def nbytes(self) -> int:
        return 8 * int(np.prod(self.shape, dtype=object))

    def settings(self) -> dict[str, int]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def update(self, updates: Hashed) -> None:
        if updates.seed_check != self.seed_check:
            self._check_seed(updates.seed_check)
            self.seed_check = updates.seed_check
        self._update(updates)

    def merge(self, other: Sketch) -> None:
        """Add `other` to this sketch. `other` is unchanged."""
        self.check_mergeable(other)
        self.seed_check = self.seed_check or other.seed_check
        self._add(other.counters)

    def check_mergeable(self, other: Sketch) -> None:
        if other.kind != self.kind:
            raise ValueError(f"cannot merge sketches of different kind: {self.kind}, {other.kind}")
        if other.settings() != self.settings():
            raise ValueError(f"cannot merge sketches of different shape: {self!r}, {other!r}")
        self._check_seed(other.seed_check)

    def copy(self) -> Self:
        twin = replace(self)
        twin.merge(self)
        return twin

    def state(self) -> State:
        return {"settings": self.settings(), "seed": self.seed_check, "counters": self.counters}

    def load(self, state: State) -> None:
        """Fill this empty sketch from the state of one like it."""
        require(state["settings"] == self.settings(), f"a {self.kind} has the wrong shape")
        require(isinstance(state["seed"], bytes), "a seed check is not bytes")
        self._add(checked(state["counters"], np.int64, *self.shape))
        self.seed_check = state["seed"]

    def to_bytes(self) -> bytes:
        return pack(self.kind, self.state())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with well_formed():
            state = unpack(cls.kind, data)
            sketch = cls(**state["settings"])
            sketch.load(state)
        return sketch

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def _check_seed(self, seed_check: bytes) -> None:
        if self.seed_check and seed_check and seed_check != self.seed_check:
            raise ValueError(
                f"this {self.kind} was built under a different secret, stream or window"
            )


def _aligned_zeros(shape: tuple[int, ...]) -> Ints:
    """Zeros that start on a cache line, so that no vector of eight counters straddles two."""
    size = int(np.prod(shape))
    block = np.zeros(size + 7, np.int64)
    start = -block.ctypes.data % 64 // 8
    return block[start : start + size].reshape(shape)


@inline
def draw(first: Word, second: Word, salt: int, copy: int) -> Word:
    """64 bits for one copy of one sketch: a SplitMix64 stream seeded by the key's SipHash.

    Sketches that must be independent take different salts.
    """
    return mix(first + u64((salt << 32) + copy + 1) * (second | u64(1)))


@inline
def bucket_of(bits: Word, width: int) -> Word:
    """A bucket from the upper 32 bits."""
    return ((bits >> u64(32)) * u64(np.uint32(width))) >> u64(32)


@inline
def add_at(row: Ints, places: np.ndarray, values: Ints, size: int) -> None:
    """Add the first `size` values to the row."""
    early = max(size - _AHEAD, 0) if row.itemsize * len(row) > _CACHED else 0
    for index in range(early):
        prefetch(row, places[index + _AHEAD])
        row[places[index]] += values[index]
    for index in range(u64(early), u64(size)):
        row[places[index]] += values[index]


@inline
def signed(bits: Word, value: int) -> int:
    """The value, negated if the lowest bit is set."""
    flip = -(np.int64(bits) & 1)
    return int((value ^ flip) - flip)
