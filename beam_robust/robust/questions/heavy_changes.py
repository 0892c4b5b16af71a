"""Which keys have changed most since the window before?"""

from __future__ import annotations

from dataclasses import KW_ONLY, replace
from typing import TYPE_CHECKING, Any, Literal

from beam_robust.robust.questions.options import option
from beam_robust.robust.questions.question import Question, Wording

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan


class HeavyChanges(Question):
    """The heavy hitters of a window minus the one that ended when it began.

    Each update counts in its own window, and negated one window's length later.
    """

    _has_monitor = False
    _wording = Wording(
        "changes",
        "list the keys whose counts changed most since the window before",
        title="Heavy changes of {key} values",
        top_title="Top {top:,} changes of {key} values",
        plan_title="L{p:g} heavy changes at threshold {accuracy:g}",
        value="{norm} of changes",
        total="Net change",
        counting="Each count is a change: that of its window, minus that of the window before.",
    )

    threshold: float | None = option(
        "List every key whose change is at least this share of the norm of all changes, and none "
        "below half of it. In (0, 1].",
        flag="SHARE",
    )
    p: float = option(
        "Which Lp norm, from 1 to 2. At 1 it is the sum of the absolute changes.", 1, flag="P"
    )
    _: KW_ONLY
    top: int | None = option(
        "List this many of the largest changes, up or down. A sketch may know fewer. `threshold` "
        "then only sizes the sketch, and defaults to 0.01.",
        flag="K",
    )
    at_least: int | None = option(
        "List the keys whose change is surely this or more in size. Those whose bounds leave that "
        "open are `undecided`.",
        flag="N",
    )
    deletions: Literal["any", "matched", "none"] | None = option(
        "Makes no difference: a change can be negative, whichever deletions the stream has."
    )

    @staticmethod
    def _make_plan(**options: Any) -> Plan:
        from beam_robust.robust.planning.planner import plan_heavy_hitters

        if options.get("deletions") in ("matched", "none"):
            del options["deletions"]
        return replace(plan_heavy_hitters(**options), changes=True)
