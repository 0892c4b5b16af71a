"""Options that are declared once, as fields, and so reach signatures, docstrings and flags."""

from __future__ import annotations

import inspect
import re
import textwrap
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, dataclass_transform

_WRAPPER = textwrap.TextWrapper(96, initial_indent=" " * 4, subsequent_indent=" " * 8)
_AFTER_ARGUMENTS = re.compile(r"^(Raises:|Example:|>>>)|\Z", re.MULTILINE)


def option(meaning: str, default: Any = None, *, flag: str | tuple[str, ...] | None = None) -> Any:
    """Declare an option.

    Args:
        meaning: For docstrings. The first sentence is also the help of the flag.
        default: `MISSING` makes the option required. None always stands for the default.
        flag: What the command's flag takes: its choices, ``"N"`` for a whole number, ``"SHARE"``,
            ``"SIZE"``, ``"LIST"``, or any other name for a float. Without it there is no flag.
    """
    return field(default=default, metadata={"meaning": meaning, "flag": flag})


@dataclass_transform(eq_default=False)
class Options:
    """Makes each subclass a dataclass, and lists all its options in its docstring."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        text = cls.__doc__
        dataclass(cls, eq=False, repr=False)
        for each in declared(cls):
            if each.default is not MISSING and each.name in vars(cls):
                delattr(cls, each.name)  # Or a monitor opened from bytes would show the default.
        if text:  # Python's -OO strips docstrings.
            lines = (
                _WRAPPER.fill(f"{each.name}: {each.metadata['meaning']}") for each in declared(cls)
            )
            arguments = "Args:\n" + "\n".join(lines) + "\n\n"
            text = inspect.cleandoc(text) + "\n\n"
            cls.__doc__ = _AFTER_ARGUMENTS.sub(lambda found: arguments + found[0], text, count=1)


def given(options: Options, apart_from: type[Options]) -> dict[str, Any]:
    """The options that are not None, without those that one of its base classes declares."""
    others = {each.name for each in declared(apart_from)}
    names = (each.name for each in declared(type(options)) if each.name not in others)
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def declared(kind: type[Options]) -> list[Field[Any]]:
    """The options of a class: those that may go by position, and then the most particular."""
    order = [name for base in kind.__mro__ for name in vars(base).get("__annotations__", ())]
    every = fields(kind)  # type: ignore[arg-type]
    return sorted(every, key=lambda each: order.index(each.name) + 1 if each.kw_only else 0)
