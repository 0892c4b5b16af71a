"""The public monitors: one class for each question."""

from __future__ import annotations

from beam_robust.robust.monitor import Monitor
from beam_robust.robust.planning.plan import Deletions
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from beam_robust.robust.report import Guarantee


class RobustHeavyHitters(Monitor):
    """Finds the keys with the largest counts, in fixed memory.

    Args:
        threshold: List every key with ``abs(count) >= threshold * norm``, and none below half of
            that. In (0, 1].
        p: Which Lp norm, from 1 to 2. At 1 it is the sum of the absolute counts.
        top: List the `top` largest keys that are known instead. `threshold` then only sizes the
            sketch, and defaults to 0.001 under ``deletions="none"`` and to 0.01 otherwise.
        universe: The keys are the integers below this, or with ``"ipv4"`` addresses. It selects a
            sketch that needs no budget, and needs ``deletions="matched"``,
            ``guarantee="proven"`` and ``p=1``.
        exact_keys: Reports are exact whenever at most this many keys have a non-zero count.
            Default: 16,384, or more beside large tables.
        budget: The paid reads of the sketch that it is sized to survive. Default: 10,000.
        guarantee: ``"calibrated"`` sizes the sketch by attacks, and ``"proven"`` by a proof.
        secret: The source of all randomness. Default: fresh from the operating system.
        key_bytes: The longest key that always comes back as itself. Default: 15.
        max_memory: A plan that needs more bytes than this is refused. Default: 8 GiB.
        deletions: ``"none"`` if no delta is negative, ``"matched"`` if a deletion only undoes an
            insertion, or ``"any"``, the default. The first two need less memory.

    Raises:
        TypeError: There is neither `threshold` nor `top`, or an option has the wrong type.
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

    def __init__(
        self,
        threshold: float | None = None,
        p: float = 1,
        *,
        top: int | None = None,
        universe: int | str | None = None,
        exact_keys: int | None = None,
        budget: int | None = None,
        guarantee: Guarantee = "calibrated",
        secret: bytes | None = None,
        key_bytes: int | None = None,
        max_memory: int | None = None,
        deletions: Deletions | None = None,
    ) -> None:
        plan = plan_heavy_hitters(
            threshold, p, top, universe=universe,
            exact_keys=exact_keys, budget=budget, guarantee=guarantee,
            key_bytes=key_bytes, max_memory=max_memory, deletions=deletions,
        )  # fmt: skip
        super().__init__(plan, secret)


class RobustLpNorm(Monitor):
    """Estimates the Lp norm of the counts: the p-th root of the sum of ``abs(count) ** p``.

    Args:
        p: Which norm, from 1 to 2. At 2 it grows as a few keys take over.
        error: The relative error, in (0, 1).
        exact_keys, budget, guarantee, secret, key_bytes, max_memory, deletions:
            As for `RobustHeavyHitters`.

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

    def __init__(
        self,
        p: float = 2,
        error: float = 0.1,
        *,
        exact_keys: int | None = None,
        budget: int | None = None,
        guarantee: Guarantee = "calibrated",
        secret: bytes | None = None,
        key_bytes: int | None = None,
        max_memory: int | None = None,
        deletions: Deletions | None = None,
    ) -> None:
        plan = plan_norm(
            p, error, exact_keys=exact_keys, budget=budget, guarantee=guarantee,
            key_bytes=key_bytes, max_memory=max_memory, deletions=deletions,
        )  # fmt: skip
        super().__init__(plan, secret)


class RobustDistinctCount(Monitor):
    """Estimates how many keys have a non-zero count.

    Args:
        error: The relative error, in (0, 1).
        exact_keys, budget, guarantee, secret, key_bytes, max_memory, deletions:
            As for `RobustHeavyHitters`.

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

    def __init__(
        self,
        error: float = 0.1,
        *,
        exact_keys: int | None = None,
        budget: int | None = None,
        guarantee: Guarantee = "calibrated",
        secret: bytes | None = None,
        key_bytes: int | None = None,
        max_memory: int | None = None,
        deletions: Deletions | None = None,
    ) -> None:
        plan = plan_distinct(
            error, exact_keys=exact_keys, budget=budget, guarantee=guarantee,
            key_bytes=key_bytes, max_memory=max_memory, deletions=deletions,
        )  # fmt: skip
        super().__init__(plan, secret)
