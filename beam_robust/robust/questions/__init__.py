"""The questions, one to a file. Monitors, transforms, YAML and the command follow from them.

These files import the planner only when they plan, so that ``--help`` loads nothing heavy.
"""

from __future__ import annotations

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from beam_robust.robust.questions.question import Question


@cache
def questions() -> dict[str, type[Question]]:
    """Every question of this folder, by the name of its class."""
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    own = [kind for kind in Question.__subclasses__() if kind.__module__.startswith(__name__)]
    return {kind.__name__: kind for kind in sorted(own, key=lambda kind: kind.__name__)}
