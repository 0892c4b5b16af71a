"""Cutting a stream of text into chunks of whole rows, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

# Also the size of a read. Arrow is at full speed well below it, and log lines are far shorter.
MAX_LINE_BYTES = 4 * 2**20
_CACHED_BYTES = 2**16  # Masks of this size need no fresh pages from the system.


@dataclass(frozen=True)
class Chunk:
    """Whole rows, the number of their first line, and whether the stream ends with them."""

    data: bytes
    line: int
    last: bool


def read_blocks(stream: BinaryIO, size: int | None = None) -> Iterator[bytes]:
    """The next `size` bytes of a stream, or all of them."""
    while block := stream.read(MAX_LINE_BYTES if size is None else min(size, MAX_LINE_BYTES)):
        yield block
        if size is not None:
            size -= len(block)


class Cutter:
    """Regroups blocks. `whole_rows` tells how many bytes of some whole lines are whole rows."""

    def __init__(self, line: int, whole_rows: Callable[[bytes], int]) -> None:
        self.line = line  # Where `rest` begins.
        self.rest = b""
        self._whole_rows = whole_rows

    @property
    def holds_lines(self) -> bool:
        """Whether whole lines wait for the end of their row."""
        return b"\n" in self.rest

    def cut(self, block: bytes, last: bool) -> Chunk | None:
        """The rows that `block` completes. It may have up to `MAX_LINE_BYTES`."""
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
        end = len(lines) if last else self._whole_rows(lines) if stop else 0
        self.rest = lines[end:] + block[stop:]
        if not end and len(self.rest) > reach:
            raise ValueError(
                f"line {self.line:,} opens a quote that is not closed within the limit of "
                f"{MAX_LINE_BYTES:,} bytes; close it, or pass --no-quotes"
            )
        chunk = Chunk(lines[:end], self.line, last)
        self.line += count_lines(chunk.data)
        return chunk if end else None


def cut(blocks: Iterator[bytes], line: int, whole_rows: Callable[[bytes], int]) -> Iterator[Chunk]:
    """All of `blocks`, in chunks."""
    cutter = Cutter(line, whole_rows)
    block = next(blocks, None)
    while block is not None:
        following = next(blocks, None)
        if chunk := cutter.cut(block, last=following is None):
            yield chunk
        block = following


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
