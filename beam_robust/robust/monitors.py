"""The public monitors: one class for each question."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY
from datetime import timedelta
from typing import Any, ClassVar

import numpy as np

from beam_robust.robust.monitor import Monitor
from beam_robust.robust.monitoring.sliding import schedule_of
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.planning.settings import DEFAULT_BUDGET
from beam_robust.robust.questions import (
    distinct_count,
    distinct_heavy_hitters,
    heavy_hitters,
    heavy_networks,
    lp_norm,
)
from beam_robust.robust.questions.options import Options, given, option
from beam_robust.robust.timeline.schedule import TickSchedule
from beam_robust.updates.pairs import paired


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

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._kind = getattr(cls, "_kind", cls.__name__)  # A user's subclass keeps its base's.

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
        encoded = self._tally.current.engine.plan.encode_one(key, self._keyring)
        if (self._places and time is None) or self._is_in_pane(time):  # The clock need not move.
            return self._guard.run(self._bounds, key, encoded, None)
        return self._at(time, self._bounds, key, encoded)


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


class RobustHeavyNetworks(heavy_networks.HeavyNetworks, QuestionMonitor):
    """Finds the networks with the largest counts, even if none of their hosts stands out.

    Keys are IP addresses, as text or as `ipaddress` objects. A network is listed, as text, if it is
    heavy apart from the listed networks within it. Its count is that of the whole network.

    Raises:
        TypeError: There is neither `threshold` nor `at_least`, or an option has the wrong type.
        ValueError: An option is out of range, or the plan needs more than `max_memory`.

    Example:
        >>> monitor = RobustHeavyNetworks(0.4)
        >>> monitor.update_many(f"203.0.113.{host}" for host in range(200))
        >>> monitor.update_many(f"{network}.0.0.1" for network in range(100))
        >>> monitor.report().hitters
        [Hitter(key='203.0.113.0/24', count=200, low=200, high=200)]
    """


class RobustDistinctHeavyHitters(distinct_heavy_hitters.DistinctHeavyHitters, QuestionMonitor):
    """Finds the keys with the most distinct items, such as the clients that fetch every page.

    A key's count is the number of its distinct items, and a report's value the distinct pairs.

    Raises:
        TypeError: Nothing says which keys to list, or an option has the wrong type.
        ValueError: An option is out of range, or the plan needs more than `max_memory`.

    Example:
        >>> monitor = RobustDistinctHeavyHitters(top=1)
        >>> monitor.update_many(["fan"] * 9, items=["/news"] * 9)
        >>> monitor.update_many(["scraper"] * 3, items=["/a", "/b", "/c"])
        >>> monitor.report().hitters
        [Hitter(key='scraper', count=3, low=3, high=3)]
    """

    def update(self, key: Any, *, item: Any, time: Any = None) -> None:  # type: ignore[override]
        """Note that `key` has touched `item`. A repeat changes nothing but the total.

        Args:
            key: As for `RobustHeavyHitters.update`.
            item: Anything that can be a key.
            time: With a `window`, when it happened. Default: now.

        Raises:
            TypeError, ValueError: The key, the item or the time is bad, or the first two are
                longer than 8,186 bytes together.

        Example:
            >>> monitor = RobustDistinctHeavyHitters(at_least=2)
            >>> for port in 22, 23, 22:
            ...     monitor.update("192.0.2.7", item=port)
            >>> monitor.report().bounds("192.0.2.7")
            (2, 2)
        """
        super().update((key, item), 1, time)

    def update_many(  # type: ignore[override]
        self, keys: Any, *, items: Any, time: Any = None
    ) -> None:
        """Add many pairs, all or none. This is fastest with Arrow columns.

        Args:
            keys: A list or other iterable, or a NumPy, Arrow, pandas or Polars column.
            items: As many items, in any of those forms.
            time: With a `window`, one time, or a column of them.

        Raises:
            TypeError, ValueError: As for `update`, or the columns differ in length.

        Example:
            >>> monitor = RobustDistinctHeavyHitters(0.5)
            >>> monitor.update_many(["a", "a", "a"], items=[1, 2, 1])
            >>> monitor.report().value
            2.0
        """
        pairs = paired(keys, items)
        super().update_many(pairs, np.ones(len(pairs), np.int64), time)
