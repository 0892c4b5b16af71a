from collections import Counter, defaultdict

import numpy as np
import pytest

from beam_robust import StoredStateError
from beam_robust.robust.planning.planner import plan_distinct, plan_heavy_hitters
from beam_robust.robust.timeline import panes
from beam_robust.robust.timeline.in_memory import Timeline
from beam_robust.robust.timeline.schedule import END_OF_TIME, MICROS, TickSchedule
from beam_robust.storage import pack, unpack
from beam_robust.updates.keyring import Keyring

KEYRING = Keyring(b"fixed")


def schedule_of(size, period, every=None, lateness=0, offset=0):
    return TickSchedule(
        size * MICROS, period * MICROS, offset * MICROS, every and every * MICROS, lateness * MICROS
    )


def place(timeline, keys, seconds, deltas=None):
    batch = timeline.plan.make_batch(keys, deltas, timeline.keyring)
    timeline.place(b"", batch, np.asarray(seconds) * MICROS)


def stored(timeline):
    again = Timeline(timeline.plan, timeline.keyring, timeline.schedule)
    again.restore(unpack("timeline", pack("timeline", timeline.state())))
    return again


def expected_reports(arrivals, size, period, every, lateness, offset):
    """Each window on its own, in whole seconds."""
    ticks, late = defaultdict(Counter), 0
    for now, key, time in arrivals:
        starts = [s for s in range(time - size + 1, time + 1) if s % period == offset]
        late += any(start + size + lateness <= now for start in starts)
        for start in starts:
            end, last = start + size, start + size + lateness
            ends = {end, last}
            if every:
                ends |= {*range(start, end, every), *range(end, last, every)}
            if later := [tick for tick in ends if tick > max(now, time)]:
                ticks[start, min(later)][key] += 1
    counts, reports = defaultdict(Counter), {}
    for start, tick in sorted(ticks):
        counts[start] += ticks[start, tick]
        reports[start, tick] = dict(counts[start])
    return reports, late


@pytest.mark.parametrize("deletions", ["none", "any"])
@pytest.mark.parametrize(
    "shape",
    [(13, 1, None, 0, 0), (10, 4, None, 3, 1), (12, 3, 2, 5, 0), (9, 2, 5, 0, 1), (4, 4, 3, 2, 0)],
)
def test_windows_are_right_through_gaps_late_rows_and_restarts(shape, deletions, monkeypatch):
    rng, arrivals, reports = np.random.default_rng(0), [], []
    plan = plan_heavy_hitters(top=100, deletions=deletions)
    monkeypatch.setattr(panes.Terms, "most_pane_bytes", 1100)  # Some lists are too long.
    timeline = Timeline(plan, KEYRING, schedule_of(*shape))
    for step, now in enumerate(np.cumsum(rng.choice([0, 1, 2, 30], 25, p=[0.2, 0.4, 0.3, 0.1]))):
        reports += timeline.move_to((now := int(now) - 40) * MICROS)
        times = now + rng.choice([-16, -5, -1, 0, 0, 0, 0, 3], rng.choice([3, 90]))
        keys = rng.integers(0, 60, len(times))
        place(timeline, keys, times)
        arrivals += zip([now] * len(keys), keys.tolist(), times.tolist(), strict=True)
        timeline = stored(timeline) if step % 6 == 5 else timeline
    reports += timeline.move_to(END_OF_TIME)
    found = {
        (scope.span[0] // MICROS, report.time): {h.key: h.count for h in report.hitters}
        for scope, report in reports
    }
    assert len(found) == len(reports)
    assert (found, timeline.late) == expected_reports(arrivals, *shape)


def test_sums_of_full_tables_bound_every_key():
    rng = np.random.default_rng(1)
    keys, times = rng.zipf(1.2, 60_000) % 5000, rng.integers(0, 30, 60_000)
    plan = plan_heavy_hitters(0.02, deletions="none", exact_keys=200)
    place(timeline := Timeline(plan, KEYRING, schedule_of(11, 1)), keys, times)
    reports = timeline.move_to(END_OF_TIME)
    assert len(reports) == 40
    for scope, report in reports:
        start = scope.span[0] // MICROS
        counts = np.bincount(keys[(start <= times) & (times < start + 11)], minlength=5000)
        assert (report.guarantee, report.total) == ("proven", counts.sum())
        assert all(h.low <= counts[h.key] <= h.high for h in report.hitters)
        counts[[h.key for h in report.hitters]] = 0
        assert counts.max() <= report.unlisted < 0.02 * report.total


@pytest.mark.parametrize("keys", [20_000, 150_000], ids=["listed", "too long to list"])
def test_windows_that_share_a_pane_share_no_hashes(keys):
    timeline = Timeline(plan_distinct(deletions="none", exact_keys=16), KEYRING, schedule_of(4, 1))
    place(timeline, np.arange(keys), 0, np.full(keys, 2))
    reports = [report for _, report in timeline.move_to(END_OF_TIME)]
    assert all(r.guarantee == "proven" and r.low <= keys <= r.high for r in reports)
    assert len({report.high for report in reports}) == 4


def test_stored_state_of_another_query_is_refused_and_changes_nothing():
    plan, schedule = plan_heavy_hitters(top=1, deletions="none"), schedule_of(4, 1)
    place(timeline := Timeline(plan, KEYRING, schedule), ["a", "a", "b"], 0)
    state = timeline.state()
    for other, tree, cause in [
        (Timeline(plan, Keyring(), schedule), state, "different secret"),
        (Timeline(plan_distinct(), KEYRING, schedule), state, "another question"),
        (Timeline(plan, KEYRING, schedule_of(4, 2)), state, "other windows"),
        (Timeline(plan, KEYRING, schedule), state | {"open": [[1]]}, "malformed"),
    ]:
        with pytest.raises(StoredStateError, match=cause):
            other.restore(tree)
        assert other.move_to(END_OF_TIME) == []
    longer = Timeline(plan_heavy_hitters(top=2, deletions="none"), KEYRING, schedule)
    longer.restore(state)
    assert [len(report.hitters) for _, report in longer.move_to(END_OF_TIME)] == [2] * 4
