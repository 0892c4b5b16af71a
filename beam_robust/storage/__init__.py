"""The one stored format: a tree of JSON values and arrays, with a version and a checksum.

    magic "BRSK" | version (2 bytes) | total length (8) | checksum of those three (4)
    | length of the tree (4) | the tree as JSON | arrays, little-endian | checksum of it all (16)

The first line and the last checksum are the same in every version. Nothing is ever unpickled.
`unpack` brings the tree of an earlier version up to date, through `migrations`.
"""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import mmh3
import numpy as np

from beam_robust.storage.migrations import migrate

State: TypeAlias = dict[str, Any]

VERSION = 3
_MAGIC = b"BRSK"
_FRONT = struct.Struct("<4sHQ")
_WORD = struct.Struct("<I")
_TREE_START = _FRONT.size + 2 * _WORD.size
_CHECKSUM_BYTES = 16
_DTYPES = ("<i8", "<u8", "<f8", "<i4", "<u4", "|u1")


class StoredStateError(ValueError):
    """Stored bytes cannot be opened, and the message says why. It is a `ValueError`.

    The bytes may be cut short, corrupt, of another kind of object, or from a later release with a
    newer format. Whatever they were to be loaded or folded into is left as it was.

    Example:
        >>> import beam_robust as br
        >>> secret = b"use os.urandom(32)"
        >>> stored = br.RobustLpNorm(secret=secret).to_bytes()
        >>> try:
        ...     br.RobustLpNorm.from_bytes(stored[:10], secret)
        ... except br.StoredStateError as error:
        ...     print(error)
        the stored state is cut short: truncated to 10 bytes
    """


def pack(kind: str, state: State) -> bytes:
    """Store a tree of JSON values, bytes and NumPy arrays."""
    blobs: list[Any] = []

    def set_aside(value: object) -> State:
        if isinstance(value, bytes):
            blobs.append(value)
            return {"$bytes": len(value)}
        if isinstance(value, np.ndarray) and value.dtype.str in _DTYPES:
            blobs.append(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
            return {"$array": value.dtype.str, "shape": value.shape}
        raise TypeError(f"a {type(value).__name__} cannot be stored")

    tree = json.dumps([kind, state], default=set_aside, separators=(",", ":")).encode()
    length = _TREE_START + len(tree) + sum(map(len, blobs)) + _CHECKSUM_BYTES
    front = _FRONT.pack(_MAGIC, VERSION, length)
    parts = [front, _front_checksum(front), _WORD.pack(len(tree)), tree, *blobs]
    checksum = mmh3.mmh3_x64_128()
    for part in parts:
        checksum.update(part)
    return b"".join([*parts, checksum.digest()])


def unpack(kind: str, data: bytes) -> State:
    """The tree given to `pack`, with fresh, writable arrays."""
    body = _verified(data)
    with well_formed():
        position = _TREE_START + _WORD.unpack_from(body, _TREE_START - _WORD.size)[0]
        tree = bytes(body[_TREE_START:position])

        def take(size: int) -> memoryview:
            nonlocal position
            require(0 <= size <= len(body) - position, "an array passes the end")
            position += size
            return body[position - size : position]

        def fetch(node: State) -> Any:
            if "$bytes" in node:
                return bytes(take(node["$bytes"]))
            if "$array" not in node:
                return node
            require(node["$array"] in _DTYPES, "an array has an unknown type")
            dtype, shape = np.dtype(node["$array"]), [int(size) for size in node["shape"]]
            values = np.frombuffer(take(dtype.itemsize * math.prod(shape)), dtype)
            return values.reshape(shape).copy()

        stored_kind, state = json.loads(tree, object_hook=fetch)
        require(isinstance(state, dict), "the tree has no fields")
        if stored_kind == kind:
            migrate(_FRONT.unpack_from(body)[1], kind, state)
    if stored_kind != kind:
        raise StoredStateError(f"the stored state is a {stored_kind!r:.60}, not a {kind!r}")
    return state


def looks_stored(value: object) -> bool:
    """Whether a value begins as stored state does, intact or not."""
    return isinstance(value, bytes) and value.startswith(_MAGIC)


def kind_of(data: bytes) -> object:
    """The kind given to `pack`."""
    body = _verified(data)
    with well_formed():
        length = _WORD.unpack_from(body, _TREE_START - _WORD.size)[0]
        return json.loads(bytes(body[_TREE_START : _TREE_START + length]))[0]


def array_bytes(state: object) -> int:
    """The size of the arrays in a tree."""
    if isinstance(state, dict):
        return sum(map(array_bytes, state.values()))
    return state.nbytes if isinstance(state, np.ndarray) else 0


@contextmanager
def well_formed() -> Iterator[None]:
    """Turn the failures of reading a tree that has the wrong fields into one clear error."""
    try:
        yield
    except StoredStateError:
        raise
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        struct.error,
    ) as error:
        raise StoredStateError(f"the stored state is malformed: {error!r:.120}") from error


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise StoredStateError(f"the stored state is malformed: {otherwise}")


def checked(array: Any, dtype: type, *shape: int | None) -> Any:
    """The array, if it has this type and shape (None is any size). Kernels check no bounds."""
    require(
        isinstance(array, np.ndarray)
        and array.dtype == dtype
        and array.ndim == len(shape)
        and all(size in (None, actual) for size, actual in zip(shape, array.shape, strict=True)),
        "an array has the wrong type or shape",
    )
    return array


def _front_checksum(front: bytes) -> bytes:
    return _WORD.pack(mmh3.hash(front, signed=False))


def _verified(data: bytes) -> memoryview:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"stored state must be bytes, not {type(data).__name__}")
    view = memoryview(data)
    front = bytes(view[: _FRONT.size])
    stored_checksum = view[_FRONT.size : _FRONT.size + _WORD.size]
    # One flipped bit in the magic is damage, not another format.
    ours = _MAGIC.startswith(front[:4]) or stored_checksum == _front_checksum(_MAGIC + front[4:])
    if not ours:
        raise StoredStateError("these bytes are not stored state of beam_robust")
    if len(view) < _TREE_START:
        raise StoredStateError(f"the stored state is cut short: truncated to {len(view)} bytes")
    _, version, length = _FRONT.unpack(front)
    if stored_checksum != _front_checksum(front):
        raise StoredStateError("the stored state is corrupt: its header fails its checksum")
    if len(view) < length:
        raise StoredStateError(
            f"the stored state is cut short: truncated to {len(view):,} of {length:,} bytes"
        )
    if len(view) > length:
        raise StoredStateError(f"the stored state has {len(view) - length:,} bytes after its end")
    body = view[:-_CHECKSUM_BYTES]
    if mmh3.mmh3_x64_128_digest(body) != view[-_CHECKSUM_BYTES:]:
        raise StoredStateError("the stored state is corrupt: it fails its checksum")
    if version > VERSION:
        raise StoredStateError(
            f"the stored state has format version {version}, newer than the {VERSION} "
            "that this release reads; upgrade beam_robust"
        )
    return body
