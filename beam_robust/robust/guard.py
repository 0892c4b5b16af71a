"""One call at a time on a monitor's state, whatever threads, signals and forks do."""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from numba.core.compiler_lock import global_compiler_lock

T = TypeVar("T")

_GUARDS: weakref.WeakSet[Guard] = weakref.WeakSet()


class Guard:
    """A lock that also knows whether the last call under it came to its end.

    Attributes:
        lock: Held during every call.
        forked: Whether this process is a fork of the one that last used the state.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()  # A signal handler then gets an error, and no deadlock.
        self._unfinished = False
        self.forked = False
        _GUARDS.add(self)

    def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Call `work`, which raises `ValueError` or `OverflowError` only with the state whole."""
        with self.lock:
            if self._unfinished:
                raise RuntimeError(
                    "another call on this monitor has not finished, so its counts may be half "
                    "updated. Either this is a signal handler, which should only set a flag, or "
                    "that call was cut off by an interrupt, a fork or a lack of memory: then make "
                    "a new monitor, or open a stored one"
                )
            self._unfinished = True
            try:
                result = work(*arguments)
            except (ValueError, OverflowError):
                self._unfinished = False
                raise
            self._unfinished = False
            return result


def _start_child() -> None:
    """The threads that held locks do not exist here."""
    global_compiler_lock.release()
    for guard in _GUARDS:
        guard.lock, guard.forked = threading.RLock(), True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=_start_child,
    )
