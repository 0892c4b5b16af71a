"""Format 2 to 3: the table of intervals, in place of Misra-Gries and of the candidates."""

from __future__ import annotations

from typing import Any

import numpy as np

from beam_robust.storage.migrations.trees import Tree, engines, nodes_with, plans

_MOST = 2**60 - 1
_REED_SOLOMON_ROWS = 4096
_UNREAD = "Misra-Gries heavy hitters", "Reed-Solomon heavy hitters", "bottom-k distinct count"


def migrate(kind: str, state: Tree) -> None:
    for engine in engines(state):
        _engine(engine)
    for accumulator in nodes_with(state, "plan", "spill", "tables"):
        total, mass, peak, *_ = accumulator["spill"]
        floor, cap = -min(peak, (mass - total) // 2), min(peak, (mass + total) // 2)
        accumulator["intervals"] = _table(_no_keys(accumulator["plan"]), 0, 0, floor, cap)
    for tracker in nodes_with(state, "total", "table", "error"):
        # Misra-Gries estimated a count by its upper bound.
        keys, error = tracker.pop("table"), tracker.pop("error")
        keys["deltas"] += error
        tracker["intervals"] = _table(keys, error, 0, 0, error)
    for name in "candidates", "shortlist":
        for tracker in nodes_with(state, name):
            head, cap = tracker[name]["head"], tracker[name]["cap"]
            tracker[name] = _table(head["keys"], head["below"], head["above"], -cap, cap)
    for plan in plans(state):
        for query in nodes_with(plan["query"], "query", "threshold"):
            _query(query)


def _engine(engine: Tree) -> None:
    plan, load = engine["plan"], engine["load"]
    # A read may have lowered the load to a norm above p = 1, which bounds no sum of counts.
    mass = _MOST if "dense" in engine and plan["query"]["query"] not in _UNREAD else load
    engine["load"] = {"bound": load, "huge": _no_keys(plan), "others": mass}
    engine["looked"] = engine["switches"] > 0
    engine["unmatched"] = False
    if "exact" in engine:
        engine["carry_over"] = engine.pop("legacy")
        has_negative = bool((engine["exact"]["deltas"] < 0).any())
        engine["unmatched"] = plan.get("deletions") == "matched" and has_negative
    elif plan["query"]["query"] == "Reed-Solomon heavy hitters":
        engine["dense"]["tracker"]["intervals"] = _table(_no_keys(plan), 0, 0, -load, load)


def _query(query: Tree) -> None:
    match query["query"]:
        case "Misra-Gries heavy hitters":
            query.update(query="heavy hitters without deletions", head_keys=query.pop("capacity"))
        case "Reed-Solomon heavy hitters":
            query["head_keys"] = _REED_SOLOMON_ROWS
        case "proven heavy hitters":
            query["head_keys"] = 4 * query["listed_keys"]
        case "heavy hitters":
            query["allowance"] = query.pop("looks")


def _table(keys: Tree, below: Any, above: Any, floor: int, cap: int) -> Tree:
    zeros = np.zeros(len(keys["deltas"]), np.int64)
    limits = {"floor": max(floor, -_MOST), "cap": min(cap, _MOST)}
    return {"keys": keys, "below": zeros + below, "above": zeros + above, **limits}


def _no_keys(plan: Tree) -> Tree:
    words = max(2, plan["key_bytes"] // 8 + 1)
    return {"names": np.zeros((0, words), np.uint64), "deltas": np.zeros(0, np.int64)}
