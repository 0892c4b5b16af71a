"""Queries from stored state. A new kind of query gets a line in `_KINDS`."""

from __future__ import annotations

import math
from functools import cache
from pkgutil import resolve_name
from typing import Any, get_type_hints

from beam_robust.robust.tracking.query import Query
from beam_robust.storage import State, require

# By path, so that opening state loads only the kernels that it needs.
_KINDS = {
    "norm": "calibrated.norm:NormQuery",
    "heavy hitters": "calibrated.hitters:HittersQuery",
    "distinct count": "calibrated.distinct:DistinctQuery",
    "sparse recovery": "deterministic.recovery:RecoveryQuery",
    "total": "deterministic.total:TotalQuery",
    "heavy hitters without deletions": "deterministic.frequent:FrequentQuery",
    "bottom-k distinct count": "deterministic.bottom_k:BottomKQuery",
    "distinct heavy hitters": "deterministic.spreaders:SpreadersQuery",
    "Reed-Solomon heavy hitters": "deterministic.reed_solomon:ReedSolomonQuery",
    "proven norm": "proven.scalars:ProvenNorm",
    "proven distinct count": "proven.scalars:ProvenDistinct",
    "proven heavy hitters": "proven.hitters:ProvenHitters",
    "switched by a distinct count": "paper.switched:SwitchedQuery",
    "heavy hitters switched by a distinct count": "paper.hitters:SwitchedHitters",
    "Algorithm 2 as listed": "paper.listed.algorithm_2:Algorithm2Query",
    "Algorithm 4 as listed": "paper.listed.algorithm_4:Algorithm4Query",
}


def restore_query(state: State) -> Query:
    """The inverse of `Query.state`. Kernels check no bounds, so every field's type is checked."""
    require(state["query"] in _KINDS, "its query is unknown to this release")
    kind, types = _layout(state["query"])
    values = {
        name: restore_query(value) if isinstance(value, dict) else value
        for name, value in state.items()
        if name != "query"
    }
    query = kind(**values)
    for name in values:
        require(_has_type(getattr(query, name), types[name]), f"its query has a bad {name}")
    return query


@cache
def _layout(stored_kind: str) -> tuple[type[Query], dict[str, Any]]:
    """The class, and the types of its fields."""
    kind = resolve_name(f"beam_robust.robust.{_KINDS[stored_kind]}")
    return kind, get_type_hints(kind)


def _has_type(value: Any, kind: Any) -> bool:
    if kind is int:
        return type(value) is int and value >= 0
    if kind is float:
        return type(value) in (int, float) and 0 <= value < math.inf
    return isinstance(value, kind)
