"""Which keys touch the most different items, as a scraper or a port scan does?"""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, Literal

from beam_robust.robust.questions.options import option
from beam_robust.robust.questions.question import Question, Wording

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan


class DistinctHeavyHitters(Question):
    """The keys with the most distinct items. It counts pairs of a key and an item."""

    _wording = Wording(
        "heavy-hitters --distinct",
        "list the keys with the most distinct items",
        title="Heavy {key} values",
        plan_title="Distinct heavy hitters at threshold {accuracy:g}",
        value="distinct pairs",
        counting="A key's count is the number of different {item} values in its rows.",
    )

    threshold: float | None = option(
        "List every key with at least this share of the distinct pairs, and none below half of "
        "it. In (0, 1].",
        flag="SHARE",
    )
    _: KW_ONLY
    top: int | None = option(
        "List this many of the keys with the most items. `threshold` then only sizes the sketch, "
        "and defaults to 0.01.",
        flag="K",
    )
    at_least: int | None = option(
        "List the keys that surely have this many items. `threshold` is as for `top`.", flag="N"
    )
    deletions: Literal["none"] | None = option(
        "Only none, since a pair cannot be taken back.", flag=("none",)
    )

    @staticmethod
    def _make_plan(**options: Any) -> Plan:
        from beam_robust.robust.planning.planner import plan_distinct_hitters

        return plan_distinct_hitters(**options)
