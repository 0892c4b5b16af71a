"""What all questions share."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from beam_robust.robust.questions.options import Options, option

if TYPE_CHECKING:
    from beam_robust.robust.planning.plan import Plan


class Wording(NamedTuple):
    """How the command speaks of a question.

    Attributes:
        command: The name of its subcommand. With a flag after it, the question is the one that
            another subcommand asks when that flag names a column of items.
        purpose: For the help.
        title: The heading of its reports. ``{key}``, ``{norm}`` and any option are filled in.
        plan_title: The heading of its plan, with ``{p}`` and ``{accuracy}``.
        value: What a report's value is called.
        counting: Sentences that say what a count is, where that needs saying.
        top_title: The heading with ``--top``.
        total: What a report's total is called, if not after the rows or their amounts.
    """

    command: str
    purpose: str
    title: str
    plan_title: str
    value: str = "{norm}"
    counting: str = ""
    top_title: str = "Top {top:,} {key} values"
    total: str = ""


class Question(Options):
    """A question about the counts. A subclass adds its own options, and plans for them."""

    _wording: ClassVar[Wording | None] = None  # Without it, the question has no subcommand.
    _has_monitor: ClassVar[bool] = True

    _: KW_ONLY
    deletions: Literal["any", "matched", "none"] | None = option(
        "Which deletions the stream has: none if no delta is negative, matched if a deletion only "
        'undoes an insertion, or any. The first two take less memory. Default: ``"any"``.',
        flag=("none", "matched", "any"),
    )
    exact_keys: int | None = option(
        "Reports are exact while at most this many keys have a non-zero count. Default: 16,384, "
        "or more beside large tables.",
        flag="N",
    )
    budget: int | None = option(
        "The paid reads that the sketch is sized to survive. Default: 10,000, or in Beam the "
        "window's ticks if fewer.",
        flag="N",
    )
    guarantee: Literal["calibrated", "proven"] | None = option(
        "Size the sketch by attacks (calibrated, the default) or by a proof (proven).",
        flag=("calibrated", "proven"),
    )
    key_bytes: int | None = option(
        "The longest key that always comes back as itself. Default: 15.", flag="N"
    )
    max_memory: int | None = option(
        "Refuse a plan that needs more bytes for one stream and window. Default: 8 GiB.",
        flag="SIZE",
    )

    @staticmethod
    def _make_plan(**options: Any) -> Plan:
        """The plan for those of this question's options that were given."""
        raise NotImplementedError
