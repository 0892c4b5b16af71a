"""Which networks send the most, even if none of their hosts stands out?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, Literal

from beam_robust.robust.questions.options import option
from beam_robust.robust.questions.question import Question, Wording

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan


class HeavyNetworks(Question):
    """The networks that are heavy apart from the heavy networks within them."""

    _wording = Wording(
        "networks",
        "list the networks of addresses with the largest counts",
        title="Heavy networks of {key} values",
        plan_title="Heavy networks at threshold {accuracy:g}",
        counting="A network's count is that of the whole network.",
    )

    threshold: float | None = option(
        "List every network with at least this share of the total, and none below half of it. "
        "Listed networks within it are left out of that share. In (0, 1].",
        flag="SHARE",
    )
    _: KW_ONLY
    at_least: int | None = option(
        "List the networks that surely have this count. Listed networks within them are left out "
        "of it. `threshold` then only sizes the sketch.",
        flag="N",
    )
    lengths: Sequence[int] | None = option(
        "The prefix lengths of IPv4 networks, by default 8, 16, 24 and 32.", flag="LIST"
    )
    ipv6_lengths: Sequence[int] | None = option(
        "The prefix lengths of IPv6 networks, by default 32, 48, 56, 64 and 128.", flag="LIST"
    )
    deletions: Literal["none", "matched"] | None = option(
        "Which deletions the stream has: none, the default, or without windows matched, if a "
        "deletion only undoes an insertion.",
        flag=("none", "matched"),
    )

    @staticmethod
    def _make_plan(**options: Any) -> Plan:
        from beam_robust.robust.planning.planner import plan_networks

        return plan_networks(**options)
