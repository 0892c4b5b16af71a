"""Which keys have the largest counts?"""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, Literal

from beam_robust.robust.questions.options import option
from beam_robust.robust.questions.question import Question, Wording

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan


class HeavyHitters(Question):
    """The keys with the largest counts."""

    _wording = Wording(
        "heavy-hitters",
        "list the keys with the largest counts",
        title="Heavy {key} values",
        plan_title="L{p:g} heavy hitters at threshold {accuracy:g}",
    )

    threshold: float | None = option(
        "List every key with at least this share of the norm, and none below half of it. "
        "In (0, 1].",
        flag="SHARE",
    )
    p: float = option(
        "Which Lp norm, from 1 to 2. At 1 it is the sum of the absolute counts.", 1, flag="P"
    )
    _: KW_ONLY
    top: int | None = option(
        "List this many of the largest keys. A sketch may know fewer. `threshold` then only sizes "
        'the sketch, and defaults to 0.001 under ``deletions="none"`` and to 0.01 otherwise.',
        flag="K",
    )
    at_least: int | None = option(
        "List the keys whose count is surely this or more in size. Those whose bounds leave that "
        "open are `undecided`. `threshold` then only sizes the sketch, as it does with `top`.",
        flag="N",
    )
    universe: int | Literal["ipv4"] | None = option(
        "The keys are the integers below this, or with ipv4 addresses. It selects a sketch that "
        'needs no budget, and needs ``deletions="matched"``, ``guarantee="proven"`` and ``p=1``.',
        flag="UNIVERSE",
    )

    @staticmethod
    def _make_plan(**options: Any) -> Plan:
        from beam_robust.robust.planning.planner import plan_heavy_hitters

        return plan_heavy_hitters(**options)
