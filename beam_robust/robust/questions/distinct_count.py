"""How many keys are there?"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from beam_robust.robust.questions.options import option
from beam_robust.robust.questions.question import Question, Wording

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan


class DistinctCount(Question):
    """How many keys have a non-zero count."""

    _wording = Wording(
        "distinct",
        "count the keys whose count is not zero",
        title="Distinct {key} values",
        plan_title="Distinct count at error {accuracy:g}",
        value="distinct keys",
    )

    error: float = option("The relative error, between 0 and 1.", 0.1, flag="SHARE")

    @staticmethod
    def _make_plan(**options: Any) -> Plan:
        from beam_robust.robust.planning.planner import plan_distinct

        return plan_distinct(**options)
