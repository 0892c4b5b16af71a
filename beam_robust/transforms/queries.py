"""The four queries as Beam transforms."""

from __future__ import annotations

import inspect
from datetime import timedelta
from typing import Any, Literal, TypedDict, Unpack

from beam_robust.robust.planning import planner
from beam_robust.transforms.base import QueryTransform
from beam_robust.transforms.secrets import Secret

_ERRORS = """\
Raises:
    TypeError: An option is unknown or of the wrong type.
    ValueError: An option is out of range, or the plan needs more than ``max_memory``. When the
        transform is applied: the input's schema lacks a field, or its windows or the runner will
        not do. A bad element fails its bundle, unless `with_side_outputs` sets it aside.
"""


class Options(TypedDict, total=False):
    """What every query takes besides its own arguments. None stands for the default.

    Attributes:
        key: The field that holds the key, or several that make a tuple. Default: ``"key"``.
        delta: The field that holds the delta, or 1 to count each element once. Default:
            ``"delta"`` where there is one, and otherwise 1.
        by: For ``PerKey``: the field that holds the stream, or several. Default: ``"stream"``.
        every: Seconds of event time per tick. Each tick that had updates gets a report on the
            window so far. Default: one report per window.
        final: Whether each window ends with a report that is marked ``final``.
        expire_after: In the global window: forget the counts of a stream that has had no update
            for this many seconds of event time. Default: never.
        deletions: ``"any"`` (default) lets counts go negative. ``"matched"`` is your word that a
            deletion only undoes an insertion. ``"none"`` refuses a negative delta as a bad
            element. The last two take less memory.
        universe: Keys are integers below this, or addresses under ``"ipv4"``. It selects a
            deterministic sketch with no budget, for heavy hitters at ``p=1`` with
            ``deletions="matched"`` and ``guarantee="proven"``.
        exact_keys: Reports are exact whenever at most this many keys have a non-zero count.
        budget: Paid reads that the sketch is sized to survive. Default: 10,000, or the window's
            ticks if fewer.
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
    final: bool | None
    expire_after: float | timedelta | None
    deletions: Literal["any", "matched", "none"] | None
    universe: int | Literal["ipv4"] | None
    exact_keys: int | None
    budget: int | None
    guarantee: Literal["calibrated", "proven"] | None
    secret: Secret | bytes | None
    key_bytes: int | None
    max_memory: int | None
    shards: int | None


class _HeavyHitters(QueryTransform):
    """
    Args:
        threshold: Every key with ``abs(count) >= threshold * norm`` is listed, and none below half
            of that. In (0, 1].
        p: Which norm of the counts, from 1 to 2.
        top: List this many of the largest known keys instead; a sketch may know fewer. Then
            ``threshold`` only sizes the sketch, and defaults to 0.001 under ``deletions="none"``
            and to 0.01 otherwise.
    """

    def __init__(
        self,
        threshold: float | None = None,
        p: float = 1,
        *,
        top: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(planner.plan_heavy_hitters, threshold=threshold, p=p, top=top, **options)


class _LpNorm(QueryTransform):
    """
    Args:
        p: Which norm, from 1 to 2.
        error: The relative error of the norm. In (0, 1).
    """

    def __init__(self, p: float = 2, error: float = 0.1, **options: Unpack[Options]) -> None:
        super().__init__(planner.plan_norm, p=p, error=error, **options)


class _DistinctCount(QueryTransform):
    """
    Args:
        error: The relative error of the count. In (0, 1).
    """

    def __init__(self, error: float = 0.1, **options: Unpack[Options]) -> None:
        super().__init__(planner.plan_distinct, error=error, **options)


class _SparseRecover(QueryTransform):
    """
    Args:
        capacity: The most keys to list. With more, a report has ``hitters=None`` and the label
            ``exhausted``.
    """

    def __init__(self, capacity: int, **options: Unpack[Options]) -> None:
        super().__init__(planner.plan_recovery, capacity=capacity, **options)


class Namespace:
    """Holds the two forms of one query, ``Globally`` and ``PerKey``."""

    def __init_subclass__(cls, options: type = Options) -> None:
        """Complete each transform's docstring, so that `help` shows all that it takes."""
        for transform in cls.Globally, cls.PerKey:  # type: ignore[attr-defined]
            parts = transform.__doc__, transform.__base__.__doc__, options.__doc__
            if all(parts):  # Python's -OO strips them.
                own, arguments, rest = (inspect.cleandoc(str(part)) for part in parts)
                text, prompt, example = own.partition(">>>")
                shared = rest.partition("Attributes:")[2]
                transform.__doc__ = f"{text}{arguments}{shared}\n\n{_ERRORS}\n{prompt}{example}"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        name = type(self).__name__
        raise TypeError(f"{name} is no transform; use {name}.Globally(...) or {name}.PerKey(...)")


class HeavyHitters(Namespace):
    """The keys with the largest counts. Use `HeavyHitters.Globally` or `HeavyHitters.PerKey`."""

    class Globally(_HeavyHitters):
        """The keys with the largest counts, as a `Report` for each window and tick.

        An element is ``(key, delta)``, a bare key that counts +1, a record (a Row, named tuple,
        dataclass or dict) or a table (Arrow, pandas or Polars).

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([("a", 9), ("b", 50), ("b", -49)])
        ...     reports = updates | br.HeavyHitters.Globally(0.5)
        ...     _ = reports | beam.Map(lambda report: print(report.hitters))
        [Hitter(key='a', count=9, low=9, high=9)]
        """

        keyed = False

    class PerKey(_HeavyHitters):
        """Each stream's keys with the largest counts, as ``(stream, Report)``.

        An element is ``(stream, update)`` with any update that `HeavyHitters.Globally` takes, or a
        record or table that holds its stream in a field.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     rows = pipeline | beam.Create([beam.Row(site="shop", client="a", sent=300)])
        ...     top = rows | br.HeavyHitters.PerKey(0.1, key="client", delta="sent", by="site")
        ...     _ = top | beam.MapTuple(lambda site, report: print(site, report.hitters[0].key))
        shop a
        """

        keyed = True


class LpNorm(Namespace):
    """The Lp norm of the counts. Use `LpNorm.Globally` or `LpNorm.PerKey`."""

    class Globally(_LpNorm):
        """The Lp norm of the counts, as the ``value`` of a `Report` for each window and tick.

        An element is ``(key, delta)``, a bare key that counts +1, a record (a Row, named tuple,
        dataclass or dict) or a table (Arrow, pandas or Polars).

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create([("a", 3), ("b", -4)]) | br.LpNorm.Globally(p=2)
        ...     _ = reports | beam.Map(lambda report: print(report.value))
        5.0
        """

        keyed = False

    class PerKey(_LpNorm):
        """The Lp norm of each stream's counts, as ``(stream, Report)``.

        An element is ``(stream, update)`` with any update that `LpNorm.Globally` takes, or a
        record or table that holds its stream in a field.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([("eu", ("a", 3)), ("eu", ("b", -4))])
        ...     reports = updates | br.LpNorm.PerKey(p=1)
        ...     _ = reports | beam.MapTuple(lambda region, report: print(region, report.value))
        eu 7.0
        """

        keyed = True


class DistinctCount(Namespace):
    """The number of live keys. Use `DistinctCount.Globally` or `DistinctCount.PerKey`."""

    class Globally(_DistinctCount):
        """How many keys have a non-zero count, as a `Report` for each window and tick.

        An element is ``(key, delta)``, a bare key that counts +1, a record (a Row, named tuple,
        dataclass or dict) or a table (Arrow, pandas or Polars).

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create(["a", "b", "a"]) | br.DistinctCount.Globally()
        ...     _ = reports | beam.Map(lambda report: print(report.value))
        2.0
        """

        keyed = False

    class PerKey(_DistinctCount):
        """How many keys of each stream have a non-zero count, as ``(stream, Report)``.

        An element is ``(stream, update)`` with any update that `DistinctCount.Globally` takes, or
        a record or table that holds its stream in a field.

        >>> import apache_beam as beam, beam_robust as br
        >>> flows = [{"tenant": 7, "client": "a", "port": port} for port in (80, 80, 443)]
        >>> distinct = br.DistinctCount.PerKey(key=("client", "port"), by="tenant")
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create(flows) | distinct
        ...     _ = reports | beam.MapTuple(lambda tenant, report: print(tenant, report.value))
        7 2.0
        """

        keyed = True


class SparseRecover(Namespace):
    """All live keys, while they are few. Use `SparseRecover.Globally` or `SparseRecover.PerKey`."""

    class Globally(_SparseRecover):
        """Every key with a non-zero count, as a `Report` for each window and tick.

        An element is ``(key, delta)``, a bare key that counts +1, a record (a Row, named tuple,
        dataclass or dict) or a table (Arrow, pandas or Polars).

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([("a", 1), ("b", 1), ("a", -1)])
        ...     reports = updates | br.SparseRecover.Globally(100)
        ...     _ = reports | beam.Map(lambda report: print(report.hitters))
        [Hitter(key='b', count=1, low=1, high=1)]
        """

        keyed = False

    class PerKey(_SparseRecover):
        """Every key of each stream with a non-zero count, as ``(stream, Report)``.

        An element is ``(stream, update)`` with any update that `SparseRecover.Globally` takes, or
        a record or table that holds its stream in a field.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([("eu", "a"), ("eu", "a")])
        ...     reports = updates | br.SparseRecover.PerKey(100)
        ...     _ = reports | beam.MapTuple(lambda region, report: print(region, report.hitters))
        eu [Hitter(key='a', count=2, low=2, high=2)]
        """

        keyed = True
