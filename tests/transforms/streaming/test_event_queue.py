import random
from contextlib import contextmanager, suppress

import pytest

from beam_robust.transforms.streaming import event_queue, limits, sorted_groups
from beam_robust.transforms.streaming.event_queue import QUEUE_STATE, EventTimeQueue
from beam_robust.transforms.streaming.limits import BundleFull
from beam_robust.transforms.streaming.stateful import Cells
from tests.transforms.streaming.stages import Cell, Meter


class Stored:
    def __init__(self, step):
        self.step, self.meter, self.state = step, Meter(), {}
        specs = {name: parameter.state_spec for name, parameter in QUEUE_STATE.items()}
        self.cells = Cells(**{n: Cell(spec, self.state, self.meter) for n, spec in specs.items()})

    @contextmanager
    def open(self):
        cursor = self.cells.progress.read()
        yield (
            queue := EventTimeQueue(self.cells, cursor, self.step, lambda entry: entry[-1:], True)
        )
        queue.save()

    def add(self, time, entry):
        with self.open() as queue:
            queue.add(time, entry)

    def bundle(self, due, groups_of):
        """Returns whether the work is done."""
        with self.open() as queue, suppress(BundleFull):
            for time, _, entries in groups_of(queue):
                for entry in queue.paced(entries):
                    due.append((time, entry)) if time <= queue.now else queue.keep(time, entry)
            return True
        return False

    def advance(self, time):
        due = []
        while not self.bundle(due, lambda queue: queue.advance(time)):
            pass
        return due


def test_each_entry_comes_back_as_soon_as_it_is_due():
    rng, stored, waiting, now = random.Random(1), Stored(10), [], -5000
    for number in range(1500):
        entry = now + rng.choice([-1, 1, 1]) * rng.randrange(10 ** rng.randrange(6)), b"%d" % number
        stored.add(*entry)
        waiting.append(entry)
        now += rng.randrange(10 ** rng.randrange(4))
        due = stored.advance(now)
        assert sorted(due) == sorted(entry for entry in waiting if entry[0] <= now)
        assert due == sorted(due, key=lambda entry: entry[0])
        waiting = [entry for entry in waiting if entry[0] > now]


@pytest.mark.parametrize("seed", range(3))
def test_entries_that_come_during_a_drain_are_neither_lost_nor_doubled(monkeypatch, request, seed):
    if seed == 0:
        request.getfixturevalue("forgetful")
    monkeypatch.setattr(limits, "BUNDLE_BYTES", 700)
    monkeypatch.setattr(sorted_groups, "SORTED_BYTES", 9)
    monkeypatch.setattr(event_queue, "SLACK_BYTES", 20)
    monkeypatch.setattr(event_queue, "_GRAIN", 1)
    rng, stored, added, due, now, unfinished = random.Random(seed), Stored(1), [], [], 0, 0
    for _ in range(300):
        for _ in range(rng.randrange(4)):  # Many entries are equal.
            added.append(
                (now + 1 + rng.randrange(8 ** rng.randrange(5)), b"%d" % rng.randrange(30))
            )
            stored.add(*added[-1])
        now += rng.randrange(3)
        work = rng.choice([EventTimeQueue.compact, lambda queue, now=now: queue.advance(now)])
        unfinished += not stored.bundle(due, work)
    due += stored.advance(10**6)
    assert unfinished > 50
    assert sorted(due) == sorted(added)
    assert due == sorted(due, key=lambda entry: entry[0])
    with stored.open() as queue:
        queue.clear_if_empty()
    assert not stored.state


def test_a_backlog_is_not_rewritten_at_every_tick():
    stored, entry = Stored(1), bytes(1000)
    for time in range(2000):
        stored.add(time, entry)
    assert all(stored.advance(time) == [(time, entry)] for time in range(2000))
    assert stored.meter.written < 20 * 2000 * len(entry)  # One bag would write each 1,000 times.


def test_a_backlog_that_takes_many_bundles_is_read_once(small_limits):
    stored, entry = Stored(1), bytes(1000)
    for time in range(2000):
        stored.add(time, entry)
    before = stored.meter.read
    assert stored.advance(2000) == [(time, entry) for time in range(2000)]
    assert 20 * small_limits < stored.meter.read - before < 1.1 * 2000 * len(entry)
