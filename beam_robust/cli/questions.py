"""The three questions: their flags, their plans and their wording, for running and for `plan`."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from beam_robust.cli import units
from beam_robust.files.text import quote

if TYPE_CHECKING:
    import pyarrow as pa

    from beam_robust.robust.planning.plan import Plan


class Kind(NamedTuple):
    """All that the commands know of a question. Code is named, so that `--help` need not load it.

    Attributes:
        purpose: For the help.
        planner: Its function in `robust.planning.planner`.
        transform: Its public transform.
        title: The heading of its reports. ``{key}`` and ``{norm}`` are filled in.
        plan_title: The heading of its plan, with ``{p}`` and ``{accuracy}``.
        value: What a report's value is called.
        p: The default norm, or None for a question that has no norm.
        lists_keys: Whether it takes --top and --threshold in place of --error.
    """

    purpose: str
    planner: str
    transform: str
    title: str
    plan_title: str
    value: str = "{norm}"
    p: int | None = None
    lists_keys: bool = False


KINDS = {
    "heavy-hitters": Kind(
        purpose="list the keys with the largest counts",
        planner="plan_heavy_hitters",
        transform="HeavyHitters",
        title="Heavy {key} values",
        plan_title="L{p:g} heavy hitters at threshold {accuracy:g}",
        p=1,
        lists_keys=True,
    ),
    "norm": Kind(
        purpose="measure the Lp norm of the counts",
        planner="plan_norm",
        transform="LpNorm",
        title="{norm} of the {key} counts",
        plan_title="L{p:g} norm at error {accuracy:g}",
        p=2,
    ),
    "distinct": Kind(
        purpose="count the keys whose count is not zero",
        planner="plan_distinct",
        transform="DistinctCount",
        title="Distinct {key} values",
        plan_title="Distinct count at error {accuracy:g}",
        value="distinct keys",
    ),
}
_OPTIONS = (
    "threshold", "top", "p", "error", "deletions", "universe",
    "exact_keys", "budget", "guarantee", "key_bytes", "max_memory",
)  # fmt: skip
# How the library's messages name an option: with a value, or by a name that is no English word.
# What stands in quotes or in a path is the user's own text.
_OPTION_IN_MESSAGE = re.compile(
    rf"""(?<![^ (])(?:({"|".join(_OPTIONS)})=(?:(['"])(\w+)\2| |(?=[\d,.e-]+(?![^ ;)])))"""
    r"""|(exact_keys|key_bytes|max_memory)(?![^ ,;])|'[^']*'|"[^"]*")"""
)


def add_question_arguments(parser: argparse.ArgumentParser, question: str) -> None:
    parser.set_defaults(question=question, parser=parser)
    add, kind = parser.add_argument_group("question").add_argument, KINDS[question]
    if kind.lists_keys:
        add("--top", type=int, metavar="K", help="list the K largest keys")
        add(
            "--threshold",
            type=units.fraction,
            metavar="SHARE",
            help="list every key with at least this share of the total, such as 1%%",
        )
    else:
        add("--error", type=units.fraction, default=0.1, help="relative error (default: 0.1)")
    if kind.p:
        shares = "take shares of " if kind.lists_keys else ""
        add("--p", type=float, help=f"{shares}the Lp norm, for a p from 1 to 2 (default: {kind.p})")
    add(
        "--deletions",
        choices=["none", "matched", "any"],
        help="none: no amount is negative; matched: no count is; any: counts may be negative",
    )


def add_sketch_arguments(group: Any, question: str) -> None:
    add = group.add_argument
    add("--exact-keys", type=int, metavar="N", help="be exact up to N keys with a non-zero count")
    add("--budget", type=int, metavar="N", help="the paid reads that the sketch must survive")
    add("--guarantee", choices=["calibrated", "proven"], help="default: calibrated")
    if KINDS[question].lists_keys:
        add(
            "--universe",
            type=units.universe,
            metavar="N",
            help="keys are integers below N, or ipv4; with --deletions matched --guarantee proven",
        )
    add("--key-bytes", type=int, metavar="N", help="the longest key that can always be named")
    add("--max-memory", type=units.size, metavar="80MB", help="refuse a plan that needs more")


def plan_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, so that the planner's defaults are the only ones."""
    if KINDS[args.question].lists_keys and args.top is None and args.threshold is None:
        args.parser.error("say which keys to list, such as --top 10 or --threshold 1%")
    given = {name: getattr(args, name, None) for name in _OPTIONS}
    return {name: value for name, value in given.items() if value is not None}


def make_plan(question: str, options: dict[str, Any]) -> Plan:
    from beam_robust.robust.planning import planner

    return getattr(planner, KINDS[question].planner)(**options)


def with_integer_keys(rows: pa.RecordBatch) -> pa.RecordBatch:
    """For a universe of integers, which a CSV file can only spell as text."""
    import pyarrow as pa
    import pyarrow.compute as pc

    keys = rows["key"]
    if keys.type not in (pa.string(), pa.large_string()):
        return rows
    if others := keys.filter(pc.invert(pc.match_substring_regex(keys, "^[0-9]{1,19}$"))):
        raise ValueError(f"key {quote(others[0].as_py())} is no whole number; leave --universe out")
    return rows.set_column(rows.schema.get_field_index("key"), "key", keys.cast(pa.uint64()))


def chosen_p(args: argparse.Namespace) -> float:
    """The norm that was asked for, or 0 for a question that has none."""
    return args.p or KINDS[args.question].p or 0


def as_flags(message: str) -> str:
    """The library's advice as it can be typed: ``exact_keys=9`` becomes ``--exact-keys 9``."""

    def flag(found: re.Match[str]) -> str:
        if not (name := found[1] or found[4]):
            return found[0]
        return "--" + name.replace("_", "-") + (f" {found[3] or ''}" if found[1] else "")

    return _OPTION_IN_MESSAGE.sub(flag, message)


@contextmanager
def options_as_flags() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(as_flags(str(error))) from error
