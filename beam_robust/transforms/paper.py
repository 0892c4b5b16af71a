"""The paper's Algorithms 2 and 4, as it lists them, as Beam transforms. See docs/paper.md."""

from __future__ import annotations

from datetime import timedelta
from typing import Any, Literal, TypedDict, Unpack

from beam_robust.robust.paper import plans
from beam_robust.robust.planning.plan import Plan
from beam_robust.transforms.base import QueryTransform
from beam_robust.transforms.queries import Namespace
from beam_robust.transforms.secrets import Secret
from beam_robust.updates.keys import show

__all__ = ["Algorithm2AsListed", "Algorithm4AsListed"]


class _Options(TypedDict, total=False):
    """What both algorithms take besides their own arguments. None stands for the default.

    Attributes:
        key, delta, by, every, final, expire_after, secret, max_memory, shards: As for
            `HeavyHitters`. The length sets the budget, and how many keys are counted exactly.
    """

    key: str | None
    delta: str | Literal[1] | None
    by: str | tuple[str, ...] | None
    every: float | timedelta | None
    final: bool | None
    expire_after: float | timedelta | None
    secret: Secret | bytes | None
    max_memory: int | None
    shards: int | None


class _Algorithm2(QueryTransform):
    """
    Args:
        length: The most updates of +1 or -1 in one stream and window. A delta of 5 counts as five.
        threshold, p: Keys from this share of the Lp norm on are listed, as for `HeavyHitters`.
        universe: Keys are the integers below this. Any other is a bad element. At most ``2**26``,
            except under ``deletions="matched"``.
        deletions: At ``p=1``, ``"matched"`` is your word that no count is negative. DetHH alone
            then serves any length, with the label ``proven``.
    """

    def __init__(
        self,
        length: int,
        threshold: float,
        p: float = 1,
        *,
        universe: int,
        deletions: Literal["any", "matched"] | None = None,
        **options: Unpack[_Options],
    ) -> None:
        given = _known(options, length=length, threshold=threshold, p=p, universe=universe)
        super().__init__(_plan_algorithm_2, deletions=deletions, **given)


class _Algorithm4(QueryTransform):
    """
    Args:
        length: The most updates of +1 or -1 in one stream and window. A delta of 5 counts as five.
        p: Which norm, from 1 to 2.
        error: The relative error of the norm. At least 0.1, and below 1.
        universe: Keys are the integers below this, at most ``2**26``. Any other is a bad element.
    """

    def __init__(
        self,
        length: int,
        p: float,
        error: float,
        *,
        universe: int,
        **options: Unpack[_Options],
    ) -> None:
        given = _known(options, length=length, p=p, error=error, universe=universe)
        super().__init__(_plan_algorithm_4, **given)


class Algorithm2AsListed(Namespace, options=_Options):
    """The paper's heavy hitters. Use `Algorithm2AsListed.Globally` or `.PerKey`.

    Those two document the arguments. Calling this class itself raises `TypeError`.

    Example:
        >>> Algorithm2AsListed.Globally(1000, 0.5, universe=100).label
        'Algorithm2AsListed.Globally'
    """

    class Globally(_Algorithm2):
        """The keys with the largest counts, as a `Report` for each window and tick.

        It takes the elements that `HeavyHitters.Globally` takes.

        >>> import apache_beam as beam
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([*range(50), *[7] * 40])
        ...     reports = updates | Algorithm2AsListed.Globally(100, 0.5, p=2, universe=50)
        ...     _ = reports | beam.Map(lambda report: print(report.hitters[0].key))
        7
        """

        keyed = False

    class PerKey(_Algorithm2):
        """Each stream's keys with the largest counts, as ``(stream, Report)``.

        It takes the elements that `HeavyHitters.PerKey` takes.

        >>> import apache_beam as beam
        >>> hitters = Algorithm2AsListed.PerKey(100, 0.5, universe=2**32, deletions="matched")
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create([("eu", (7, 9)), ("eu", (8, 1))]) | hitters
        ...     _ = reports | beam.MapTuple(lambda name, report: print(name, report.hitters[0].key))
        eu 7
        """

        keyed = True


class Algorithm4AsListed(Namespace, options=_Options):
    """The paper's Lp norm. Use `Algorithm4AsListed.Globally` or `.PerKey`.

    Those two document the arguments. Calling this class itself raises `TypeError`.

    Example:
        >>> Algorithm4AsListed.Globally(1000, 1.5, 0.5, universe=100).label
        'Algorithm4AsListed.Globally'
    """

    class Globally(_Algorithm4):
        """The Lp norm of the counts, as a `Report` for each window and tick.

        It takes the elements that `LpNorm.Globally` takes.

        >>> import apache_beam as beam
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([(1, 3), (2, -4)])
        ...     reports = updates | Algorithm4AsListed.Globally(100, 2, 0.5, universe=50)
        ...     _ = reports | beam.Map(lambda report: print(report.value))
        5.0
        """

        keyed = False

    class PerKey(_Algorithm4):
        """Each stream's Lp norm, as ``(stream, Report)``.

        It takes the elements that `LpNorm.PerKey` takes.

        >>> import apache_beam as beam
        >>> norms = Algorithm4AsListed.PerKey(100, 1, 0.5, universe=50)
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create([("eu", (1, 3)), ("eu", (2, -4))]) | norms
        ...     _ = reports | beam.MapTuple(lambda name, report: print(name, report.value))
        eu 7.0
        """

        keyed = True


def _known(options: _Options, **arguments: object) -> dict[str, Any]:
    names = _Options.__annotations__
    if unknown := options.keys() - names.keys():
        raise TypeError(f"there is no option {show(min(unknown))}; there are {', '.join(names)}")
    return {**options, **arguments}


def _plan_algorithm_2(budget: int, **options: Any) -> Plan:
    """The `budget` that the windows suggest gives way to the one that the length needs."""
    return plans.plan_algorithm_2_as_listed(**options)


def _plan_algorithm_4(budget: int, **options: Any) -> Plan:
    return plans.plan_algorithm_4_as_listed(**options)
