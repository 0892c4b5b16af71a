"""The one way to the secret tables. Whatever a report shows of the hashes has passed through here.

Each method is a noisy check, a paid read, a point query that is charged to its key, or a result
that does not depend on the hashes. docs/guarantees.md accounts for each.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beam_robust.kernels import Ints, Words
from beam_robust.robust.tracking.bounds import Bounds
from beam_robust.robust.tracking.check import Check, objection_chance
from beam_robust.robust.tracking.noise import Noise, bump
from beam_robust.robust.tracking.tables import Tables
from beam_robust.robust.tracking.tallies import Tallies
from beam_robust.sketches.bit_test import BitTestSketch
from beam_robust.sketches.checksum import Checksum
from beam_robust.sketches.count_sketch import CountSketch
from beam_robust.sketches.invertible_bloom import InvertibleBloomTable
from beam_robust.sketches.search import find_heavy
from beam_robust.storage import State
from beam_robust.updates.batch import Batch
from beam_robust.updates.counts import Counts
from beam_robust.updates.keyring import Hasher

HINT_COPIES = 5
_FAINTEST = 1 / 4  # Of the cap: a scan takes keys of about this size and more out of the tables.


class Reading(NamedTuple):
    """The bounds on a norm or a distinct count, and the read's own value if one was paid for."""

    bounds: Bounds
    paid_value: float | None


class KeyCheck(NamedTuple):
    """The check of the guess that a key is light. `cap` to `soft` are shares of `bar`, a count."""

    bar: float
    cap: float
    noise: float
    bias: float
    soft: float

    @property
    def light(self) -> int:
        """The most that a key can have if it does not object."""
        return math.floor(self.cap * self.bar)

    @property
    def error(self) -> int:
        """The most by which a point query errs."""
        return round(self.noise * self.bar) + math.floor(self.bias * self.bar)


class Gate:
    """Guards the tables for one dense period.

    Attributes:
        looked: Whether anything that depends on the hashes has passed in this period.
        refuted: Whether an answer contradicted what was known before, so that one of them is wrong.
        paid: The paid reads of the present report, which together spend one of the budget.
    """

    def __init__(self, tables: Tables, hasher: Hasher) -> None:
        self._tables = tables
        self._hasher = hasher
        self.looked = self.refuted = False
        self.paid = 0

    def open(self, noise_seed: bytes, reads: int) -> None:
        """Start a report's questions, after `reads` of the budget have been spent."""
        self._noise, self.paid = Noise(noise_seed, self._checksum(), reads), 0

    def check(
        self,
        check: Check,
        guess: float,
        known: Bounds,
        estimator: Callable[[Tables, float], float],
        label: str,
    ) -> Reading | None:
        """Check a guess at a norm or a distinct count, and pay for a noisy read if it is off.

        `estimator` gets the tables and a secret uniform number. None means that a table is full,
        which is paid for too.
        """
        self.looked = True
        _, _, first, second, offset, *_ = self._noise.uniforms(label)
        estimate = estimator(self._tables, offset)
        if estimate == math.inf:
            self.pay()
            return None
        if objects := check.objects(guess, estimate, self._noise):
            self.pay()
        bounds = check.release(estimate, first, second) if objects else check.confirmed(guess)
        self.refuted |= bounds.low > known.high or bounds.high < known.low
        return Reading(bounds.narrowed(known), bounds.value if objects else None)

    def hints(self, table: str, keys: Words) -> Ints:
        """These keys' counts, free and without noise, from copies that no answer rests on."""
        self.looked = True
        estimates = self._tables.get(table, CountSketch).estimates(self._hasher(keys))
        return np.sort(estimates[:, -HINT_COPIES:])[:, HINT_COPIES // 2].copy()

    def vote(
        self, check: KeyCheck, keys: Batch, lows: Ints, highs: Ints, tallies: Tallies
    ) -> tuple[np.ndarray, Batch]:
        """Check the guess that these keys are light. Each one that objects gets a point query.

        The keys are known to lie between `lows` and `highs`, and `tallies` must allow them a query.
        Returns which of them objected, and those keys with their counts.
        """
        assert tallies.may_show(keys).all(), "a key is asked about beyond its allowance"
        self.looked = True
        estimates = keys.with_deltas(self._counts.estimate(self._hasher(keys.encoded)))
        objects = self._objections(check, estimates)
        shown = self._point_queries(check, estimates.take(objects), tallies)
        values, errors = np.zeros_like(lows), np.where(objects, check.error, check.light)
        values[objects] = shown.deltas
        self.refuted |= bool(((values - errors > highs) | (values + errors < lows)).any())
        return objects, shown

    def scan(
        self, check: KeyCheck, listed: Counts, suspects: Words, tallies: Tallies
    ) -> tuple[Batch, bool]:
        """Check the guess that all keys but the `listed` ones are light.

        Each key that the bit tests spell out takes a vote. Any that object are paid for, and are
        returned with their counts. `suspects` are the listed keys that may be large.

        The flag says that no other key can be heavy. The table of counts decides that, so a
        failure may show a collision between any two keys. It is paid for, and rationed too.
        """
        assert tallies.may_scan(), "a scan is asked for before its wait is over"
        self.looked = True
        size, bias = check.light + 1, check.bias * check.bar
        # Both limits are secret, so that no attacker can hold a key on the edge of one.
        draws = self._noise.uniforms("scan", check.bar)
        least = size * (_FAINTEST + bump(*draws[:2]) / 12)
        level = size - bias * (9 + bump(*draws[2:4])) / 8
        sketches = self._tables.get("bits", BitTestSketch), self._counts
        found, complete = find_heavy(*sketches, size, level, least, suspects, self._hasher)
        hidden = found.take(listed.locate(found.encoded) < 0)
        hidden = hidden.take(self._objections(check, hidden))
        if not complete:
            tallies.charge_scan()
        if len(hidden) or not complete:
            self.pay()
        return self._point_queries(check, hidden, tallies), complete

    def recover(self) -> Batch | None:
        """Every live key, if and only if they are within the capacity of the recovery table.

        Decoding so many fails with probability below 2^-40, so the outcome depends on the number
        of live keys alone. Whether more would have decoded depends on the hashes, and stays here.
        """
        table = self._tables.get("recovery", InvertibleBloomTable)
        live = table.recover(self._hasher)
        return None if live is None or len(live) > table.capacity else live

    def unguarded(self) -> tuple[Tables, Noise]:
        """The tables themselves, for a tracker whose own proof accounts for all that it reads."""
        self.looked = True
        return self._tables, self._noise

    def pay(self) -> None:
        """Count a paid read."""
        self.paid += 1

    def state(self) -> State:
        return {"looked": self.looked, "refuted": self.refuted}

    def load(self, state: State) -> None:
        self.looked, self.refuted = bool(state["looked"]), bool(state["refuted"])

    @property
    def _counts(self) -> CountSketch:
        return self._tables.get("counts", CountSketch)

    def _checksum(self) -> int:
        """Of the counts, so that no two different reads share their noise."""
        if "recovery" in self._tables:
            return self._tables.get("recovery", InvertibleBloomTable).checksum
        return self._tables.get("checksum", Checksum).checksum if "checksum" in self._tables else 0

    def _objections(self, check: KeyCheck, estimates: Batch) -> np.ndarray:
        limit, soft = (check.cap - check.bias) * check.bar, check.soft * check.bar
        chances = objection_chance(np.abs(estimates.deltas), limit, soft)
        return np.asarray(self._noise.coins(estimates.encoded, "vote", check.bar) < chances)

    def _point_queries(self, check: KeyCheck, estimates: Batch, tallies: Tallies) -> Batch:
        """The estimates with noise, each charged to its key."""
        if not len(estimates):
            return estimates
        tallies.charge(estimates)
        # A median of whole numbers rounds its bias to the nearest, so the noise must yield to that.
        reach = max(check.error - round(check.bias * check.bar), 0)
        bumps = self._noise.per_key(estimates.encoded, "hitters", check.bar)[1]
        jitter = np.clip(np.rint(check.noise * check.bar * bumps), -reach, reach)
        return estimates.with_deltas(estimates.deltas + jitter.astype(np.int64))
