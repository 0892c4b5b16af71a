"""F_p without the k largest counts, for any k and any keys: a variant of the paper's ResidualEst.

It counts large buckets where the paper counts the keys that a CountSketch names, and so needs no
numbered keys. `robust/paper/listed/algorithm_3.py` is the listing itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Floats, Ints
from beam_robust.sketches.subsampled import SubsampledTable

# A sample shows the keys of some size once they are _CLEARANCE times larger than all but a share
# _CROWDED of its buckets. Then such a bucket seldom holds two of them, or much noise.
_CLEARANCE, _CROWDED = 4, 1 / 16
# A size is then counted from about width / 32 keys, which deviate by a quarter of the error.
_WIDTH = 512
_COPIES = 7
_LEVELS = 24
_LEVEL_SET_RATIO = 0.1  # Of the error: how much larger the powers in one level set may be.


@dataclass(eq=False)
class ResidualEst(SubsampledTable):
    """Counts the keys in each level set, a narrow range of ``abs(count) ** p``, at the highest
    sampling rate at which they stand out. Its size depends on neither p nor k."""

    kind = "ResidualEst"

    @classmethod
    def for_error(cls, error: float, salt: int = 0) -> ResidualEst:
        """Aims to be within `error` times the residual without the top ``(1 - error) * k`` keys."""
        return cls(_COPIES, _LEVELS, math.ceil(_WIDTH / error**2), salt)

    def estimate(self, p: float, k: int) -> float:
        """The sum of ``abs(count) ** p`` over all keys but the `k` largest."""
        ratio = math.log1p(_LEVEL_SET_RATIO * math.sqrt(_WIDTH / self.width))
        # The boundaries are random, as the input cannot know the seed, and differ between copies.
        shift = int.from_bytes(self.seed_check[:4], "little") / 2**32
        residuals = []
        for copy, table in enumerate(self.counters):
            offset = (shift + copy) / self.copies
            sizes = _level_set_sizes(table, p / ratio, offset)
            beyond_k = np.clip(sizes[::-1].cumsum()[::-1] - k, 0, sizes)
            middles = np.exp((np.arange(len(sizes)) + 0.5 - offset) * ratio)
            residuals.append(beyond_k @ middles)
        return float(np.median(residuals))


def _level_set_sizes(table: Ints, steps: float, offset: float) -> Floats:
    """How many keys each level set holds. `steps` of them span a factor of e in the counts."""

    def level_set(magnitudes: Ints) -> Ints:
        return np.asarray(np.log(magnitudes) * steps + offset).astype(np.int64)

    samples = np.abs(table[::-1].cumsum(axis=0)[::-1])  # Nested, at the rates 1, 1/2, 1/4, ...
    sizes = np.zeros(int(level_set(_CLEARANCE * samples.max() + 1)) + 2)
    counted_from = len(sizes)
    for level, sample in enumerate(samples):
        noise = np.quantile(sample, 1 - _CROWDED, method="lower")
        first = min(int(level_set(_CLEARANCE * noise)) + 1 if noise else 0, counted_from)
        tally = np.bincount(level_set(sample[sample > 0]), minlength=len(sizes))
        sizes[first:counted_from] = tally[first:counted_from] * 2.0**level
        if not (counted_from := first):
            return sizes
    raise ValueError(f"more keys are live than {len(table)} levels serve; use more levels")
