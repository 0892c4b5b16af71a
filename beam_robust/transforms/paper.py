"""The paper's Algorithms 2 and 4, as it lists them, as Beam transforms. See docs/paper.md."""

from __future__ import annotations

from dataclasses import KW_ONLY, MISSING
from typing import Any, Literal

from beam_robust.robust.paper import plans
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.questions.options import option
from beam_robust.transforms.base import Forms, QueryTransform

__all__ = ["Algorithm2AsListed", "Algorithm4AsListed"]


class _Listing(QueryTransform):
    length: int = option(
        "The most updates of +1 or -1 in one stream and window. A delta of 5 counts as five. "
        "It sets the budget, and how many keys are counted exactly.",
        MISSING,
    )
    _: KW_ONLY
    universe: int = option(
        "Keys are the integers below this, and any other is a bad element. At most ``2**26``, "
        'except under ``deletions="matched"``.',
        MISSING,
    )
    max_memory: int | None = option("Refuse a plan that needs more bytes. Default: 8 GiB.")


class _Algorithm2(_Listing):
    threshold: float = option("Keys from this share of the norm on are listed.", MISSING)
    p: float = option("Which Lp norm, from 1 to 2.", 1)
    _: KW_ONLY
    deletions: Literal["any", "matched"] | None = option(
        'At ``p=1``, ``"matched"`` is your word that no count is negative. DetHH alone then '
        "serves any length, with the label ``proven``."
    )

    @staticmethod
    def _make_plan(budget: int, **options: Any) -> Plan:
        """The `budget` that the windows suggest gives way to the one that the length needs."""
        return plans.plan_algorithm_2_as_listed(**options)


class _Algorithm4(_Listing):
    p: float = option("Which Lp norm, from 1 to 2.", MISSING)
    error: float = option("The relative error of the norm. At least 0.1, and below 1.", MISSING)

    @staticmethod
    def _make_plan(budget: int, **options: Any) -> Plan:
        """As for `_Algorithm2`."""
        return plans.plan_algorithm_4_as_listed(**options)


class Algorithm2AsListed(Forms):
    """The paper's heavy hitters. Use `Algorithm2AsListed.Globally` or `.PerKey`.

    Those two document the arguments. Calling this class itself raises `TypeError`.

    Example:
        >>> Algorithm2AsListed.Globally(1000, 0.5, universe=100).label
        'Algorithm2AsListed.Globally'
    """

    class Globally(_Algorithm2):
        """The keys with the largest counts, as a `Report` for each window and tick.

        It takes the elements that `HeavyHitters.Globally` takes.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([*range(50), *[7] * 40])
        ...     reports = updates | Algorithm2AsListed.Globally(100, 0.5, p=2, universe=50)
        ...     _ = reports | beam.Map(lambda report: print(report.hitters[0].key))
        7
        """

    class PerKey(_Algorithm2):
        """Each stream's keys with the largest counts, as ``(stream, Report)``.

        It takes the elements that `HeavyHitters.PerKey` takes.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam
        >>> hitters = Algorithm2AsListed.PerKey(100, 0.5, universe=2**32, deletions="matched")
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create([("eu", (7, 9)), ("eu", (8, 1))]) | hitters
        ...     _ = reports | beam.MapTuple(lambda name, report: print(name, report.hitters[0].key))
        eu 7
        """


class Algorithm4AsListed(Forms):
    """The paper's Lp norm. Use `Algorithm4AsListed.Globally` or `.PerKey`.

    Those two document the arguments. Calling this class itself raises `TypeError`.

    Example:
        >>> Algorithm4AsListed.Globally(1000, 1.5, 0.5, universe=100).label
        'Algorithm4AsListed.Globally'
    """

    class Globally(_Algorithm4):
        """The Lp norm of the counts, as a `Report` for each window and tick.

        It takes the elements that `LpNorm.Globally` takes.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([(1, 3), (2, -4)])
        ...     reports = updates | Algorithm4AsListed.Globally(100, 2, 0.5, universe=50)
        ...     _ = reports | beam.Map(lambda report: print(report.value))
        5.0
        """

    class PerKey(_Algorithm4):
        """Each stream's Lp norm, as ``(stream, Report)``.

        It takes the elements that `LpNorm.PerKey` takes.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam
        >>> norms = Algorithm4AsListed.PerKey(100, 1, 0.5, universe=50)
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create([("eu", (1, 3)), ("eu", (2, -4))]) | norms
        ...     _ = reports | beam.MapTuple(lambda name, report: print(name, report.value))
        eu 7.0
        """
