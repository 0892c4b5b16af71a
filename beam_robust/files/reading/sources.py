"""Opening files as plain bytes, wherever and however they are stored."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO
from urllib.parse import unquote

import pyarrow as pa

from beam_robust.files.reading.listing import Note, is_remote, list_files, log_note

__all__ = ["Source", "compression_of", "find_sources", "is_parquet", "is_remote"]

_COMPRESSIONS = {
    re.compile(rb"\x1f\x8b"): "gzip",
    re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"): "zstd",  # A frame, or a skipped one.
    re.compile(rb"BZh[1-9]1AY&SY"): "bz2",
}
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zX": "compressed with xz; unpack it, or use gzip or zstd",
    b"Obj\x01": "Avro; convert it to Parquet or JSON Lines",
}
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Source:
    """A file: where it is, what messages call it, and its size as stored."""

    path: str
    name: str
    size: int

    @property
    def partitions(self) -> dict[str, str | None]:
        """The columns that folders such as ``region=eu`` give to every row."""
        folders = (
            folder.partition("=") for folder in self.name.replace(os.sep, "/").split("/")[:-1]
        )
        return {
            unquote(name): None if value == _NULL_PARTITION else unquote(value)
            for name, sign, value in folders
            if name and sign
        }

    def open_stored(self) -> BinaryIO:
        if not is_remote(self.path):
            return open(self.path, "rb")
        from apache_beam.io.filesystems import CompressionTypes, FileSystems

        return FileSystems.open(self.path, compression_type=CompressionTypes.UNCOMPRESSED)

    def compression(self) -> str | None:
        with self.open_stored() as stored:
            return compression_of(stored.read(10))

    @contextmanager
    def open(self) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        """The decompressed bytes, and the stored file, whose position tells the progress."""
        compression = self.compression()
        with self.open_stored() as stored:
            yield pa.CompressedInputStream(stored, compression) if compression else stored, stored


def find_sources(patterns: str | list[str], note: Note = log_note) -> list[Source]:
    """The files that some paths, folders or globs name."""
    return [
        Source(name if is_remote(name) else os.path.abspath(name), name, size)
        for pattern in ([patterns] if isinstance(patterns, str) else patterns)
        for name, size in sorted(list_files(pattern, note).items())
    ]


def compression_of(start: bytes) -> str | None:
    """Told by the first bytes, since standard input has no name and names can be wrong."""
    return next((name for magic, name in _COMPRESSIONS.items() if magic.match(start)), None)


def is_parquet(start: bytes) -> bool:
    """Whether the first bytes are Parquet's, and not text. Other known formats are refused."""
    if foreign := _FOREIGN.get(start[:4]):
        raise ValueError(f"this is {foreign}")
    # After Parquet's mark comes Thrift, not the rest of a column's name.
    return (
        start.startswith(b"PAR1") and start[4:5] < b" " and start[4:5] not in (b"\t", b"\r", b"\n")
    )
