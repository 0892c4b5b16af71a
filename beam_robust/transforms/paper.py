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


class ListedOptions(TypedDict, total=False):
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
        threshold: Every key with ``abs(count) >= threshold * norm`` is listed, and none below half
            of that. In (0, 1].
        p: Which norm of the counts, from 1 to 2.
        universe: Keys are the integers below this. Any other is a bad element.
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
        **options: Unpack[ListedOptions],
    ) -> None:
        given = _known(options, length=length, threshold=threshold, p=p, universe=universe)
        super().__init__(_plan_algorithm_2, deletions=deletions, **given)


class _Algorithm4(QueryTransform):
    """
    Args:
        length: The most updates of +1 or -1 in one stream and window. A delta of 5 counts as five.
        p: Which norm, from 1 to 2.
        error: The relative error of the norm. At least 0.1, and below 1.
        universe: Keys are the integers below this. Any other is a bad element.
    """

    def __init__(
        self,
        length: int,
        p: float,
        error: float,
        *,
        universe: int,
        **options: Unpack[ListedOptions],
    ) -> None:
        given = _known(options, length=length, p=p, error=error, universe=universe)
        super().__init__(_plan_algorithm_4, **given)


class Algorithm2AsListed(Namespace, options=ListedOptions):
    """The paper's heavy hitters. Use `Algorithm2AsListed.Globally` or `.PerKey`."""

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

        >>> Algorithm2AsListed.PerKey(10**6, 0.1, universe=2**32, deletions="matched").label
        'Algorithm2AsListed.PerKey'
        """

        keyed = True


class Algorithm4AsListed(Namespace, options=ListedOptions):
    """The paper's Lp norm. Use `Algorithm4AsListed.Globally` or `.PerKey`."""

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

        >>> Algorithm4AsListed.PerKey(10**6, 1.5, 0.5, universe=2**16, by="site").label
        'Algorithm4AsListed.PerKey'
        """

        keyed = True


def _known(options: ListedOptions, **arguments: object) -> dict[str, Any]:
    names = ListedOptions.__annotations__
    if unknown := options.keys() - names.keys():
        raise TypeError(f"there is no option {show(min(unknown))}; there are {', '.join(names)}")
    return {**options, **arguments}


def _plan_algorithm_2(budget: int, **options: Any) -> Plan:
    """The `budget` that the windows suggest gives way to the one that the length needs."""
    return plans.plan_algorithm_2_as_listed(**options)


def _plan_algorithm_4(budget: int, **options: Any) -> Plan:
    return plans.plan_algorithm_4_as_listed(**options)
