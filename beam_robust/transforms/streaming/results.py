"""A shard's result for one tick: a stored accumulator, in chunks that say where it came from."""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Container, Iterable
from typing import NamedTuple

from beam_robust.robust.timeline.scope import Scope
from beam_robust.storage import pack, unpack
from beam_robust.transforms.messages import checksum, chunks

ShardOutput = tuple[bytes, tuple[int, bytes]]  # A key, a tick and one chunk of a shard's result.
Origin = tuple[int, int]  # A tick and a shard. A shard has one result for each tick of a scope.

POOLS = 16  # All shards must agree on it, also across an update.
_NO_STREAM = 255  # No stream's name begins with this byte.


class Result(NamedTuple):
    origin: Origin | None  # A result with none is never taken for a duplicate.
    accumulator: bytes
    seal: bytes
    follows: bool  # Whether another result of its scope leads, and so must start the series.


def split_result(result: Result, scope: bytes = b"") -> list[bytes]:
    """The chunks name their scope if they travel under another key."""
    origin, accumulator, seal, follows = result
    parts = chunks(accumulator)
    label = {"whole": checksum(accumulator), "parts": len(parts), "origin": origin, "seal": seal}
    label |= {"scope": scope} | ({"follows": True} if follows else {})
    return [pack("chunk", {**label, "index": n, "data": part}) for n, part in enumerate(parts)]


def scope_of(chunk: bytes) -> bytes:
    return unpack("chunk", chunk)["scope"]


def pool_of(scope: bytes) -> bytes:
    """The key under which a scope's results meet those of other streams in its window."""
    stream, span = Scope.from_bytes(scope)
    return Scope(bytes([_NO_STREAM, zlib.crc32(stream) % POOLS]), span).to_bytes()


def is_pool(key: bytes) -> bool:
    return Scope.from_bytes(key).stream[:1] == bytes([_NO_STREAM])


def join_results(
    entries: Iterable[bytes], applied: Container[Origin] = ()
) -> tuple[list[Result], list[bytes]]:
    """The complete results, and the chunks of those that are not.

    Neither depends on the order of the entries, or on how often each came. Results of an origin
    that is in `applied` are left out.
    """
    wholes: defaultdict[tuple, dict[int, tuple[bytes, bytes]]] = defaultdict(dict)
    leading = set()
    for entry in entries:
        chunk = unpack("chunk", entry)
        whole = tuple(chunk["origin"]), chunk["whole"], chunk["parts"], chunk["seal"]
        wholes[whole][chunk["index"]] = chunk["data"], entry
        if "follows" not in chunk:
            leading.add(whole[0])
    results, seen, waiting = [], set(), []
    for (origin, _, parts, seal), found in sorted(wholes.items()):
        if origin in applied or origin in seen:
            continue
        ordered = [found[index] for index in sorted(found)]
        if len(ordered) < parts:
            waiting += [(origin, entry) for _, entry in ordered]
            continue
        accumulator = b"".join(data for data, _ in ordered)
        results.append(Result(origin or None, accumulator, seal, origin not in leading))
        if origin:
            seen.add(origin)
    return results, [entry for origin, entry in waiting if origin not in seen]
