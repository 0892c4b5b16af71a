"""The paper's parameters as functions of the stream's length: its exponents, with our constants."""

from __future__ import annotations

import math
from dataclasses import dataclass

LIVE_ERROR = 1 / 3  # Bounds on the live keys are then a factor of two apart: "accuracy 2".
_SWITCH = 100  # The listings call a vector dense above 100 times the sparsity.
# The engine leaves 0.3 of the error to drift, of an estimate that may be low. This share of the
# true norm is sure to fit for errors below 0.47.
_DRIFT = 0.2
_HITTER_DRIFT = 0.03  # The same for the error of 0.15 to which heavy hitters know the norm.


@dataclass(frozen=True)
class Schedule:
    """The sizes of a default plan. The listings have theirs in `listed/`."""

    length: int  # The stream's updates, each of +1 or -1.
    sparsity: int
    head_keys: int
    block: int  # Updates that a dense vector is meant to take between two reads.

    @property
    def switch(self) -> int:
        return _SWITCH * self.sparsity

    @property
    def capacity(self) -> int:
        """Sparse recovery must reach the switch times the distinct count's error, plus a block."""
        return 2 * self.switch + self.block

    @property
    def blocks(self) -> int:
        return math.ceil(self.length / self.block)

    @property
    def copies(self) -> int:
        """The factor by which robustness multiplies the counters."""
        return math.ceil(math.sqrt(self.blocks))


def space_exponent(p: float) -> float:
    """The paper's c."""
    return (24 * p**2 - 23 * p + 4) / ((4 * p - 3) * (12 * p + 3))


def head_exponent(p: float) -> float:
    """The paper's gamma."""
    return 2 * space_exponent(p) / 5 - (4 * p - 4) / (20 * p - 15)


def head_accuracy(length: int, p: float, error: float) -> float:
    """The paper's eta, without its factor of 1 / 100."""
    return float(error**2 / length ** head_exponent(p))


def algorithm_2(length: int, p: float, threshold: float) -> Schedule:
    """Line 1 of Algorithm 2."""
    sparsity = math.ceil(length ** (p / (4 * p - 3)))
    return Schedule(length, sparsity, 0, _block(_HITTER_DRIFT * threshold, sparsity, p))


def algorithm_4(length: int, p: float, error: float) -> Schedule:
    """Line 1 of Algorithm 4."""
    sparsity = math.ceil(length ** space_exponent(p))
    head_keys = math.ceil(head_accuracy(length, p, error) ** -p)
    share = _DRIFT * error * head_keys ** (1 - 1 / p)
    return Schedule(length, sparsity, head_keys, _block(share, sparsity, p))


def dense_sparse(length: int, p: float, error: float) -> Schedule:
    """Ben-Eliezer, Eden and Onak (2022): no head, and the exponent p / (2p + 1)."""
    sparsity = math.ceil(length ** (p / (2 * p + 1)))
    return Schedule(length, sparsity, 0, _block(_DRIFT * error, sparsity, p))


def reads_to_last(length: int, p: float, error: float, exact_keys: int) -> int:
    """The most reads that a calibrated norm takes, if so many keys are counted exactly."""
    return math.ceil(length / max(1, int(_DRIFT * error * exact_keys ** (1 / p))))


def keys_to_last(length: int, p: float, error: float, reads: int) -> int:
    """The inverse of `reads_to_last`, up to the keys that the baseline counts exactly."""
    block = math.ceil(length / reads)
    keys = math.ceil((block / (_DRIFT * error)) ** p) if block > 1 else 0
    return min(keys, dense_sparse(length, p, error).switch)


def largest_sum(norm: float, p: float, keys: int) -> float:
    """The most that the sizes of so many counts sum to. A bucket of DetHH may hold them all."""
    return float(norm * keys ** (1 - 1 / p))


def _block(share: float, sparsity: int, p: float) -> int:
    """A share of the least norm that a dense vector has."""
    return max(1, int(share * (_SWITCH * sparsity) ** (1 / p)))
