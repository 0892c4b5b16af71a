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

    def update(self, *update: Any) -> object:
        """Take whatever was given to `Robustified.update`. The result is ignored."""

    def estimate(self) -> float:
        """The quantity, after all updates so far."""


class Estimate(NamedTuple):
    """The answer of `Robustified`. Its fields mean what those of a `Report` mean.

    Attributes:
        value: The estimate.
        low, high: The truth lies between these, unless the label is ``exhausted``.
        budget_left: How many more estimates will hold.
        guarantee: The label, ``proven`` or ``exhausted``.

    Example:
        >>> Estimate(100.0, 80.0, 125.0, 4, "proven").low
        80.0
    """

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

    Raises:
        TypeError: An argument is of the wrong type.
        ValueError: An argument is out of range, or the method needs over a million copies.

    Example:
        >>> class Total:  # The simplest sketch: it uses no randomness, and never errs.
        ...     def __init__(self, seed):
        ...         self.total = 0
        ...     def update(self, delta):
        ...         self.total += delta
        ...     def estimate(self):
        ...         return self.total
        >>> total = Robustified(Total, error=0.1, chance=0.01, budget=5, method="sketch switching")
        >>> total.update(40)
        >>> total.estimate().value
        40.0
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
        """Hand an update to every copy.

        Args:
            update: Whatever your sketch's own ``update`` takes.

        Raises:
            Exception: Whatever that raises. The first copy must refuse a bad update, or the
                copies will differ.

        Example:
            >>> from types import SimpleNamespace
            >>> def make_total(seed):
            ...     deltas = []
            ...     return SimpleNamespace(update=deltas.append, estimate=lambda: sum(deltas))
            >>> total = Robustified(make_total, error=0.1, chance=0.01, budget=5)
            >>> total.update(3)
            >>> total.update(4)
            >>> total.estimate().low <= 7 <= total.estimate().high
            True
        """
        for copy in self._copies:
            copy.update(*update)
        self._last = None

    def estimate(self) -> Estimate:
        """Ask the copies. This spends one read, unless there was no update since the last.

        Returns:
            A named tuple of ``value``, ``low``, ``high``, ``budget_left`` and ``guarantee``. The
            label is ``proven``, and past the budget ``exhausted``.

        Raises:
            Exception: Whatever your sketch's own ``estimate`` raises. No read is spent then.

        Example:
            >>> from types import SimpleNamespace
            >>> empty = SimpleNamespace(estimate=lambda: 0)
            >>> Robustified(lambda seed: empty, error=0.1, chance=0.01, budget=5).estimate()
            Estimate(value=0.0, low=0.0, high=0.0, budget_left=4, guarantee='proven')
        """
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
