"""The public monitors: one class for each question."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import ClassVar

from beam_robust.robust.monitor import Monitor
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.questions import distinct_count, heavy_hitters, lp_norm
from beam_robust.robust.questions.options import Options, given, option


class QuestionMonitor(Monitor, Options):
    """With a `Question` as its first base, a subclass is that question's monitor."""

    _make_plan: ClassVar[Callable[..., Plan]]

    _: KW_ONLY
    secret: bytes | None = option(
        "The source of all randomness. Default: drawn from the operating system, and stored with "
        "the state."
    )

    def __post_init__(self) -> None:
        plan = type(self)._make_plan(**given(self, apart_from=QuestionMonitor))
        Monitor.__init__(self, plan, vars(self).pop("secret"))


class RobustHeavyHitters(heavy_hitters.HeavyHitters, QuestionMonitor):
    """Finds the keys with the largest counts, in fixed memory.

    Raises:
        TypeError: Nothing says which keys to list, or an option has the wrong type.
        ValueError: An option is out of range, or the plan needs more than `max_memory`. The
            message then names the nearest settings that fit.

    Example:
        >>> monitor = RobustHeavyHitters(0.1, deletions="none")
        >>> monitor.update_many(range(100_000))
        >>> monitor.update("10.0.0.7", 25_000)
        >>> report = monitor.report()
        >>> [hitter.key for hitter in report.hitters], report.guarantee
        (['10.0.0.7'], 'proven')
    """

    _kind = "RobustHeavyHitters"


class RobustLpNorm(lp_norm.LpNorm, QuestionMonitor):
    """Estimates the Lp norm of the counts: the p-th root of the sum of ``abs(count) ** p``.

    Raises:
        TypeError: An option has the wrong type.
        ValueError: An option is out of range, or the plan needs more than `max_memory`.

    Example:
        >>> monitor = RobustLpNorm(p=2)
        >>> monitor.update_many(["a", "b"], [3, -4])
        >>> monitor.report().value
        5.0
    """

    _kind = "RobustLpNorm"


class RobustDistinctCount(distinct_count.DistinctCount, QuestionMonitor):
    """Estimates how many keys have a non-zero count.

    Raises:
        TypeError: An option has the wrong type.
        ValueError: An option is out of range, or the plan needs more than `max_memory`.

    Example:
        >>> monitor = RobustDistinctCount(error=0.05, deletions="none")
        >>> monitor.update_many(range(100_000))
        >>> report = monitor.report()
        >>> report.low <= 100_000 <= report.high, report.guarantee
        (True, 'proven')
    """

    _kind = "RobustDistinctCount"
