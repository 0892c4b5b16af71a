"""The public transforms: two for each question."""

from __future__ import annotations

from dataclasses import KW_ONLY

from beam_robust.robust.questions import (
    distinct_count,
    distinct_heavy_hitters,
    heavy_changes,
    heavy_hitters,
    heavy_networks,
    lp_norm,
    sparse_recover,
)
from beam_robust.robust.questions.options import option
from beam_robust.transforms.base import Forms, QueryTransform


class HeavyHitters(Forms):
    """The keys with the largest counts. Use `HeavyHitters.Globally` or `HeavyHitters.PerKey`."""

    class Globally(heavy_hitters.HeavyHitters, QueryTransform):
        """The keys with the largest counts, as a `Report` for each window and tick.

        An element is ``(key, delta)``, a bare key that counts +1, a record (a Row, named tuple,
        dataclass or dict) or a table (Arrow, pandas or Polars).

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([("a", 9), ("b", 50), ("b", -49)])
        ...     reports = updates | br.HeavyHitters.Globally(0.5)
        ...     _ = reports | beam.Map(lambda report: print(report.hitters))
        [Hitter(key='a', count=9, low=9, high=9)]
        """

    class PerKey(heavy_hitters.HeavyHitters, QueryTransform):
        """Each stream's keys with the largest counts, as ``(stream, Report)``.

        An element is ``(stream, update)`` with any update that `HeavyHitters.Globally` takes, or a
        record or table that holds its stream in a field.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     rows = pipeline | beam.Create([beam.Row(site="shop", client="a", sent=300)])
        ...     top = rows | br.HeavyHitters.PerKey(0.1, key="client", delta="sent", by="site")
        ...     _ = top | beam.MapTuple(lambda site, report: print(site, report.hitters[0].key))
        shop a
        """


class LpNorm(Forms):
    """The Lp norm of the counts. Use `LpNorm.Globally` or `LpNorm.PerKey`."""

    class Globally(lp_norm.LpNorm, QueryTransform):
        """The Lp norm of the counts, as the ``value`` of a `Report` for each window and tick.

        An element is ``(key, delta)``, a bare key that counts +1, a record (a Row, named tuple,
        dataclass or dict) or a table (Arrow, pandas or Polars).

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create([("a", 3), ("b", -4)]) | br.LpNorm.Globally(p=2)
        ...     _ = reports | beam.Map(lambda report: print(report.value))
        5.0
        """

    class PerKey(lp_norm.LpNorm, QueryTransform):
        """The Lp norm of each stream's counts, as ``(stream, Report)``.

        An element is ``(stream, update)`` with any update that `LpNorm.Globally` takes, or a
        record or table that holds its stream in a field.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([("eu", ("a", 3)), ("eu", ("b", -4))])
        ...     reports = updates | br.LpNorm.PerKey(p=1)
        ...     _ = reports | beam.MapTuple(lambda region, report: print(region, report.value))
        eu 7.0
        """


class DistinctCount(Forms):
    """The number of live keys. Use `DistinctCount.Globally` or `DistinctCount.PerKey`."""

    class Globally(distinct_count.DistinctCount, QueryTransform):
        """How many keys have a non-zero count, as a `Report` for each window and tick.

        An element is ``(key, delta)``, a bare key that counts +1, a record (a Row, named tuple,
        dataclass or dict) or a table (Arrow, pandas or Polars).

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create(["a", "b", "a"]) | br.DistinctCount.Globally()
        ...     _ = reports | beam.Map(lambda report: print(report.value))
        2.0
        """

    class PerKey(distinct_count.DistinctCount, QueryTransform):
        """How many keys of each stream have a non-zero count, as ``(stream, Report)``.

        An element is ``(stream, update)`` with any update that `DistinctCount.Globally` takes, or
        a record or table that holds its stream in a field.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> flows = [{"tenant": 7, "client": "a", "port": port} for port in (80, 80, 443)]
        >>> distinct = br.DistinctCount.PerKey(key=("client", "port"), by="tenant")
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     reports = pipeline | beam.Create(flows) | distinct
        ...     _ = reports | beam.MapTuple(lambda tenant, report: print(tenant, report.value))
        7 2.0
        """


class SparseRecover(Forms):
    """All live keys, while they are few. Use `SparseRecover.Globally` or `SparseRecover.PerKey`."""

    class Globally(sparse_recover.SparseRecover, QueryTransform):
        """Every key with a non-zero count, as a `Report` for each window and tick.

        An element is ``(key, delta)``, a bare key that counts +1, a record (a Row, named tuple,
        dataclass or dict) or a table (Arrow, pandas or Polars).

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([("a", 1), ("b", 1), ("a", -1)])
        ...     reports = updates | br.SparseRecover.Globally(100)
        ...     _ = reports | beam.Map(lambda report: print(report.hitters))
        [Hitter(key='b', count=1, low=1, high=1)]
        """

    class PerKey(sparse_recover.SparseRecover, QueryTransform):
        """Every key of each stream with a non-zero count, as ``(stream, Report)``.

        An element is ``(stream, update)`` with any update that `SparseRecover.Globally` takes, or
        a record or table that holds its stream in a field.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     updates = pipeline | beam.Create([("eu", "a"), ("eu", "a")])
        ...     reports = updates | br.SparseRecover.PerKey(100)
        ...     _ = reports | beam.MapTuple(lambda region, report: print(region, report.hitters))
        eu [Hitter(key='a', count=2, low=2, high=2)]
        """


class HeavyNetworks(Forms):
    """The networks with the largest counts. Use `HeavyNetworks.Globally` or `.PerKey`."""

    class Globally(heavy_networks.HeavyNetworks, QueryTransform):
        """The networks that are heavy apart from the heavy networks within them, as a `Report`.

        It takes the elements that `HeavyHitters.Globally` takes. One whose key is no IP address
        is bad.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     clients = pipeline | beam.Create([f"203.0.113.{host}" for host in range(9)])
        ...     reports = clients | br.HeavyNetworks.Globally(0.5)
        ...     _ = reports | beam.Map(lambda report: print(report.hitters))
        [Hitter(key='203.0.113.0/24', count=9, low=9, high=9)]
        """

    class PerKey(heavy_networks.HeavyNetworks, QueryTransform):
        """Each stream's heavy networks, as ``(stream, Report)``.

        It takes the elements that `HeavyHitters.PerKey` takes.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     clients = pipeline | beam.Create([("shop", "2001:DB8::1"), ("shop", "2001:db8::2")])
        ...     top = clients | br.HeavyNetworks.PerKey(at_least=2)
        ...     _ = top | beam.MapTuple(lambda site, report: print(site, report.hitters[0].key))
        shop 2001:db8::/64
        """


class _PairTransform(QueryTransform):
    """Reads each record's key and item as one tuple key, whose last part is the item."""

    _: KW_ONLY
    item: str | None = option(
        "The field that holds the item. Default: the key is a tuple, whose last part is the item."
    )

    def __post_init__(self) -> None:
        if self.item is not None:
            key = self.key if isinstance(self.key, tuple | list) else [self.key or "key"]
            self.key, self.item = (*key, self.item), None
        super().__post_init__()


class DistinctHeavyHitters(Forms):
    """The keys with the most distinct items. Use `DistinctHeavyHitters.Globally` or `.PerKey`."""

    class Globally(distinct_heavy_hitters.DistinctHeavyHitters, _PairTransform):
        """The keys with the most distinct items, as a `Report` for each window and tick.

        An element is a record or a table that has a field for the key and one for the item.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> visits = [beam.Row(client="a", path=path) for path in ("/1", "/2", "/1")]
        >>> scrapers = br.DistinctHeavyHitters.Globally(top=1, key="client", item="path")
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     _ = pipeline | beam.Create(visits) | scrapers | beam.Map(lambda r: print(r.hitters))
        [Hitter(key='a', count=2, low=2, high=2)]
        """

    class PerKey(distinct_heavy_hitters.DistinctHeavyHitters, _PairTransform):
        """Each stream's keys with the most distinct items, as ``(stream, Report)``.

        An element is ``(stream, record)``, or a record or table that holds its stream in a field.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> probes = [{"net": "dmz", "key": "a", "port": port} for port in range(99)]
        >>> scanners = br.DistinctHeavyHitters.PerKey(0.5, item="port", by="net")
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     top = pipeline | beam.Create(probes) | scanners
        ...     _ = top | beam.MapTuple(lambda net, report: print(net, report.hitters[0].count))
        dmz 99
        """


class HeavyChanges(Forms):
    """The keys whose counts changed most. Use `HeavyChanges.Globally` or `.PerKey`."""

    class Globally(heavy_changes.HeavyChanges, QueryTransform):
        """The keys whose counts changed most since the window before, as a `Report`.

        It takes the elements that `HeavyHitters.Globally` takes, in fixed or sliding windows. A
        count is negative if the key has fallen. An empty window after a busy one has a report.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> tags = [(("old", 9), 10), (("old", 8), 70), (("new", 5), 70)]
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     stamped = pipeline | beam.Create(tags) | beam.MapTuple(beam.window.TimestampedValue)
        ...     minutes = stamped | beam.WindowInto(beam.window.FixedWindows(60))
        ...     reports = minutes | br.HeavyChanges.Globally(top=2)
        ...     second = reports | beam.Filter(lambda report: report.time == 120)
        ...     _ = second | beam.Map(lambda report: print(report.hitters))
        [Hitter(key='new', count=5, low=5, high=5), Hitter(key='old', count=-1, low=-1, high=-1)]
        """

    class PerKey(heavy_changes.HeavyChanges, QueryTransform):
        """Each stream's largest changes since the window before, as ``(stream, Report)``.

        It takes the elements that `HeavyHitters.PerKey` takes, in fixed or sliding windows.

        Raises:
            TypeError, ValueError: An option, the input's schema or its windows will not do.

        >>> import apache_beam as beam, beam_robust as br
        >>> post = beam.window.TimestampedValue(beam.Row(region="eu", tag="new"), 10)
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     posts = pipeline | beam.Create([0]) | beam.Map(lambda _: post)
        ...     minutes = posts | beam.WindowInto(beam.window.FixedWindows(60))
        ...     reports = minutes | br.HeavyChanges.PerKey(at_least=1, key="tag", by="region")
        ...     falls = reports | beam.Filter(lambda found: found[1].total < 0)
        ...     _ = falls | beam.MapTuple(lambda name, report: print(name, report.bounds("new")))
        eu (-1, -1)
        """
