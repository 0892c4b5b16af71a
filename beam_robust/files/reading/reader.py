"""Files of updates as Arrow batches, without a pipeline."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import pyarrow as pa

from beam_robust.files.reading.columns import Wanted
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.parquet_file import ParquetFile
from beam_robust.files.reading.receipts import Account
from beam_robust.files.reading.receipts import Receipt as Receipt
from beam_robust.files.reading.sources import SIGNATURE_BYTES, Source, is_parquet
from beam_robust.files.reading.splits import Split
from beam_robust.files.reading.text_file import TextFile


class Reader:
    """Reads one file. Every error names the file, and where it can the line."""

    def __init__(self, source: Source, layout: Layout) -> None:
        self.source = source
        self._account = Account(source.name, layout.skip_bad_rows)
        with self._account.naming_errors():
            wanted = Wanted(layout, source.partitions)
            self._file = _kind(source)(source, wanted, self._account.note)

    def splits(self) -> list[Split]:
        with self._account.naming_errors():
            return list(self._file.splits())

    def read(self, split: Split) -> Iterator[pa.RecordBatch | Receipt]:
        """Batches with columns ``key``, ``delta``, ``time`` and ``stream``, as far as named."""
        with self._account.naming_errors():
            for portion in self._file.read(split):
                yield from self._account.results(portion, self._file.place)
        yield from self._account.new_notes()


def read_batches(
    sources: Iterable[Source], layout: Layout, receive: Callable[[Receipt], None] = Receipt.log
) -> Iterator[pa.RecordBatch]:
    """All updates, in the order of the files."""
    for source in sources:
        for result in Reader(source, layout).read(Split(source)):
            if isinstance(result, Receipt):
                receive(result)
            else:
                yield result


def _kind(source: Source) -> type[TextFile | ParquetFile]:
    with source.open() as (stream, _):
        if not is_parquet(stream.read(SIGNATURE_BYTES)):
            return TextFile
    if source.compression():
        raise ValueError("this is compressed Parquet, which cannot be read in parts; unpack it")
    return ParquetFile
