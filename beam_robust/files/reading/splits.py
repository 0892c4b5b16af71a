"""The unit of work of a reader, and what comes of it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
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


@dataclass
class Portion:
    """What some megabytes of a split held. Each batch comes with the lines of its rows."""

    problems: Problems
    stored_bytes: int
    batches: list[tuple[pa.RecordBatch, np.ndarray]] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)
    excluded: int = 0
    unmatched: int = 0
