"""A job whose stored windows were summed in tables that count on matched deletions."""

from unittest import mock

import beam_robust as br
from beam_robust.robust.timeline.schedule import MICROS, TickSchedule
from tests.transforms.harness import SECRET
from tests.transforms.streaming.stages import Stages


def query():
    return br.LpNorm.Globally(p=1, deletions="matched", secret=SECRET)


def as_asked(schedule, make_plan, options, forgets):
    return make_plan(budget=schedule.budget, **options)


def test_its_open_window_goes_on_and_the_next_takes_any_deletions():
    with mock.patch.object(TickSchedule, "plan", as_asked):
        stages = Stages(query(), window=60)
    stages.send([("a", 5)])
    stages.engines.receive(stages.shards.advance(60 * MICROS))
    stages.update(query())
    assert [(report.value, report.guarantee) for _, report in stages.advance(60)] == [(5, "proven")]
    assert [report.value for report in stages.tick([("a", -5), ("b", 6)])] == [11]
