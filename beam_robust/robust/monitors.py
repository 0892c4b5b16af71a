"""The public monitors: one class for each question."""

from __future__ import annotations

from beam_robust.robust.monitor import Monitor
from beam_robust.robust.planning.plan import Deletions
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters, plan_norm
from beam_robust.robust.report import Guarantee


class RobustHeavyHitters(Monitor):
    """Reports every key with ``abs(count) >= threshold * norm``, and none below half of that.

    Args:
        threshold: The share of the Lp norm from which a key is heavy.
        p: Which norm, from 1 to 2.
        exact_keys: Reports are exact whenever at most this many keys have a non-zero count.
        budget: The fresh reads of the sketch that it is sized to survive. Default: 10,000.
        guarantee: ``"calibrated"`` or ``"proven"``.
        secret: The source of all randomness. Default: fresh from the operating system.
        key_bytes: The longest key that can always be named. Default: 15.
        max_memory: A plan that needs more bytes than this is refused. Default: 8 GiB.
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
        plan_version: int | None = None,
    ) -> None:
        plan = plan_heavy_hitters(
            threshold, p, top, universe=universe,
            exact_keys=exact_keys, budget=budget, guarantee=guarantee,
            key_bytes=key_bytes, max_memory=max_memory, deletions=deletions,
            plan_version=plan_version,
        )  # fmt: skip
        super().__init__(plan, secret)


class RobustLpNorm(Monitor):
    """Reports the Lp norm of the counts, for `p` from 1 to 2, within the relative `error`.

    The other options are those of `RobustHeavyHitters`.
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
        plan_version: int | None = None,
    ) -> None:
        plan = plan_norm(
            p, error, exact_keys=exact_keys, budget=budget, guarantee=guarantee,
            key_bytes=key_bytes, max_memory=max_memory, deletions=deletions,
            plan_version=plan_version,
        )  # fmt: skip
        super().__init__(plan, secret)


class RobustDistinctCount(Monitor):
    """Reports how many keys have a non-zero count, within the relative `error`.

    The other options are those of `RobustHeavyHitters`.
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
        plan_version: int | None = None,
    ) -> None:
        plan = plan_distinct(
            error, exact_keys=exact_keys, budget=budget, guarantee=guarantee,
            key_bytes=key_bytes, max_memory=max_memory, deletions=deletions,
            plan_version=plan_version,
        )  # fmt: skip
        super().__init__(plan, secret)
