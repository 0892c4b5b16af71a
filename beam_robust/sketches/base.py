"""What every sketch shares: updating, merging, storing, and the hash functions of its copies.

A new sketch is a dataclass below `Sketch` with a `kind`, a `shape` and an `_update`. `shapes.py`
has the usual shapes, and `narrow.py` gives signed counters that start at 32 bits.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields, replace
from functools import cache
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from beam_robust.kernels import Word, inline, mix, u64
from beam_robust.storage import State, checked, pack, require, unpack, well_formed
from beam_robust.updates.batch import Batch
from beam_robust.updates.keyring import Hashed, Hasher

Counters: TypeAlias = NDArray[np.signedinteger[Any]]

BLOCK = 1024  # Keys hashed at a time for one copy: their buckets and values stay in the L1 cache.


@dataclass(eq=False)
class Sketch(ABC):
    """A table of integer counters that, as a rule, is a linear function of the counts.

    A subclass is a dataclass whose integer fields fix its shape. It holds no secret: updates come
    hashed, and it only remembers a check value of the seed, so as to refuse another.
    """

    kind: ClassVar[str]

    def __post_init__(self) -> None:
        for name, value in self.settings().items():
            least = 0 if self._defaults().get(name) == 0 else 1
            if type(value) is not int or not least <= value < 2**31:
                raise ValueError(f"{name} of a {self.kind} must be a positive int, not {value!r}")
        self.seed_check = b""
        self._counters: Counters | None = None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of `counters`."""

    @abstractmethod
    def _update(self, updates: Hashed) -> None: ...

    def _add(self, counters: Counters) -> None:
        """Add another sketch's counters to these."""
        np.add(self.counters, counters, out=self.counters)

    def _checked(self, counters: Any) -> Counters:
        """Stored counters, if they suit this sketch."""
        return checked(counters, self.dtype, *self.shape)

    @property
    def dtype(self) -> type:
        """The type of `counters`."""
        return np.int64

    @property
    def counters(self) -> Counters:
        """Made on first use, so that a plan can describe a sketch without paying for it."""
        if self._counters is None:
            self._counters = aligned_zeros(self.shape, self.dtype)
        return self._counters

    @property
    def size(self) -> int:
        """The number of counters."""
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """What the counters take at present, or will take once they are made."""
        return np.dtype(self.dtype).itemsize * self.size

    @property
    def wide_nbytes(self) -> int:
        """The most that `nbytes` can come to, whatever the counts."""
        return self.nbytes

    def settings(self) -> dict[str, int]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    @cache
    def _defaults(cls) -> dict[str, Any]:
        return {field.name: field.default for field in fields(cls) if field.default is not MISSING}

    def take(self, updates: Batch, hashed: Hashed, hasher: Hasher) -> None:
        """`update`, with the original keys too, for the sketch that needs them."""
        self.update(hashed)

    def update(self, updates: Hashed) -> None:
        if updates.seed_check != self.seed_check:
            self._check_seed(updates.seed_check)
            self.seed_check = updates.seed_check
        encoded, hashes, deltas, seed_check = updates
        # Kernels take no strides, and would be compiled a second time for a read-only array.
        if not (encoded.flags.carray and hashes.flags.carray and deltas.flags.carray):
            updates = Hashed(encoded.copy(), hashes.copy(), deltas.copy(), seed_check)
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
        settings = {**self._defaults(), **state["settings"]}
        require(settings == self.settings(), f"a {self.kind} has the wrong shape")
        require(isinstance(state["seed"], bytes), "a seed check is not bytes")
        counters = self._checked(state["counters"])
        self.seed_check = state["seed"]
        self._add(counters)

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


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Counters:
    """Zeros that start on a cache line, so that no vector of counters straddles two."""
    size = math.prod(shape)
    block: Counters = np.zeros(size + 63, dtype)
    start = -block.ctypes.data % 64 // block.itemsize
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
def signed(bits: Word, value: int) -> int:
    """The value, negated if the lowest bit is set."""
    flip = -(np.int64(bits) & 1)
    return int((value ^ flip) - flip)
