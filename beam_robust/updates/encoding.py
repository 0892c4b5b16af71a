"""From users' keys and deltas to a batch. Every form of column gives a key the same encoding."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.updates.batch import Batch
from beam_robust.updates.columns import Column, as_column, value_at, without_arrow
from beam_robust.updates.deltas import check_delta, delta_array
from beam_robust.updates.fixed_width import (
    DEFAULT_KEY_BYTES,
    encode_integers,
    encode_payloads,
    key_words,
)
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.keys import MAX_KEY_BYTES, Fingerprint, Key, encode_key, too_long
from beam_robust.updates.payloads import packed, payloads_of

_SAMPLE = 100  # Of a list of keys, to tell whether it looks like (key, delta) pairs.


def make_batch(
    keys: Any, deltas: Any, keyring: Keyring, key_bytes: int = DEFAULT_KEY_BYTES
) -> Batch:
    """Check and encode all the updates, or raise for a bad one. No deltas means +1 each."""
    if deltas is not None and (isinstance(keys, set | frozenset) or isinstance(deltas, set)):
        raise TypeError("a set has no order, so keys and deltas cannot be paired; pass lists")
    keys = as_column(keys, "keys")
    if deltas is None:
        _refuse_pairs(keys)
        amounts = np.ones(len(keys), np.int64)
    else:
        deltas = as_column(deltas, "deltas")
        if len(deltas) != len(keys):
            raise ValueError(
                f"keys and deltas differ in length: {len(keys):,} keys, {len(deltas):,} deltas"
            )
        amounts = delta_array(without_arrow(deltas), lambda row: value_at(keys, row))
    return encode_keys(keys, amounts, key_words(key_bytes), keyring)


def encode_keys(keys: Column, deltas: Ints, words: int, keyring: Keyring) -> Batch:
    """`make_batch` for deltas that are checked already."""
    keys = packed(keys)
    if isinstance(keys, np.ndarray) and keys.dtype == np.int64:
        return Batch(encode_integers(keys, words), deltas)
    kinds, offsets, data = payloads_of(keys)
    encoded, spans, longest = encode_payloads(kinds, offsets, data, words, keyring.fingerprint_seed)
    if longest > MAX_KEY_BYTES:
        raise too_long(value_at(keys, int(np.diff(offsets).argmax())))
    return Batch(encoded, deltas, spans, data) if longest >= 8 * words else Batch(encoded, deltas)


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
