"""Decoding a stream of text and cutting it into chunks of whole rows, in bounded memory."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import webencodings

# Also the size of a read. Arrow is at full speed well below it, and log lines are far shorter.
MAX_LINE_BYTES = 4 * 2**20
_CACHED_BYTES = 2**16  # Masks of this size need no fresh pages from the system.


@dataclass(frozen=True)
class Chunk:
    """Whole rows, the number of their first line, and whether the stream ends with them."""

    data: bytes
    line: int
    last: bool


def _keep_bad_bytes(error: Any) -> tuple[str | bytes, int]:
    """Bytes that do not decode stay invalid in UTF-8, and spoil only a row that needs them."""
    if error.encoding == "utf-8":
        return codecs.lookup_error("surrogateescape")(error)
    return "\udcff", error.end


codecs.register_error("beam_robust.keep", _keep_bad_bytes)


class Decoder:
    """Gives UTF-8 for bytes in the encoding of their byte-order mark, or else the given one."""

    def __init__(self, encoding: str | None) -> None:
        codec = codecs.lookup(encoding or "utf-8")  # Python's names, which are more than the web's.
        given = webencodings.Encoding(codec.name, codec)
        self._decoder = webencodings.IncrementalDecoder(given, "beam_robust.keep")
        self.saw_utf8 = False

    def __call__(self, block: bytes) -> bytes:
        """An empty block ends the input."""
        if self.saw_utf8:  # Past the mark, decoding would only copy the bytes twice.
            return block
        text = self._decoder.decode(block, final=not block)
        self.saw_utf8 = getattr(self._decoder.encoding, "name", None) == "utf-8"
        text += self._decoder.decode(b"", final=True) if self.saw_utf8 else ""
        return text.encode(errors="surrogateescape")


class Cutter:
    """Regroups blocks of UTF-8, and drops the first `skip` lines.

    `whole_rows` tells how many bytes of some whole lines are whole rows.
    """

    def __init__(self, line: int, whole_rows: Callable[[bytes], int], skip: int = 0) -> None:
        self.line = line + skip  # Where `rest` begins.
        self.rest = b""
        self.taken = 0  # Bytes, `rest` among them.
        self._whole_rows = whole_rows
        self._skip = skip

    def cut(self, block: bytes, last: bool) -> Chunk | None:
        """The rows that `block` completes. It may have up to `MAX_LINE_BYTES`."""
        self.taken += len(block)
        if b"\0" in block:  # A log that is truncated while open has zeros before its next line.
            block = re.sub(rb"\n\0{8,}", b"\n", block)
            if not self.rest.strip(b"\0"):
                self.rest, block = b"", block.lstrip(b"\0")
        # A carriage return at the very end may be half of a CRLF.
        feed = block.rfind(b"\n")
        stop = len(block) if last else max(feed, block.rfind(b"\r", feed + 1, -1)) + 1
        lines = self.rest + memoryview(block)[:stop]
        reach = MAX_LINE_BYTES + 1
        too_long = len(self.rest) + (stop or len(block)) >= reach
        if too_long and all(lines.find(end, 0, reach) < 0 for end in (b"\n", b"\r")):
            raise ValueError(
                f"line {self.line:,} is longer than the limit of {MAX_LINE_BYTES:,} bytes; "
                "write one row a line"
            )
        if self._skip and stop:
            lines, self._skip = lines[sum(map(len, first_lines(lines, self._skip))) :], 0
        end = len(lines) if last else self._whole_rows(lines) if stop and lines else 0
        self.rest = lines[end:] + block[stop:]
        if not end and len(self.rest) > reach:
            raise ValueError(
                f"line {self.line:,} opens a quote that is not closed within the limit of "
                f"{MAX_LINE_BYTES:,} bytes; close it, or pass --no-quotes"
            )
        chunk = Chunk(lines[:end], self.line, last)
        self.line += count_lines(chunk.data)
        return chunk if end else None

    def chunks(self, stream: BinaryIO, decode: Callable[[bytes], bytes]) -> Iterator[Chunk]:
        """All of `stream`."""
        block = stream.read(MAX_LINE_BYTES)
        while block:
            following = stream.read(MAX_LINE_BYTES)
            text = decode(block) if following else decode(block) + decode(b"")
            if chunk := self.cut(text, last=not following):
                yield chunk
            block = following


def first_lines(data: bytes, count: int) -> list[bytes]:
    top = re.match(rb"(?:[^\r\n]*+(?:\r\n?|\n|\Z)){0,%d}" % count, data)
    return top[0].splitlines(keepends=True) if top else []


def count_lines(data: bytes) -> int:
    """The number of line ends, of all three kinds."""
    codes, has_returns = np.frombuffer(data, np.uint8), b"\r" in data
    count = 0
    for start in range(0, len(codes), _CACHED_BYTES):
        part = codes[start : start + _CACHED_BYTES + 1]
        feeds = part == ord("\n")
        count += int(np.count_nonzero(feeds[:_CACHED_BYTES]))
        if has_returns:
            returns = part[:_CACHED_BYTES] == ord("\r")
            count += int(np.count_nonzero(returns))
            count -= int(np.count_nonzero(returns[: len(part) - 1] & feeds[1:]))
    return count
