"""What version 0.3 stored. `test_stored_questions.py` has what is new in it."""

from tests.release import format_2

_PLANS = ("hitters_1_any", "hitters_1_matched", "hitters_1_none", "norm_2_any", "distinct_none")


def unread(case):
    """Format 2 counts every sketch as read. These need not have been, and so may have a proof."""
    future = [
        (batch, labels.replace("calibrated", "proven calibrated")) for batch, labels in case.future
    ]
    return case._replace(future=future)


MONITORS = {
    name: format_2.MONITORS[name] for name in (*_PLANS, "distinct_any", "total", "universe")
}
SUMMARIES = {name: format_2.SUMMARIES[name] for name in ("listed_hitters", "skewed")}
JOBS = {name: format_2.JOBS[name] for name in (*_PLANS, "per_key", "sliding")}
for name in "hitters_1_matched", "per_key":
    JOBS[name] = JOBS[name]._replace(case=unread(JOBS[name].case))
MONITORS["hitters_1_matched"] = unread(MONITORS["hitters_1_matched"])
