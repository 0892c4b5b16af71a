import copy

import pytest

import beam_robust as br
from beam_robust.robust.planning.planner import plan_norm
from beam_robust.transforms.streaming import cache, changelog
from tests.transforms.harness import SECRET
from tests.transforms.streaming.stages import Stages


def norm(**changes):
    options = {"every": 1, "exact_keys": 64, "budget": 10, "secret": SECRET, "shards": 1}
    return br.LpNorm.Globally(**options | changes)


def tick(stages, keys, delta=1):
    (report,) = stages.tick((key, delta) for key in keys)
    return report


@pytest.fixture
def stages():
    """State in the dense regime, with a tick in its log."""
    stages = Stages(norm())
    tick(stages, range(500))
    tick(stages, range(500, 1000))
    return stages


def stored_bytes(stages):
    steps = stages.shards, stages.engines
    cells = (cell for step in steps for key in step.cells.values() for cell in key.values())
    return b"".join(value for cell in cells for value in cell)


def twin(stages, query=None):
    """A job that goes on from the same state."""
    other = Stages(query or norm())
    other.now = stages.now
    other.shards.cells = copy.deepcopy(stages.shards.cells)
    other.engines.cells = copy.deepcopy(stages.engines.cells)
    return other


def test_a_retried_bundle_repeats_its_report(stages):
    first = tick(twin(stages), range(1000), 5)
    assert first.guarantee == "calibrated"
    assert tick(stages, range(1000), 5) == first


def test_small_ticks_write_little_and_state_stays_bounded(stages):
    sizes, before = [], stages.meter.written
    snapshot = len(stored_bytes(stages))
    for number in range(4 * changelog.LOGGED_TICKS):
        tick(stages, [number])
        sizes.append(len(stored_bytes(stages)))
    assert 1 <= (stages.meter.written - before) // snapshot <= 4
    assert max(sizes) < 2 * stages.job.plan.nbytes


def test_state_shrinks_with_the_return_to_exact_counts(stages):
    assert tick(stages, range(3, 1000), -1).guarantee == "exact"
    assert len(stored_bytes(stages)) < 2000


def test_state_holds_no_secret(stages):
    assert SECRET not in stored_bytes(stages)


def test_other_options_are_refused(stages):
    stages.update(norm(budget=11))
    with pytest.raises(ValueError, match="go back to the old options"):
        tick(stages, [1])


@pytest.mark.parametrize(
    "change",
    [
        {"deletions": "any"},
        {"final": True},
        {"expire_after": 9},
        {"shards": 5},
    ],
    ids=lambda change: next(iter(change)),
)
def test_options_that_leave_the_question_alone_may_change(stages, change):
    assert tick(twin(stages, norm(**change)), range(1000)) == tick(stages, range(1000))


@pytest.mark.usefixtures("forgetful")
def test_an_engine_keeps_its_plan_and_takes_any_tick_when_the_planner_changes():
    """A tick of this many keys would be summed in tables, which no longer suit the engine."""
    options, keys = {"error": 0.5}, range(70_000)
    stages, resized = Stages(norm(**options)), norm(**options)
    tick(stages, range(500))
    resized._planner = lambda **given: plan_norm(**given | {"error": 0.45})
    stages.update(resized)
    report = tick(stages, keys)
    assert (report.guarantee, report.total) == ("calibrated", 70_500)
    assert report.low <= (70_000 + 3 * 500) ** 0.5 <= report.high


def test_another_secret_is_refused(stages, forgetful):
    stages.update(norm(secret=b"another secret"))
    with pytest.raises(ValueError, match="different secret"):
        tick(stages, [1])


def test_the_cache_evicts_the_engine_that_waited_longest(monkeypatch):
    monkeypatch.setattr(cache, "CACHE_BYTES", 2_500_000)
    engines = cache.Cache()
    stamps = [engines.put(name, 10**6) for name in "abc"]
    assert [engines.take(stamp) for stamp in stamps] == [None, "b", "c"]


def test_an_update_that_would_pool_streams_with_stored_engines_is_refused():
    stages = Stages(br.LpNorm.PerKey(every=1, secret=SECRET), window=10)
    stages.tick([("s", ("a", 1))])
    stages.update(br.LpNorm.PerKey(secret=SECRET))
    with pytest.raises(ValueError, match="go back to the old options"):
        stages.send([("s", ("a", 1))])
