"""Monitors sized by the paper's schedule, for a stream of `length` updates of +1 or -1."""

from __future__ import annotations

from typing import Literal

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.monitor import Monitor
from beam_robust.robust.paper import plans
from beam_robust.robust.paper.hitters import SwitchedHitters
from beam_robust.robust.planning.settings import DEFAULT_BUDGET, DEFAULT_MAX_MEMORY
from beam_robust.updates.keys import show


class Algorithm2(Monitor):
    """The paper's heavy hitters, with the methods of `RobustHeavyHitters`.

    Args:
        length: The most updates of +1 or -1 that the stream has. A delta of 5 counts as five.
        threshold: Every key with ``abs(count) >= threshold * norm`` is listed, and none below half
            of that. In (0, 1].
        p: Which norm of the counts, from 1 to 2.
        universe: Keys are the integers below this. At most ``2**26``, except under
            ``deletions="matched"``.
        norm_budget: The reads that the norm may take, besides one for each block. As listed, the
            length sets those too.
        secret: The source of all randomness. Default: fresh from the operating system.
        max_memory: A plan that needs more bytes is refused.
        as_listed: Run the paper's listing, which is slow and large. The default runs the sketches
            of `RobustHeavyHitters` on the paper's schedule, with DetHH while few keys are live.
        deletions: As listed and at ``p=1``, ``"matched"`` is your word that no count is negative.
            DetHH alone then serves any length, with the label ``proven``.

    Raises:
        TypeError: An argument is of the wrong type.
        ValueError: An argument is out of range or does not go with the others, or the plan needs
            more than `max_memory`. The message then names the nearest settings that fit.

    Example:
        >>> monitor = Algorithm2(1000, 0.5, p=2, universe=100, as_listed=True, secret=b"example")
        >>> monitor.update_many(range(100))
        >>> monitor.update(7, -41)
        >>> report = monitor.report()
        >>> [hitter.key for hitter in report.hitters], report.guarantee
        ([7], 'calibrated')
    """

    _kind = "Algorithm2"

    def __init__(
        self,
        length: int,
        threshold: float,
        p: float = 1,
        *,
        universe: int,
        norm_budget: int = DEFAULT_BUDGET,
        secret: bytes | None = None,
        max_memory: int = DEFAULT_MAX_MEMORY,
        as_listed: bool = False,
        deletions: Literal["any", "matched"] = "any",
    ) -> None:
        question = length, threshold, p, universe
        if _is_listed(as_listed):
            if norm_budget != DEFAULT_BUDGET:
                raise ValueError("as listed, the length sets the reads; leave norm_budget out")
            plan = plans.plan_algorithm_2_as_listed(*question, deletions, max_memory)
        elif deletions != "any":
            raise ValueError(f"deletions={show(deletions)} needs as_listed=True")
        else:
            plan = plans.plan_algorithm_2(*question, norm_budget, max_memory)
        super().__init__(plan, secret)

    def _check(self, accumulator: Accumulator) -> None:
        plan = self._engine.plan
        if accumulator.is_dense and isinstance(plan.query, SwitchedHitters):
            raise ValueError(
                "DetHH must see every update, and this summary has too many keys to list them; "
                "fold smaller summaries, or give as_listed=True"
            )
        if plan.universe:  # A summary may have been made for a plan that takes any key.
            plan.universe.admit(accumulator.listed(plan.words))


class Algorithm4(Monitor):
    """The paper's Lp norm, with the methods of `RobustLpNorm`.

    It is exact while few keys are live. Beyond that it adds a head, the largest counts, to an
    estimate of the residual, all the others.

    Args:
        length: The most updates of +1 or -1 that the stream has. A delta of 5 counts as five.
        p: Which norm, from 1 to 2.
        error: The relative error of the norm. Below 1, and as listed at least 0.1.
        secret: The source of all randomness. Default: fresh from the operating system.
        max_memory: A plan that needs more bytes is refused.
        as_listed: Run the paper's listing, which is slow and large. The default runs the sketches
            of `RobustLpNorm` on the paper's schedule, and bursts can spend its budget early.
        universe: As listed, keys are the integers below this. At most ``2**26``.

    Raises:
        TypeError: An argument is of the wrong type, or `as_listed` comes without `universe`.
        ValueError: An argument is out of range or does not go with the others, or the plan needs
            more than `max_memory`. The message then names the nearest settings that fit.

    Example:
        >>> monitor = Algorithm4(1000, 1, 0.5, as_listed=True, universe=500, secret=b"example")
        >>> monitor.update_many(range(400))
        >>> report = monitor.report()
        >>> report.low <= 400 <= report.high, report.guarantee
        (True, 'calibrated')
    """

    _kind = "Algorithm4"

    def __init__(
        self,
        length: int,
        p: float = 2,
        error: float = 0.1,
        *,
        secret: bytes | None = None,
        max_memory: int = DEFAULT_MAX_MEMORY,
        as_listed: bool = False,
        universe: int | None = None,
    ) -> None:
        if _is_listed(as_listed):
            plan = plans.plan_algorithm_4_as_listed(length, p, error, universe, max_memory)
        elif universe is not None:
            raise ValueError("universe needs as_listed=True; the default takes any keys")
        else:
            plan = plans.plan_algorithm_4(length, p, error, max_memory=max_memory)
        super().__init__(plan, secret)


class DenseSparse(Algorithm4):
    """The baseline of Ben-Eliezer, Eden and Onak: `Algorithm4` with no head, so shorter blocks.

    Args:
        length: The most updates of +1 or -1 that the stream has. A delta of 5 counts as five.
        p: Which norm, from 1 to 2.
        error: The relative error of the norm. Below 1.
        secret: The source of all randomness. Default: fresh from the operating system.
        max_memory: A plan that needs more bytes is refused.

    Raises:
        TypeError: An argument is of the wrong type.
        ValueError: An argument is out of range, or the plan needs more than `max_memory`. The
            message then names the nearest settings that fit.

    Example:
        >>> monitor = DenseSparse(1000)
        >>> monitor.update_many(["a", "b"], [3, -4])
        >>> monitor.report().value
        5.0
    """

    _kind = "DenseSparse"

    def __init__(
        self,
        length: int,
        p: float = 2,
        error: float = 0.1,
        *,
        secret: bytes | None = None,
        max_memory: int = DEFAULT_MAX_MEMORY,
    ) -> None:
        Monitor.__init__(
            self, plans.plan_dense_sparse(length, p, error, max_memory=max_memory), secret
        )


def _is_listed(as_listed: bool) -> bool:
    if not isinstance(as_listed, bool):
        raise TypeError(f"as_listed must be True or False, not {show(as_listed)}")
    return as_listed
