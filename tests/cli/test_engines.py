import gc
import weakref

import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import MIN_TIMESTAMP

from beam_robust.cli import engines as module
from beam_robust.cli.engines import Engines
from beam_robust.robust.planning.planner import plan_distinct
from beam_robust.robust.timeline import backlog, in_memory, panes
from beam_robust.robust.timeline.schedule import GLOBAL, MICROS, TickSchedule
from beam_robust.updates.keyring import Keyring


def test_the_global_window_is_beams():
    assert (MIN_TIMESTAMP.micros, GlobalWindow().max_timestamp().micros) == GLOBAL


def test_nothing_is_kept_of_closed_windows_or_of_streams_that_are_gone(monkeypatch):
    alive = weakref.WeakSet()

    def watched(kind):
        class Watched(kind):
            def __init__(self, *arguments):
                super().__init__(*arguments)
                alive.add(self)

        return Watched

    for owner, name in (in_memory, "Engine"), (backlog, "Accumulator"), (panes, "Accumulator"):
        monkeypatch.setattr(owner, name, watched(getattr(owner, name)))
    schedule = TickSchedule(size=6 * MICROS, period=2 * MICROS, every=MICROS, lateness=2 * MICROS)
    engines = Engines(plan_distinct(), Keyring(), schedule, keyed=True)
    held = []
    for second in range(200):
        engines.add(pa.record_batch({"key": [second], "stream": [second]}), second * MICROS)
        assert len(engines.advance((second + 1) * MICROS)) == 3
        if second in (19, 199):
            gc.collect()
            held.append((len(alive), len(engines._open), len(engines._backlogs)))
    assert held[0] == held[1] > (0,)


def test_each_stream_and_window_has_its_own_hashes():
    plan = plan_distinct(exact_keys=16, deletions="none")
    schedule = TickSchedule(size=MICROS, period=MICROS)
    engines = Engines(plan, Keyring(b"fixed"), schedule, keyed=True)
    for time in (0, MICROS):
        for stream in (1, 2):
            rows = {"key": np.arange(100_000), "stream": np.full(100_000, stream)}
            engines.add(pa.record_batch(rows), time)
    reports = [result.report for result in engines.finish()]
    assert "exact" not in {report.guarantee for report in reports}
    assert len({report.value for report in reports}) == 4


def test_too_many_streams_times_windows_are_refused(monkeypatch):
    day = TickSchedule(size=86_400 * MICROS, period=60 * MICROS)
    engines = Engines(plan_distinct(), Keyring(), day, keyed=True)
    with pytest.raises(OverflowError, match=r"5,000,000.*--by.*--slide"):
        engines.add(pa.record_batch({"key": range(4000), "stream": range(4000)}))
    days = pa.array(np.arange(4000) * 86_400, pa.timestamp("s"))
    with pytest.raises(OverflowError, match="5,000,000"):
        engines.add(pa.record_batch({"key": range(4000), "stream": [0] * 4000, "time": days}))
    assert engines.finish() == []

    monkeypatch.setattr(module, "MOST_WINDOWS", 2 * 1440)
    engines = Engines(plan_distinct(), Keyring(), day, keyed=False)
    for days in 0, 1:
        engines.add(pa.record_batch({"key": [1]}), days * day.size)
    with pytest.raises(OverflowError, match="open windows"):
        engines.add(pa.record_batch({"key": [1]}), day.size + day.period)
