"""What a worker process keeps between bundles, so as not to read it from state again."""

from __future__ import annotations

import os
import threading
from collections import OrderedDict
from typing import Any

CACHE_BYTES = 2**30  # Four engines of the largest default plan.
_ENTRY_BYTES = 16 * 2**10  # Allows for the Python objects around a small engine's arrays.


class Cache:
    """Objects by the stamp of the state that they belong to, least recently used first.

    An object leaves the cache while it is in use and comes back under a new random stamp, which
    goes into state. After a failed bundle the state still has the old stamp, so an object that the
    bundle changed is never used.
    """

    def __init__(self) -> None:
        self._values: OrderedDict[str, tuple[Any, int]] = OrderedDict()
        self._nbytes = 0
        self._lock = threading.Lock()

    def take(self, stamp: str) -> Any:
        """The object, or None if this process does not have it."""
        with self._lock:
            value, size = self._values.pop(stamp, (None, 0))
            self._nbytes -= size
        return value

    def put(self, value: Any, nbytes: int) -> str:
        size, stamp = nbytes + _ENTRY_BYTES, os.urandom(16).hex()
        with self._lock:
            while self._values and self._nbytes + size > CACHE_BYTES:
                self._nbytes -= self._values.popitem(last=False)[1][1]
            self._values[stamp] = value, size
            self._nbytes += size
        return stamp


# One per process, since a runner may hand a key to another instance of the DoFn at any time.
cache = Cache()
