"""The questions as subcommands: their flags and their plans, for running and for `plan`."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from beam_robust.cli import units
from beam_robust.files.text import quote
from beam_robust.robust.questions import questions
from beam_robust.robust.questions.options import declared
from beam_robust.robust.questions.question import Question, Wording

if TYPE_CHECKING:
    import pyarrow as pa

    from beam_robust.robust.planning.plan import Plan


COMMANDS = {kind._wording.command: kind for kind in questions().values() if kind._wording}
SUBCOMMANDS = [command for command in COMMANDS if " " not in command]
# What a flag takes, as options name it, and how that is parsed and shown. Others are floats.
_VALUES: dict[str, tuple[Callable[[str], Any], str]] = {
    "N": (int, "N"),
    "K": (int, "K"),
    "LIST": (units.numbers, "N,N"),
    "SHARE": (units.fraction, "SHARE"),
    "SIZE": (units.size, "80MB"),
    "UNIVERSE": (units.universe, "N"),
}
_SELECTIONS = {"top": "--top 10", "threshold": "--threshold 1%", "at_least": "--at-least 600"}
_OF_THE_SKETCH = {each.name for each in declared(Question)} - {"deletions"} | {"universe"}
_OPTIONS = sorted({each.name for kind in COMMANDS.values() for each in declared(kind)})
# How the library's messages name an option: with a value, or by a name that is no English word.
# What stands in quotes or in a path is the user's own text.
_OPTION_IN_MESSAGE = re.compile(
    rf"""(?<![^ (])(?:({"|".join(_OPTIONS)})=(?:(['"])(\w+)\2| |(?=[\d,.e-]+(?![^ ;)])))"""
    rf"""|({"|".join(name for name in _OPTIONS if "_" in name)})(?![^ ,;])|'[^']*'|"[^"]*")"""
)


def wording(command: str) -> Wording:
    return cast(Wording, COMMANDS[command]._wording)


def selections(command: str) -> list[str]:
    """Examples of the flags that say which keys to list. Empty if the question lists none."""
    names = {each.name for each in declared(COMMANDS[command])}
    return [example for name, example in _SELECTIONS.items() if name in names]


def add_question_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.set_defaults(question=command, parser=parser, item=None)
    parser.set_defaults(addresses=command == "networks")  # The reader then checks each key.
    _add_flags(group := parser.add_argument_group("question"), command, of_the_sketch=False)
    for other in COMMANDS:
        if other.startswith(f"{command} "):
            purpose = f"{wording(other).purpose} in this column"
            flag, action = other.split()[1], _AskAboutItems
            group.add_argument(flag, action=action, const=other, metavar="COL", help=purpose)


class _AskAboutItems(argparse.Action):
    def __call__(self, parser: Any, args: Any, column: Any, flag: Any = None) -> None:
        args.question, args.item = self.const, column


def add_sketch_arguments(group: Any, command: str) -> None:
    _add_flags(group, command, of_the_sketch=True)


def _add_flags(group: Any, command: str, of_the_sketch: bool) -> None:
    for each in declared(COMMANDS[command]):
        if not (takes := each.metadata["flag"]) or (each.name in _OF_THE_SKETCH) != of_the_sketch:
            continue
        text = each.metadata["meaning"].split(". ")[0].removesuffix(".").replace("%", "%%")
        text += "" if each.default is None else f" (default: {each.default})"
        flag, text = "--" + each.name.replace("_", "-"), text[0].lower() + text[1:]
        if isinstance(takes, tuple):
            group.add_argument(flag, choices=takes, help=text)
        else:
            parse, shown = _VALUES.get(takes, (float, takes))
            group.add_argument(flag, type=parse, metavar=shown, default=each.default, help=text)


def plan_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options of the question that have a value."""
    names = (each.name for each in declared(COMMANDS[args.question]) if each.metadata["flag"])
    options = {name: value for name in names if (value := getattr(args, name)) is not None}
    for each in declared(COMMANDS[args.question.split()[0]]):
        if each.name not in options and getattr(args, each.name, each.default) != each.default:
            args.parser.error(f"--{each.name} does not go with {args.question.split()[1]}")
    if (examples := selections(args.question)) and not options.keys() & _SELECTIONS:
        args.parser.error(f"say which keys to list, such as {' or '.join(examples)}")
    return options


def make_plan(command: str, options: dict[str, Any]) -> Plan:
    return COMMANDS[command]._make_plan(**options)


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
