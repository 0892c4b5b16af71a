"""How the command takes the signals that ask it to stop."""

from __future__ import annotations

import atexit
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

TERMINATIONS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


def terminate(number: int, _: object) -> None:
    """Unwind as for Ctrl-C, so that temporary files go, and then die of the signal."""
    signal.signal(number, signal.SIG_DFL)
    atexit.register(signal.raise_signal, number)
    raise KeyboardInterrupt


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """A first signal goes in the list and acts at the end. A second acts at once."""
    received: list[int] = []
    before: dict[int, Any] = {}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def defer(number: int, _: object) -> None:
        received.append(number)
        if number in (signal.SIGINT, signal.SIGTERM):  # A closing terminal sends SIGHUP twice.
            restore()

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, *TERMINATIONS):
            if signal.getsignal(number) != signal.SIG_IGN:
                before[number] = signal.signal(number, defer)
    try:
        yield received
    finally:
        restore()
    if received:
        signal.raise_signal(received[0])
