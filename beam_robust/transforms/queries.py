"""The four queries as Beam transforms.

``Globally`` takes ``(key, delta)`` and gives a `Report`. ``PerKey`` takes
``(stream, (key, delta))`` and gives ``(stream, Report)``. Both also take Arrow batches or tables
with the columns ``key``, ``delta`` (absent means +1) and ``time`` (absent means the element's own
timestamp); ``PerKey`` takes them with a column ``stream``, or as ``(stream, batch)``.
"""

from __future__ import annotations

from datetime import timedelta
from typing import Any, Literal, TypedDict, Unpack

from beam_robust.robust.planning import planner
from beam_robust.transforms.base import QueryTransform
from beam_robust.transforms.secrets import Secret


class Options(TypedDict, total=False):
    """What every query takes besides its own arguments. None stands for the default.

    Attributes:
        every: Seconds of event time per tick. Each tick that had updates gets a report on the
            window so far. Default: one report per window.
        exact_keys: Reports are exact whenever at most this many keys have a non-zero count.
        budget: Fresh reads that the sketch is sized to survive. Default: 10,000, or the window's
            ticks if fewer. An unbounded input in the global window must state one.
        guarantee: ``"calibrated"`` (default) or ``"proven"``.
        secret: Bytes, or a Beam `Secret`, which is read on the worker. Default: fresh from the
            operating system. The default and bytes travel in the job graph.
        key_bytes: The longest key that can always be named.
        max_memory: Bytes per stream and window. A plan that needs more is refused.
        shards: How many workers can sum one tick at once. Default: 8 for unbounded input, and 1
            for bounded input, which runners combine in parallel anyway.
    """

    key: str | tuple[str, ...] | None
    delta: str | Literal[1] | None
    by: str | tuple[str, ...] | None
    every: float | timedelta | None
    exact_keys: int | None
    budget: int | None
    guarantee: Literal["calibrated", "proven"] | None
    secret: Secret | bytes | None
    key_bytes: int | None
    max_memory: int | None
    shards: int | None


class _HeavyHitters(QueryTransform):
    def __init__(self, threshold: float, p: float = 1, **options: Unpack[Options]) -> None:
        super().__init__(planner.plan_heavy_hitters, threshold=threshold, p=p, **options)


class _LpNorm(QueryTransform):
    def __init__(self, p: float = 2, error: float = 0.1, **options: Unpack[Options]) -> None:
        super().__init__(planner.plan_norm, p=p, error=error, **options)


class _DistinctCount(QueryTransform):
    def __init__(self, error: float = 0.1, **options: Unpack[Options]) -> None:
        super().__init__(planner.plan_distinct, error=error, **options)


class _SparseRecover(QueryTransform):
    def __init__(self, capacity: int, **options: Unpack[Options]) -> None:
        super().__init__(planner.plan_recovery, capacity=capacity, **options)


class _Namespace:
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        name = type(self).__name__
        raise TypeError(f"{name} is no transform; use {name}.Globally(...) or {name}.PerKey(...)")


class HeavyHitters(_Namespace):
    """Every key with ``abs(count) >= threshold * norm``, and none below half of that.

    The norm is the Lp norm of the counts, for any ``p`` in [1, 2]. See `Options` for the rest.
    """

    class Globally(_HeavyHitters):
        keyed = False

    class PerKey(_HeavyHitters):
        keyed = True


class LpNorm(_Namespace):
    """The Lp norm of the counts, for any ``p`` in [1, 2], within a relative ``error``."""

    class Globally(_LpNorm):
        keyed = False

    class PerKey(_LpNorm):
        keyed = True


class DistinctCount(_Namespace):
    """The number of keys with a non-zero count, within a relative ``error``."""

    class Globally(_DistinctCount):
        keyed = False

    class PerKey(_DistinctCount):
        keyed = True


class SparseRecover(_Namespace):
    """Every key with a non-zero count, whenever there are at most ``capacity`` of them."""

    class Globally(_SparseRecover):
        keyed = False

    class PerKey(_SparseRecover):
        keyed = True
