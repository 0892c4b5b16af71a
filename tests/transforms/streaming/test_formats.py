"""Bytes that a release once stored must open for ever. Add samples; never regenerate one."""

import json
from pathlib import Path

import pytest
from apache_beam import coders
from apache_beam.transforms.userstate import get_dofn_specs
from apache_beam.utils.timestamp import Timestamp

import beam_robust as br
from beam_robust.robust.timeline.scope import Scope, decode_stream
from beam_robust.storage import StoredStateError
from beam_robust.transforms.messages import TickBatch
from beam_robust.transforms.streaming.apply_in_order import ApplyInOrder
from beam_robust.transforms.streaming.preaggregate import PreAggregate
from tests.transforms.harness import SECRET, counts_of
from tests.transforms.streaming.stages import Stages, Timer

SAMPLE = json.loads((Path(__file__).parent / "samples" / "version_1.json").read_text())
LONG = "a key that is too long for its name"


@pytest.fixture
def stages():
    """A job with a snapshot and a log, one tick about to be applied, and four in a shard."""
    stages = Stages(br.SparseRecover.PerKey(100, every=1, budget=9, secret=SECRET, shards=1))
    for name, step, read_key in [
        ("collect", stages.shards, int),
        ("fold", stages.engines, bytes.fromhex),
    ]:
        stored = SAMPLE[name]
        key = read_key(stored["key"])
        for time, tag in stored["timers"]:
            Timer(step, key, "ts-alarm").set(Timestamp(micros=time), tag)
        cells = {cell: list(map(bytes.fromhex, values)) for cell, values in stored["cells"].items()}
        step.cells = {key: cells}
    stages.now = 5000 * 10**6
    return stages


def test_a_job_resumes_from_stored_state(stages):
    found = [(report.time, counts_of(report)) for report in stages.tick([("s", ("a", 128))])]
    counts = {3: 7, 4: 15, 31: 31, 301: 63, 3001: 127, 5001: 255}
    assert found == [(time, {"a": count, LONG: 1, 0: 1}) for time, count in counts.items()]


@pytest.mark.parametrize("name", ["header", "snapshot", "log", "next"])
def test_a_flipped_bit_in_a_cell_is_noticed(stages, name):
    (cells,) = stages.engines.cells.values()
    stored = cells[name][0]
    cells[name][0] = stored[:-20] + bytes([stored[-20] ^ 1]) + stored[-19:]
    with pytest.raises(StoredStateError, match="checksum"):
        stages.tick([])


def test_timers_keep_the_names_that_runners_store(stages):
    specs = (get_dofn_specs(stage(stages.job))[1] for stage in (PreAggregate, ApplyInOrder))
    names = [sorted(spec.name for spec in timers) for timers in specs]
    assert names == [["ts-alarm"], ["ts-alarm", "ts-relay"]]


def test_a_stored_batch_opens():
    stored = coders.registry.get_coder(TickBatch).decode(bytes.fromhex(SAMPLE["piece"]))
    stream, span = Scope.from_bytes(stored.scope)
    assert (decode_stream(stream), span, stored.tick) == ("s", (0, 10**6), 10**6)
    assert (stored.batch.keys(), stored.batch.deltas.tolist()) == (["a", LONG], [1, -2])


def test_a_stored_report_opens():
    report = coders.registry.get_coder(br.Report).decode(bytes.fromhex(SAMPLE["report"]))
    hitters = [br.Hitter("a", 5, 4, 6), br.Hitter(br.Fingerprint("00ff"), -2, -3, -1)]
    assert report == br.Report(60.0, 7.5, 7.0, 8.0, hitters, 3, 9, "calibrated")
