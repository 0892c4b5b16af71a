"""Which keys are live, while they are few?"""

from __future__ import annotations

from dataclasses import MISSING
from typing import TYPE_CHECKING, Any

from beam_robust.robust.questions.options import option
from beam_robust.robust.questions.question import Question

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan


class SparseRecover(Question):
    """Every key with a non-zero count, while they are few."""

    _has_monitor = False

    capacity: int = option(
        "The most keys to list. With more, a report has ``hitters=None`` and the label "
        "``exhausted``.",
        MISSING,
    )

    @staticmethod
    def _make_plan(**options: Any) -> Plan:
        from beam_robust.robust.planning.planner import plan_recovery

        return plan_recovery(**options)
