"""The unit of work of a reader, and what comes of it."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from beam_robust.files.reading.cells import Problems
from beam_robust.files.reading.sources import Source


@dataclass(frozen=True)
class Split:
    """A range of a file: bytes of text or row groups of Parquet. No `stop` means all the rest."""

    source: Source
    start: int = 0
    stop: int | None = None
    line: int = 1


@dataclass(frozen=True)
class Portion:
    """What some megabytes of a split held, with problems by line, and their size as stored."""

    batches: list[pa.RecordBatch]
    problems: Problems
    stored_bytes: int
