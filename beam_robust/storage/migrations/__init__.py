"""From the trees that earlier releases stored to today's. No other code asks who wrote a tree.

A step changes a tree in place. It is given the kind of the stored object, and leaves alone what it
does not know. Bytes within a tree that are stored state themselves migrate when they are unpacked.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

# For each format, the modules whose `migrate` lead from it to the next one, in order.
_STEPS: dict[int, tuple[str, ...]] = {
    1: ("candidates",),
    2: (
        "marks",
        "plans",
        "seals",
        "streaming",
        "gate",
        "guesses",
        "intervals",
    ),
}


def migrate(version: int, kind: str, state: dict[str, Any]) -> None:
    """Bring a tree of this format version up to date."""
    for written, modules in _STEPS.items():
        for module in modules if version <= written else ():
            import_module(f"{__name__}.{module}").migrate(kind, state)
