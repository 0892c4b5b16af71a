"""Opening files as plain bytes, wherever and however they are stored."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO
from urllib.parse import unquote

import pyarrow as pa

from beam_robust.files.reading.listing import Note, is_remote, list_files, log_note, refuse_tables

SIGNATURE_BYTES = 512  # Enough to tell a format: the header of a tar archive.
_SAMPLED_BYTES = 4096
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
    """A file as it was when listed: where it is, what messages call it, and its size as stored."""

    path: str
    name: str
    size: int
    checksum: int | None = None  # Of both ends of a local file, which tells it from a later one.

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

    @contextmanager
    def open_listed(self) -> Iterator[BinaryIO]:
        """The stored file. It is refused if it has changed, before or after use, but by growing."""
        with self.open_stored() as stored:
            self._check(stored)
            yield stored
            self._check(stored)

    def compression(self) -> str | None:
        with self.open_stored() as stored:
            return compression_of(stored.read(10))

    @contextmanager
    def open(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        """A range of bytes, decompressed, and the stored file, whose position tells progress."""
        with self.open_listed() as stored:
            compression = compression_of(stored.read(10))
            stream = pa.PythonFile(stored, "r").get_stream(start, (stop or self.size) - start)
            yield pa.CompressedInputStream(stream, compression) if compression else stream, stored

    def _check(self, stored: BinaryIO) -> None:
        if self.checksum is None:
            unchanged = stored.seek(0, os.SEEK_END) == self.size
        else:
            unchanged = _checksum(stored, self.size) == self.checksum
        if not unchanged:
            raise ValueError(
                "the file was replaced or truncated after it was listed, as when logs rotate; "
                "run again, or read a copy"
            )
        stored.seek(0)


def find_sources(patterns: str | Iterable[str], note: Note = log_note) -> list[Source]:
    """The files that some paths, folders or globs name. Each comes once, whatever its names."""
    patterns = [patterns] if isinstance(patterns, str) else list(patterns)
    sizes = {
        name: size for each in patterns for name, size in sorted(list_files(each, note).items())
    }
    if len(sizes) > 1 or list(sizes) != patterns:  # A single file, named as such, is no table.
        refuse_tables(sizes, patterns)
    sources: dict[object, Source] = {}
    for name, size in sizes.items():
        if is_remote(name):
            sources[name] = Source(name, name, size)
            continue
        with open(name, "rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            checksum = _checksum(file, status.st_size)
        source = Source(os.path.abspath(name), name, status.st_size, checksum)
        identity = (status.st_dev, status.st_ino or os.path.realpath(name))
        # A link such as "latest" would lose the columns of the folder that it points to.
        sources[identity] = max(
            sources.get(identity, source), source, key=lambda s: len(s.partitions)
        )
    return list(sources.values())


def _checksum(file: BinaryIO, size: int) -> int:
    ends = b""
    for start in (0, max(size - _SAMPLED_BYTES, 0)):
        file.seek(start)
        ends += file.read(min(size, _SAMPLED_BYTES))
    return zlib.crc32(ends)


def compression_of(start: bytes) -> str | None:
    """Told by the first bytes, since standard input has no name and names can be wrong."""
    return next((name for magic, name in _COMPRESSIONS.items() if magic.match(start)), None)


def is_parquet(start: bytes) -> bool:
    """Whether the first bytes are Parquet's, and not text. Other known formats are refused."""
    if foreign := _FOREIGN.get(start[:4]):
        raise ValueError(f"this is {foreign}")
    if start[257:262] == b"ustar" and b"\0" in start[:257]:
        raise ValueError("this is a tar archive; unpack it")
    # After Parquet's mark comes Thrift, not the rest of a column's name.
    return re.match(rb"PAR1[^\t\r\n -\xff]", start) is not None
