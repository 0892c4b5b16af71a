"""The gate without some of its defences: what an attack on it must be able to break."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from beam_robust.robust.tracking import gate
from beam_robust.robust.tracking.tallies import Tallies

_WITHOUT: dict[str, tuple[object, str, object]] = {
    "faint keys": (gate, "_FAINTEST", 0.85),
    "rationing": (Tallies, "may_scan", lambda _: True),
}
DEFENCES = tuple(_WITHOUT)


@contextmanager
def scans_without(*defences: str) -> Iterator[None]:
    """Weaken every monitor of this process for the length of a ``with`` block."""
    with ExitStack() as stack:
        for defence in defences:
            stack.enter_context(patch.object(*_WITHOUT[defence]))
        yield
