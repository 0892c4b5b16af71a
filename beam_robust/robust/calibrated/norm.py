"""The Lp norm, as a head that is followed exactly plus a residual that is read in blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.drift import Drift, Unlisted
from beam_robust.robust.tracking.head import Head
from beam_robust.robust.tracking.median import middle_median
from beam_robust.robust.tracking.noise import Noise, bump
from beam_robust.robust.tracking.query import Query
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tracker import Answer, Tracker
from beam_robust.sketches.ams import Ams
from beam_robust.sketches.base import Sketch
from beam_robust.sketches.characteristic import lp_norms
from beam_robust.sketches.field import PRIME
from beam_robust.sketches.invertible_bloom import checksum_of
from beam_robust.sketches.subsampled import SubsampledTable
from beam_robust.storage import State, require
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher
from beam_robust.updates.magnitudes import largest, norm, sums

_CANDIDATES = 256
_MEDIAN_EPSILON = 1.0
# The head's errors, as a share of `error` times the head's norm: on entry, and before a rebuild.
# At the second figure a fresh read still settles the answer for every p.
_ENTRY_ERROR, _GHOST_ERROR = 0.3, 0.45


@dataclass(frozen=True)
class NormQuery(Query):
    """`noise` and `bias` are relative. What they leave of `error` is room for drift."""

    kind = "norm"
    p: float
    error: float
    noise: float
    bias: float
    copies: int
    width: int
    levels: int
    level_width: int
    head_keys: int = 1024  # Followed exactly from the start; the head may grow to twice this.

    @property
    def question(self) -> tuple[object, ...]:
        return self.kind, self.p, self.error

    @property
    def drift_p(self) -> float:
        return self.p

    def sketches(self, words: int) -> dict[str, Sketch]:
        tables: dict[str, Sketch] = {"squares": Ams(self.copies, self.width, salt=1)}
        if self.p < 2:
            tables["levels"] = SubsampledTable(self.copies, self.levels, self.level_width, salt=2)
        return tables

    def tracker_bytes(self, words: int) -> int:
        return Drift.bytes_for(words) + 2 * Counts.bytes_for(words, 2 * self.head_keys)

    def answer_exactly(self, counts: Counts) -> Answer:
        value = norm(counts.values, self.p)
        return Answer(Bounds.exactly(value))

    def track(self, counts: Batch, hasher: Hasher) -> NormTracker:
        return NormTracker(self, counts, hasher)


class NormTracker(Tracker):
    """The counts are the head plus a residual, which holds the other keys and the head's errors.

    Updates to head keys leave the residual alone, so they spend nothing. The tables hold the true
    counts less the head's column `subtracted`, which each read brings up to date.
    """

    def __init__(self, query: NormQuery, counts: Batch, hasher: Hasher) -> None:
        self._query = query
        self._hasher = hasher
        self._tolerance = query.error * (1 - 1e-9)  # So that no rounding passes the error.
        top = largest(np.abs(counts.deltas), query.head_keys)
        self._head = Head(counts.without_originals().take(top), "error", "subtracted")
        self._subtracted_checksum = 0
        self._drift = Drift(counts.encoded.shape[1], query.p)
        rest = norm(np.delete(counts.deltas, top), query.p)
        self._residual = (rest, rest, rest)  # Estimate, low and high, at the start of the block.
        self._total, self._mass, _ = sums(counts.deltas)
        self._head_norms: tuple[float, float] | None = None
        self._head_moved = True
        self._answer: Answer | None = None

    def follow(self, updates: Batch) -> None:
        if self._query.p == 1:
            total, mass, _ = sums(updates.deltas)
            self._total += total
            self._mass += mass
        others = self._head.counts.follow(updates.without_originals())
        if len(others) < len(updates):
            self._head_norms, self._head_moved = None, True
        self._drift.add(others)
        self._answer = None

    def widen(self, unlisted: Unlisted) -> None:
        self._total += unlisted.total
        self._mass += unlisted.mass
        self._head["error"][:] += unlisted.peak
        self._drift.widen(unlisted)
        self._head_norms = self._answer = None

    def settled(self) -> bool:
        return self.answer().bounds.meets(self._tolerance)

    def answer(self) -> Answer:
        if self._answer is None:
            self._answer = Answer(Bounds(*self._bounds()).centred(self._tolerance))
        return self._answer

    def largest_count(self) -> float:
        return self.answer().bounds.high

    def read(self, tables: Tables, noise: Noise) -> bool:
        candidates = self._drift.listed.net()
        if len(candidates) > (most := min(_CANDIDATES, self._query.head_keys)):
            candidates = candidates.take(largest(np.abs(candidates.deltas), most))
        size, error = self._measure_head()
        if error > _GHOST_ERROR * self._query.error * size:
            candidates = self._drop(tables, self._head["error"] > 0, candidates)
        if self._head_moved:
            self._subtract_head(tables)
        if len(candidates):
            self._admit(tables, candidates, self._residual_noise(noise))
        self._residual = self._release(tables, self._residual_noise(noise))
        self._drift.clear()
        self._answer = None
        return True

    def _bounds(self) -> tuple[float, float, float]:
        p, drift = self._query.p, self._drift.norm()
        head, error = self._measure_head()
        value, low, high = self._residual
        # The residual also holds the head's errors, which are no part of the true counts.
        rest = max(max(low - drift, 0.0) ** p - error**p, 0.0)
        value = (head**p + value**p) ** (1 / p)
        low = (max(head - error, 0.0) ** p + rest) ** (1 / p) * (1 - 1e-12)
        high = ((head + error) ** p + (high + drift) ** p) ** (1 / p) * (1 + 1e-12)
        if p == 1:  # The sum of deltas and their mass bound the L1 norm for free.
            least, most = float(abs(self._total)), float(self._mass)
            low, high = min(max(low, least), most), max(min(high, most), least)
        return value, max(low, 1.0), max(high, 1.0)

    def _measure_head(self) -> tuple[float, float]:
        if self._head_norms is None:
            p = self._query.p
            self._head_norms = norm(self._head.counts.values, p), norm(self._head["error"], p)
        return self._head_norms

    def _release(self, tables: Tables, noise: Noise) -> tuple[float, float, float]:
        """The median stops collision hunting, and the noise stops correlation attacks."""
        query = self._query
        pick, place, first, second, offset, *_ = noise.uniforms("norm")
        if query.p == 2:
            copies = tables.get("squares", Ams).norms()
        else:
            copies = lp_norms(tables.get("levels", SubsampledTable), query.p, offset)
        value = middle_median(copies, _MEDIAN_EPSILON, pick, place)
        value *= 1 + query.noise * bump(first, second)
        margin = query.noise + query.bias
        return value, value / (1 + margin), value / (1 - margin)

    def _admit(self, tables: Tables, candidates: Batch, noise: Noise) -> None:
        """Give one noisy look to those candidates that tower over the rest of the residual.

        A look shows the key's buckets twice as sharply as a read of the norm does, so it takes
        twice the noise, and k looks at once take sqrt(k) times that.
        """
        query, squares = self._query, tables.get("squares", Ams)
        hashed = self._hasher(candidates.encoded)
        counts = squares.estimate(hashed)
        if norm(counts, 2) < 0.8 * min(squares.norms().tolist()):
            return
        squares.update(hashed.with_deltas(-counts))
        rest = float(np.median(squares.norms()))
        squares.update(hashed.with_deltas(counts))

        # Rough, noisy sizes choose the looks: neither the choice nor the errors may show more.
        order = np.lexsort((hashed.hashes[0], -np.abs(counts)))
        sizes = np.abs(counts[order]).astype(float)
        label = checksum_of(hashed.with_deltas(np.ones(len(counts), np.int64)))
        rough = 1.25 + 0.25 * bump(*noise.uniforms("admit", label)[:2])
        beyond = np.append(np.cumsum(sizes[::-1] ** 2)[-2::-1], 0.0)
        scales = rough * np.sqrt(np.arange(1, len(sizes) + 1) * (rest**2 + beyond))
        errors = (2 * query.noise + query.bias) * scales
        fitting = (errors < _ENTRY_ERROR * query.error * sizes).nonzero()[0]
        if not len(fitting):
            return
        chosen, scale = order[: fitting[-1] + 1], float(scales[fitting[-1]])
        keys = candidates.take(chosen)
        spread = 2 * query.noise * scale
        jitter = np.rint(spread * noise.per_key(keys.encoded, "look", label)[0]).astype(np.int64)
        if len(self._head) + len(keys) > 2 * query.head_keys:
            small = np.ones(len(self._head), bool)
            small[largest(np.abs(self._head.counts.values), query.head_keys)] = False
            self._drop(tables, small, keys)
        rows = self._head.rows_for(keys)
        self._head.set_counts(rows, counts[chosen] + jitter)
        self._head["error"][rows] = round(spread) + round(query.bias * scale)
        self._head_norms = None
        self._subtract_head(tables)

    def _drop(self, tables: Tables, unwanted: np.ndarray, candidates: Batch) -> Batch:
        """Return these head keys to the residual. The largest become candidates again."""
        dropped = self._head.counts.rows().take(unwanted)
        self._shift(tables, dropped, self._head["subtracted"][unwanted])
        self._head.keep(~unwanted)
        self._head_norms = None
        both = Counts.of(candidates)
        both.add(dropped.take(largest(np.abs(dropped.deltas), _CANDIDATES)))
        return both.rows()

    def _subtract_head(self, tables: Tables) -> None:
        head = self._head.counts.rows()
        behind = self._head["subtracted"] - head.deltas
        rows = behind.nonzero()[0]
        if len(rows):
            self._shift(tables, head.take(rows), behind[rows])
            self._head["subtracted"][:] = head.deltas
        self._head_moved = False

    def _shift(self, tables: Tables, keys: Batch, amounts: Ints) -> None:
        hashed = self._hasher(keys.encoded, amounts)
        tables.get("squares", Ams).update(hashed)
        if self._query.p < 2:
            tables.get("levels", SubsampledTable).update(hashed)
        self._subtracted_checksum = (self._subtracted_checksum - checksum_of(hashed)) % PRIME

    def _residual_noise(self, noise: Noise) -> Noise:
        return noise.about((noise.checksum - self._subtracted_checksum) % PRIME)

    @property
    def nbytes(self) -> int:
        return self._head.nbytes + self._drift.nbytes

    def state(self) -> State:
        return {
            "head": self._head.state(),
            "subtracted_checksum": self._subtracted_checksum,
            "drift": self._drift.state(),
            "residual": self._residual,
            "total": self._total,
            "mass": self._mass,
        }

    def load(self, state: State) -> None:
        self._head.load(state["head"])
        self._subtracted_checksum = int(state["subtracted_checksum"])
        self._drift.load(state["drift"])
        value, low, high = map(float, state["residual"])
        require(all(0 <= size < 2**64 for size in (value, low, high)), "a norm is out of range")
        self._residual = value, low, high
        self._total, self._mass = int(state["total"]), int(state["mass"])
