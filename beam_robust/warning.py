"""The one category of the library's warnings."""

from __future__ import annotations

import sys
import warnings
from types import FrameType


class BeamRobustWarning(UserWarning):
    """Says that a call is valid but may not do what you meant.

    Every warning of the library has this category, so one filter silences them all, or turns
    them into errors. Give `message` as well to choose one.

    >>> import warnings
    >>> import beam_robust as br
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", br.BeamRobustWarning)
    ...     warnings.warn("unheard", br.BeamRobustWarning)
    """


def warn(message: str) -> None:
    """Warn, and point to the nearest caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BeamRobustWarning, stacklevel=level)
