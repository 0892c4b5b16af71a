"""Finding the parts of a stored tree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

Tree: TypeAlias = dict[str, Any]


def nodes_with(tree: Tree, *names: str) -> Iterator[Tree]:
    """The nodes that have all these fields, innermost first."""
    for child in list(tree.values()):
        if isinstance(child, dict):
            yield from nodes_with(child, *names)
    if all(name in tree for name in names):
        yield tree


def plans(tree: Tree) -> Iterator[Tree]:
    return nodes_with(tree, "query", "guarantee", "recovery_capacity")


def engines(tree: Tree) -> Iterator[Tree]:
    return nodes_with(tree, "plan", "reads", "switches")
