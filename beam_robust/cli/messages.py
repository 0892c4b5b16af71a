"""What the command says beside its results."""

from __future__ import annotations

import os
import sys
from typing import TextIO

from beam_robust.files.text import printable


def say(message: str) -> None:
    """One message on standard error. If nobody listens there, the run goes on."""
    try:
        print(f"beam-robust: {message}", file=sys.stderr)
    except OSError:
        silence(sys.stderr)


def print_note(message: str) -> None:
    say(f"note: {printable(message)}")


def silence(stream: TextIO) -> None:
    """Give up a broken stream. Python flushes it again at exit, and would fail there."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
