import copy
import random
from dataclasses import replace

import pytest

from beam_robust.robust.engine.accumulator import Accumulator
from beam_robust.robust.planning.planner import plan_norm
from beam_robust.transforms.job import Job
from beam_robust.transforms.schedule import TickSchedule
from beam_robust.transforms.secrets import as_secret
from beam_robust.transforms.streaming import changelog
from beam_robust.transforms.streaming.event_queue import EventTimeQueue
from beam_robust.transforms.streaming.preaggregate import join_accumulators, split_accumulator
from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from tests.transforms.harness import SECRET
from tests.transforms.memory import Bag, Value

PLAN = plan_norm(exact_keys=64, budget=10)
JOB = Job(PLAN, {"budget": 10}, TickSchedule(), as_secret(SECRET), 1, False, False)


def test_an_agenda_gives_back_each_entry_as_soon_as_it_is_due():
    rng, cells, waiting, now = random.Random(1), [Value(), Bag(), Bag(), Bag(), Bag()], [], -5000
    for number in range(3000):
        entry = (
            now + rng.choice([-1, 1, 1]) * rng.randrange(10 ** rng.randrange(6)),
            b"%d" % number,
        )
        EventTimeQueue(10, *cells).add(*entry)
        waiting.append(entry)
        now += rng.randrange(10 ** rng.randrange(4))
        due = [
            (time, data)
            for time, group in EventTimeQueue(10, *cells).advance(now)
            for data in group
        ]
        assert sorted(due) == sorted(entry for entry in waiting if entry[0] <= now)
        assert due == sorted(due, key=lambda entry: entry[0])
        waiting = [entry for entry in waiting if entry[0] > now]


def test_a_backlog_is_not_rewritten_at_every_tick():
    bags = [Bag() for _ in range(4)]
    queue = EventTimeQueue(1, Value(), *bags)
    for time in range(2000):
        queue.add(time, b"")
    assert all(queue.advance(time) == [(time, [b""])] for time in range(2000))
    assert sum(bag.added for bag in bags) < 20 * 2000  # One bag would need 1,000 writes each.


def test_a_partial_waits_for_its_last_chunk(monkeypatch):
    monkeypatch.setattr("beam_robust.transforms.messages.CHUNK_BYTES", 4)
    first, *rest = split_accumulator(b"abcdefghij")
    assert join_accumulators(rest + split_accumulator(b"xy")) == ([b"xy"], rest)
    assert join_accumulators([*rest, first]) == ([b"abcdefghij"], [])


def tick(cells, keys, delta=1, job=JOB, secret=SECRET):
    keyring, accumulator, stored = (
        Keyring(secret),
        Accumulator(b"scope"),
        changelog.Changelog(*cells),
    )
    accumulator.add(make_batch(keys, [delta] * len(keys), keyring), job.plan, keyring)
    engine = stored.open(job, keyring, b"scope")
    engine.fold(accumulator)
    report = engine.report()
    stored.record(engine, accumulator, None)
    return report


@pytest.fixture
def cells():
    """State in the dense regime, with a tick in its log."""
    state = [Value(), Bag(), Bag()]
    tick(state, range(500))
    tick(state, range(500, 1000))
    return state


def stored_bytes(cells):
    return cells[0].value + b"".join(data for bag in cells[1:] for _, data in bag.values)


def test_a_retried_bundle_repeats_its_report(cells):
    first = tick(copy.deepcopy(cells), range(1000), 5)
    assert first.guarantee == "calibrated"
    assert tick(cells, range(1000), 5) == first


def test_small_ticks_write_little_and_state_stays_bounded(cells):
    sizes, snapshots = [], cells[1].added
    for number in range(4 * changelog.LOGGED_TICKS):
        tick(cells, [number])
        sizes.append(len(stored_bytes(cells)))
    assert 1 <= cells[1].added - snapshots <= 4
    assert max(sizes) < 2 * PLAN.nbytes


def test_state_shrinks_with_the_return_to_exact_counts(cells):
    assert tick(cells, range(3, 1000), -1).guarantee == "exact"
    assert len(stored_bytes(cells)) < 2000


def test_state_holds_no_secret(cells):
    assert SECRET not in stored_bytes(cells)


def test_other_options_are_refused(cells):
    with pytest.raises(ValueError, match="go back to the old options"):
        tick(cells, [1], job=replace(JOB, settings={"budget": 11}))


def test_the_stored_plan_outlives_a_change_in_the_planner(cells):
    expected = tick(copy.deepcopy(cells), range(1000))
    resized = replace(JOB, plan=plan_norm(exact_keys=5000, budget=99))
    assert tick(cells, range(1000), job=resized) == expected


def test_another_secret_is_refused(cells):
    with pytest.raises(ValueError, match="different secret"):
        tick(cells, [1], secret=b"another")


def test_the_cache_evicts_the_engine_that_waited_longest(monkeypatch):
    class Engine:
        nbytes = 10**6

    monkeypatch.setattr(changelog, "CACHE_BYTES", 2_500_000)
    cache = changelog.EngineCache()
    stamps = [cache.put(Engine()) for _ in range(3)]
    assert [cache.take(stamp) is None for stamp in stamps] == [True, False, False]
