"""From users' keys and deltas to a batch. Every form of column gives a key the same encoding."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from beam_robust.kernels import Ints, Words
from beam_robust.updates.batch import Batch
from beam_robust.updates.columns import Column, as_column, value_at, without_arrow
from beam_robust.updates.deltas import check_delta, checked_deltas, plain_int64
from beam_robust.updates.fixed_width import (
    DEFAULT_KEY_BYTES,
    encode_integers,
    encode_payloads,
    fingerprint_long_keys,
    key_words,
    longest_payload,
)
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import MAX_KEY_BYTES, Fingerprint, Key, encode_key, too_long
from beam_robust.updates.payloads import Payloads, packed, payloads_of

PIECE = 1 << 18  # So many rows stay in the L3 cache, and still fill the runs that sketches take.
_SAMPLE = 100  # Of a list of keys, to tell whether it looks like (key, delta) pairs.


class Updates:
    """The updates of one call, all checked and none encoded, so that nothing is left to refuse.

    Attributes:
        least: The smallest delta, or zero if that is less.
        most_mass: The absolute deltas sum to at most this.
    """

    def __init__(self, keys: Any, deltas: Any = None) -> None:
        """Raises for a bad update. No deltas means +1 each."""
        if deltas is not None and (isinstance(keys, set | frozenset) or isinstance(deltas, set)):
            raise TypeError("a set has no order, so keys and deltas cannot be paired; pass lists")
        keys = as_column(keys, "keys")
        self._deltas, self.least, most = None, 0, 1
        if deltas is None:
            _refuse_pairs(keys)
        else:
            deltas = as_column(deltas, "deltas")
            if len(deltas) != len(keys):
                raise ValueError(
                    f"keys and deltas differ in length: {len(keys):,} keys, {len(deltas):,} deltas"
                )
            self._deltas, self.least, most = checked_deltas(
                without_arrow(deltas), lambda row: value_at(keys, row)
            )
        self._count, self.most_mass = len(keys), len(keys) * max(most, -self.least)
        self._keys, self._longest = _checked_keys(keys)

    def __len__(self) -> int:
        return self._count

    def batch(self, words: int, keyring: Keyring) -> Batch:
        deltas = np.ones(len(self), np.int64) if self._deltas is None else self._deltas
        return _encode(self._keys, self._longest, 0, plain_int64(deltas), words, keyring)

    def pieces(self, words: int, keyring: Keyring) -> Iterator[Batch]:
        """`batch`, a piece at a time. Each is valid until the next, which takes its memory.

        Fresh memory for a whole long call would take as long to get as the keys take to encode.
        """
        size = min(len(self), PIECE)
        buffers = np.empty((size, words), np.uint64), np.empty(size, np.int64)
        deltas = np.ones(size, np.int64)
        for start in range(0, len(self), PIECE):
            piece = deltas[: len(self) - start]
            if self._deltas is not None:
                piece[:] = self._deltas[start : start + PIECE]
            yield _encode(self._keys, self._longest, start, piece, words, keyring, buffers)


def make_batch(
    keys: Any, deltas: Any, keyring: Keyring, key_bytes: int = DEFAULT_KEY_BYTES
) -> Batch:
    """Check and encode all the updates, or raise for a bad one. No deltas means +1 each."""
    return Updates(keys, deltas).batch(key_words(key_bytes), keyring)


def encode_keys(keys: Column, deltas: Ints, words: int, keyring: Keyring) -> Batch:
    """`make_batch` for deltas that are checked already."""
    return _encode(*_checked_keys(keys), 0, deltas, words, keyring)


def _checked_keys(keys: Column) -> tuple[Ints | Payloads, int]:
    """The keys as integers or as payloads, and the length of the longest payload."""
    keys = packed(keys)
    if isinstance(keys, np.ndarray) and keys.dtype == np.int64:
        return keys, 0
    payloads = payloads_of(keys)
    if (longest := longest_payload(payloads.offsets, len(payloads.data))) > MAX_KEY_BYTES:
        raise too_long(value_at(keys, int(np.diff(payloads.offsets).argmax())))
    return payloads, longest


def _encode(
    keys: Ints | Payloads, longest: int, start: int, deltas: Ints, words: int, keyring: Keyring,
    buffers: tuple[Words, Ints] | None = None,
) -> Batch:  # fmt: skip
    """The keys from `start` on, as many as there are deltas."""
    count, stop = len(deltas), start + len(deltas)
    encoded = buffers[0][:count] if buffers else np.empty((count, words), np.uint64)
    if not isinstance(keys, Payloads):
        return Batch(encode_integers(keys[start:stop], words, encoded), deltas)
    spans = buffers[1][:count] if buffers else np.empty(count, np.int64)
    kinds = keys.kinds[start:stop] if len(keys.kinds) > 1 else keys.kinds
    encode_payloads(kinds, keys.offsets[start : stop + 1], keys.data, encoded, spans)
    if longest < 8 * words:
        return Batch(encoded, deltas)
    fingerprint_long_keys(spans, keys.data, keyring.fingerprint_seed, encoded)
    return Batch(encoded, deltas, spans, keys.data)


def check_update(key: object, delta: object) -> int:
    """Raise what `make_batch` would for this update. Returns the delta as an int."""
    encode_key(key)
    return check_delta(delta, key)


def fingerprint(key: Key, *, secret: bytes | str, key_bytes: int = DEFAULT_KEY_BYTES) -> Key:
    """How a report shows `key` when it has only the sketch's record of it.

    Args:
        key: The key that you suspect is behind a `Fingerprint` in a report.
        secret: The secret of the monitor or transform that made the report.
        key_bytes: Its `key_bytes`.

    Returns:
        A `Fingerprint` if the key is longer than `key_bytes`, and otherwise the key itself.

    Raises:
        TypeError: The secret is neither bytes nor text, or the key's type cannot be counted.
        ValueError: The secret is empty, or the key cannot be counted, such as None.

    >>> import beam_robust as br
    >>> br.fingerprint("/account/reset-password", secret=b"example")
    Fingerprint(hex='120a1571ef205c6443590ef54b2fc529')
    >>> br.fingerprint("/index.html", secret=b"example")
    '/index.html'
    """
    if secret is None:
        raise TypeError("secret must be the bytes that the reports were made with, not None")
    return without_originals(key, Keyring(secret), key_bytes)


def without_originals(key: Key, keyring: Keyring, key_bytes: int) -> Key:
    """`fingerprint`, for a caller that holds a keyring."""
    if isinstance(key, Fingerprint):
        return key
    return make_batch([key], [1], keyring, key_bytes).without_originals().keys()[0]


def _refuse_pairs(keys: Column) -> None:
    if isinstance(keys, list) and keys and all(map(_looks_like_an_update, keys[:_SAMPLE])):
        raise ValueError(
            "these keys look like (key, delta) pairs. If they are, pass keys and deltas apart, as "
            "in update_many(*zip(*pairs)). If each pair is one key, pass deltas too, as in "
            "update_many(pairs, [1] * len(pairs))"
        )


def _looks_like_an_update(key: object) -> bool:
    return isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], numbers.Real)
