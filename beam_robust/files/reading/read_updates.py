"""The reader as a Beam transform."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics

from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.reader import Reader, Receipt
from beam_robust.files.reading.sources import Source, find_sources
from beam_robust.files.reading.splits import Split

_RECEIPTS = "receipts"


class ReadUpdates(beam.PTransform):
    """Reads files of updates into the Arrow batches that the queries take.

    The files may be CSV, TSV, JSON Lines, Parquet or access logs of Apache and nginx. The batches
    have the columns ``key``, ``item``, ``delta``, ``time`` and ``stream``, as far as named here.
    Skipped rows are logged and counted in the metric ``beam_robust/bad_rows``, and the lines
    that `pattern` does not match in ``beam_robust/unmatched_lines``.

    Args:
        files: Paths, folders or globs, local or on any of Beam's file systems; plain, gzip, zstd
            or bzip2. A folder such as ``region=eu`` gives a column to the files below it.
        key: The column of keys. Several columns, as ``["source", "port"]`` or ``"source,port"``,
            give keys such as ``"10.0.0.1,443"``.
        item: The column of items, for `DistinctHeavyHitters` with ``item="item"``.
        delta: The column of amounts. Without it, each row counts 1.
        op: The column that says whether a row is inserted or deleted; ``"op"`` for the change
            events of Debezium.
        time: The column of event times, or a date's and a time's, as ``"date,time"``.
        by: The column or columns that tell streams apart, for ``PerKey``.
        where: Conditions that a row must all meet, such as ``["status>=400", "path~^/api"]``.
        pattern: A regular expression whose named groups are the columns of each matching line.
        scale: Multiplies the amounts, which must come out whole: 100 counts cents.
        skip_bad_rows: Leave out rows that cannot be read, instead of failing.
        encoding: The encoding of text without a byte-order mark, if it is not UTF-8.
        delimiter: The character between fields.
        header: False if the first row is data; the columns are then called 1, 2, 3.
        header_line: The number of the line that names the columns.
        quotes: False if ``"`` is an ordinary character.
        decimal: The decimal mark, ``"."`` or ``","``.
        date_order: ``"dmy"`` or ``"mdy"``, for dates like 03/04/2024.
        time_format: A strptime pattern, or the unit: s, ms, us, ns, days or excel.
        timezone: The zone of times that name none.
        clock_change: ``"first"`` or ``"second"``, for a local time that has two readings.
        text_keys: Turn keys and streams that are numbers or bytes into text.
        addresses: Make a row bad if its key is no IP address, as `HeavyNetworks` needs.
        whole_rows: Believe the old values in PostgreSQL's deletions without evidence.

    Raises:
        FileNotFoundError: When the pipeline is built, if a path matches no file.
        ValueError: When the pipeline is built, for a bad option or a column that the first file
            lacks. When it runs, for a bad row, keys of two types, or a file that was replaced.

    Example:
        >>> import pathlib, tempfile
        >>> import beam_robust as br
        >>> folder = tempfile.TemporaryDirectory()
        >>> rows = "item,action\\ntea,insert\\njam,insert\\ntea,insert\\njam,delete\\n"
        >>> _ = pathlib.Path(folder.name, "orders.csv").write_text(rows)
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     _ = (
        ...         pipeline
        ...         | br.ReadUpdates(folder.name, key="item", op="action")
        ...         | br.HeavyHitters.Globally(threshold=0.5)
        ...         | beam.Map(lambda report: print([(h.key, h.count) for h in report.hitters]))
        ...     )
        [('tea', 2)]
        >>> folder.cleanup()
    """

    def __init__(
        self, files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]], **layout: Any
    ) -> None:
        super().__init__()
        paths = [files] if isinstance(files, str | os.PathLike) else files
        self._patterns = [os.fspath(path) for path in paths]
        if not self._patterns:
            raise ValueError("the list of files is empty; name at least one path or glob")
        self._layout = Layout(**layout)

    def display_data(self) -> dict[str, Any]:
        given = {
            name: ",".join(value) if isinstance(value, list | tuple) else value
            for name, value in asdict(self._layout).items()
            if value is not None
        }
        return {"files": ", ".join(self._patterns), **given}

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        sources = find_sources(self._patterns)
        batches, receipts = read_with_receipts(begin, sources, self._layout)
        _ = receipts | "Log" >> beam.Map(Receipt.log)
        _ = receipts | "Total" >> beam.CombineGlobally(_total) | "Check" >> beam.Map(Receipt.check)
        return batches


def read_with_receipts(
    begin: beam.Pipeline | beam.pvalue.PBegin, sources: list[Source], layout: Layout
) -> tuple[beam.PCollection, beam.PCollection]:
    """The batches of updates, and the receipts for them."""
    Reader(sources[0], layout)  # A wrong column name should not have to wait for workers.
    results = (
        begin
        | "Files" >> beam.Create(sources, reshuffle=len(sources) > 1).with_output_types(Any)
        | "Split" >> beam.FlatMap(_split, layout)
        # Only the descriptions of splits are shuffled: some runners hold a shuffle in memory.
        | "Spread" >> beam.Reshuffle()
        | "Read" >> beam.ParDo(_ReadSplit(layout)).with_outputs(_RECEIPTS, main="batches")
    )
    return results.batches, results[_RECEIPTS]


def _total(receipts: Iterable[Any]) -> Any:
    return sum(receipts, Receipt())


def _split(source: Any, layout: Layout) -> list[Any]:
    return Reader(source, layout).splits()


class _ReadSplit(beam.DoFn):
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._reader: Reader | None = None
        self._bad_rows = Metrics.counter("beam_robust", "bad_rows")
        self._unmatched = Metrics.counter("beam_robust", "unmatched_lines")

    def process(self, split: Split) -> Iterator[Any]:
        # A reader remembers what it has settled about its file.
        if self._reader is None or self._reader.source != split.source:
            self._reader = Reader(split.source, self._layout)
        for result in self._reader.read(split):
            if isinstance(result, pa.RecordBatch):
                yield result
            else:
                self._bad_rows.inc(result.skipped)
                self._unmatched.inc(result.unmatched)
                yield beam.pvalue.TaggedOutput(_RECEIPTS, result)
