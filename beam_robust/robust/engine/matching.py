"""The user's word that no count is negative at a report, and whether it has been seen broken."""

from __future__ import annotations

import numpy as np

from beam_robust.kernels import Ints
from beam_robust.robust.planning.plan import Plan
from beam_robust.robust.tracking.tracker import Tracker
from beam_robust.updates.magnitudes import COUNT_LIMIT


class Matching:
    """Insertions can hide a negative count without mending it, so a broken word is remembered.

    Attributes:
        is_broken: Whether a report has shown a negative count, and no exact counts since have
            shown that it is gone.
    """

    def __init__(self) -> None:
        self.is_broken = False

    def see_counts(self, plan: Plan, counts: Ints, at_report: bool) -> None:
        """Take note of the true counts. Between two reports, one of them may be negative."""
        if self.is_broken or (at_report and plan.deletions == "matched"):
            self.is_broken = bool(counts.min(initial=0) < 0)

    def finds_fault(self, plan: Plan, tracker: Tracker, total: int) -> bool:
        """Whether public facts show now that the sketch cannot be trusted with these counts."""
        if plan.deletions == "matched":
            is_refuted = _shows_negative_count(plan, tracker, total)
            self.is_broken |= is_refuted
            return is_refuted
        if plan.query.needs_matched_deletions and (table := tracker.intervals):
            # Nobody has given their word, as in a window, so the table must vouch for every count.
            return bool(table.lows.min(initial=table.floor) < 0)
        return False

    def narrow(self, plan: Plan, tracker: Tracker) -> None:
        """Raise the negative lower bounds to zero, for as long as the word holds."""
        if plan.deletions == "matched" and not self.is_broken and tracker.intervals:
            tracker.intervals.limit(0, COUNT_LIMIT)


def _shows_negative_count(plan: Plan, tracker: Tracker, total: int) -> bool:
    """Without a negative count, the total is at least every norm and the number of live keys."""
    if plan.recovery_capacity and total <= plan.exact_keys:
        return True  # More keys than that are live, or the report would be exact.
    bounds, keys, _ = tracker.answer()
    if keys is not None and (
        keys.highs.min(initial=0) < 0 or np.maximum(keys.lows, 0).sum() > total
    ):
        return True
    return tracker.shows_negative_count() or bounds.low * (1 - 1e-9) > total
