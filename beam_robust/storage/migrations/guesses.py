"""Formats 1 and 2 to 3: the trackers of calibrated norms and distinct counts."""

from __future__ import annotations

import numpy as np

from beam_robust.storage.migrations.trees import Tree, engines, nodes_with


def migrate(kind: str, state: Tree) -> None:
    for engine in engines(state):
        for tracker in nodes_with(engine, "residual", "head", "drift"):
            (query,) = nodes_with(engine["plan"], "p", "level_width")
            _norm_of_format_1(tracker, query["p"])
        for tracker in nodes_with(engine, "live", "only_insertions", "drift"):
            _distinct_of_format_1(tracker)
        trend = {"total": engine["total"], "moments": [0, 0, 0]}
        for tracker in nodes_with(engine, "residual", "guess"):
            tracker["trend"] = trend
        for tracker in nodes_with(engine, "live", "only_insertions"):
            tracker.update(trend=trend, last_read=[tracker["live"][0], 0, 0])


def _distinct_of_format_1(tracker: Tree) -> None:
    """It keeps the updates since the last read apart from the bounds."""
    drift, (value, low, high) = tracker.pop("drift"), tracker["live"]
    keys = int(np.count_nonzero(drift["listed"]["deltas"])) + drift["spill"][4]
    low = low if tracker["only_insertions"] else max(low - keys, 0)
    tracker.update(live=[value, low, high + keys], full=False)


def _norm_of_format_1(tracker: Tree, p: float) -> None:
    """Its head has errors, so that joins the residual. It has also been taken from the tables."""
    head, drift, (value, low, high) = tracker.pop("head"), tracker.pop("drift"), tracker["residual"]
    keys, counts = head["keys"]["names"], head["keys"]["deltas"]
    size, error, moved = (
        float(np.linalg.norm(column.astype(float), p))
        for column in (counts, head["error"], drift["listed"]["deltas"])
    )
    moved += drift["spill"][3]
    low, high = max(low - moved, 0.0), high + moved
    tracker["residual"] = [
        (size**p + value**p) ** (1 / p),
        (max(size - error, 0.0) ** p + max(low**p - error**p, 0.0)) ** (1 / p),
        ((size + error) ** p + high**p) ** (1 / p),
    ]
    nothing = {"names": keys[:0], "deltas": counts[:0]}
    tracker["guess"] = {
        "counted": {"keys": {"names": keys, "deltas": counts}, "before": counts.copy()},
        "inferred": {**nothing, "at": 0.0},
        "moved": {"listed": drift["listed"], "spill": [0, 0, 0, 0.0, 0]},
        "rest": value**p,
    }
    # Only the secret can put these back, so that is left to the tracker.
    unsketched = {"names": keys, "deltas": head["subtracted"]}
    tracker.update(exact=nothing, unsketched=unsketched, full=False, surprises=0)
