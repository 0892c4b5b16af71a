"""The public monitors: one class for each question."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY
from datetime import timedelta
from typing import Any, ClassVar

from beam_robust.robust.monitor import Monitor
from beam_robust.robust.monitoring.sliding import schedule_of
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.settings import DEFAULT_BUDGET
from beam_robust.robust.questions import distinct_count, heavy_hitters, lp_norm
from beam_robust.robust.questions.options import Options, given, option
from beam_robust.robust.timeline.schedule import TickSchedule


class QuestionMonitor(Monitor, Options):
    """With a `Question` as its first base, a subclass is that question's monitor."""

    _make_plan: ClassVar[Callable[..., Plan]]

    _: KW_ONLY
    window: float | timedelta | None = option(
        "Count only the last so many seconds. A report covers the unfinished slide and the whole "
        "ones before it. Default: all time."
    )
    slide: float | timedelta | None = option(
        "How many seconds of the oldest updates leave the window at a time. It must divide "
        "`window` into at most 2,000 parts. Default: `window`, which then starts from zero."
    )
    secret: bytes | None = option(
        "The source of all randomness. Default: drawn from the operating system, and stored with "
        "the state."
    )

    def __post_init__(self) -> None:
        windows = schedule_of(self.window, self.slide)
        # Nobody knows how often a monitor will be asked, so a window has the whole budget.
        options = {"budget": DEFAULT_BUDGET, **given(self, apart_from=QuestionMonitor)}
        plan = (windows or TickSchedule()).plan(type(self)._make_plan, options)
        Monitor.__init__(self, plan, vars(self).pop("secret"), windows)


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

    def bounds(self, key: Any, time: Any = None) -> tuple[int, int]:
        """The least and the most that a key's count can be now, whether or not reports list it.

        It takes microseconds, spends nothing and shows nothing of the secret tables, so it can
        follow every `update`.

        Args:
            key: Any key, counted or not.
            time: With a `window`, the present time, as for `update`.

        Returns:
            ``(low, high)``, which are equal while the counts are exact. They are certain until a
            report has had to read a sketch, and from then on as trustworthy as the last label.

        Raises:
            TypeError, ValueError: The key cannot be counted, or the time is bad.

        Example:
            >>> monitor = RobustHeavyHitters(at_least=600, deletions="none")
            >>> monitor.update("10.0.0.7", 700)
            >>> monitor.update_many(range(1_000_000))
            >>> monitor.bounds("10.0.0.7"), monitor.bounds("10.0.0.8")
            ((700, 700), (0, 61))
        """
        return self._at(time, self._bounds, key, self._engine.plan.encode_one(key, self._keyring))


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
