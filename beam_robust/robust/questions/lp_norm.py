"""How large is the stream?"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from beam_robust.robust.questions.options import option
from beam_robust.robust.questions.question import Question, Wording

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan


class LpNorm(Question):
    """The Lp norm of the counts: the p-th root of the sum of ``abs(count) ** p``."""

    _wording = Wording(
        "norm",
        "measure the Lp norm of the counts",
        title="{norm} of the {key} counts",
        plan_title="L{p:g} norm at error {accuracy:g}",
    )

    p: float = option(
        "Which Lp norm, from 1 to 2. At 2 it grows as a few keys take over.", 2, flag="P"
    )
    error: float = option("The relative error, between 0 and 1.", 0.1, flag="SHARE")

    @staticmethod
    def _make_plan(**options: Any) -> Plan:
        from beam_robust.robust.planning.planner import plan_norm

        return plan_norm(**options)
