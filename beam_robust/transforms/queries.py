"""The public transforms: two for each question."""

from __future__ import annotations

from beam_robust.robust.questions import distinct_count, heavy_hitters, lp_norm, sparse_recover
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

        keyed = False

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

        keyed = True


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

        keyed = False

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

        keyed = True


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

        keyed = False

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

        keyed = True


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

        keyed = False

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

        keyed = True
