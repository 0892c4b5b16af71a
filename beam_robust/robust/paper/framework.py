"""Algorithm 1 and its two older relatives, over any oblivious sketch."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from beam_robust.robust.engine.budget import Budget
from beam_robust.robust.planning.options import real, whole
from beam_robust.robust.proven import constructions
from beam_robust.robust.report import Guarantee
from beam_robust.robust.tracking.noise import Noise
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import show

METHODS: dict[str, Callable[[float, float, int, float], constructions.Construction]] = {
    "private median": constructions.private_median,
    "sketch switching": constructions.sketch_switching,
    "computation paths": constructions.computation_paths,
}
MOST_COPIES = 10**6  # Each is a Python object that every update visits.


class Oblivious(Protocol):
    """A sketch of a quantity that is zero or between 1 and 2^60. Asking must not change it."""

    def update(self, *update: Any) -> object: ...

    def estimate(self) -> float: ...


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    budget_left: int
    guarantee: Guarantee


class Robustified:
    """Copies of your own sketch, whose answers hold although the input reacts to them.

    The label ``proven`` rests on your word for `error` and `chance`.

    Args:
        make_sketch: Makes an independent copy from a 256-bit integer seed.
        error: The relative error of one copy on input that was fixed in advance.
        chance: The probability that it errs by more.
        budget: How many estimates must hold.
        method: ``"private median"``, ``"sketch switching"`` or ``"computation paths"``.
        failure: The probability that any of them does not.
        secret: The source of all randomness. Default: fresh from the operating system.
    """

    def __init__(
        self,
        make_sketch: Callable[[int], Oblivious],
        *,
        error: float,
        chance: float,
        budget: int,
        method: str = "private median",
        failure: float = 1e-6,
        secret: bytes | None = None,
    ) -> None:
        if method not in METHODS:
            raise ValueError(f"method must be one of {list(METHODS)}, not {show(method)}")
        self._budget = Budget(whole("budget", budget, 1, 10**12))
        self.construction = METHODS[method](
            -math.log1p(-real("error", error, 1e-4, 1, "[)")) + constructions.ROUNDING,
            real("chance", chance, 0, 0.45, "()"),
            self._budget.limit,
            real("failure", failure, 1e-30, 1, "[)"),
        )
        if (copies := self.construction.copies) > MOST_COPIES:
            raise ValueError(
                f"the method {method!r} needs {copies:,} copies, over the limit of "
                f"{MOST_COPIES:,}; lower budget or chance, or try another method"
            )
        keyring = Keyring(secret)
        seeds = (keyring.derive(b"copy", b"%d" % copy)[:32] for copy in range(copies))
        self._copies = [make_sketch(int.from_bytes(seed, "little")) for seed in seeds]
        self._noise = Noise(keyring.derive(b"noise"), checksum=0)
        self._last: Estimate | None = None

    def update(self, *update: Any) -> None:
        """Hand these arguments to every copy. A bad update must be refused by the first."""
        for copy in self._copies:
            copy.update(*update)
        self._last = None

    def estimate(self) -> Estimate:
        """Spends one read, unless there was no update since the last."""
        if self._last is None:
            turn = self._budget.reads
            copies = self._copies[self.construction.rows(turn)]
            values = np.nan_to_num(np.array([copy.estimate() for copy in copies], float))
            uniform = constructions.secret_uniform(self._noise, turn)
            value = self.construction.release(values, uniform)
            self._budget.spend()
            factor = math.exp(self.construction.margin)
            label: Guarantee = "exhausted" if self._budget.exhausted else "proven"
            self._last = Estimate(value, value / factor, value * factor, self._budget.left, label)
        return self._last
