"""Tells the worker's log of late updates that no side output takes, at a limited rate."""

from __future__ import annotations

import logging
import math
import time

PAUSE = 60  # Seconds between two lines.


class LateLog:
    def __init__(self) -> None:
        self._dropped, self._written = 0, -math.inf

    def note(self, dropped: int) -> None:
        self._dropped += dropped
        if time.monotonic() >= self._written + PAUSE:
            self._written = time.monotonic()
            logging.getLogger("beam_robust").warning(
                "this worker has dropped %d late updates so far, since their window had closed; "
                "raise allowed_lateness, or take them from with_side_outputs()",
                self._dropped,
            )


late_log = LateLog()
