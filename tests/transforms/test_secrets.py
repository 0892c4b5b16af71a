import os
from ipaddress import ip_address

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.display import DisplayData
from apache_beam.transforms.window import FixedWindows

import beam_robust as br
from beam_robust.transforms.secrets import open_keyring
from beam_robust.transforms.streaming import cache
from beam_robust.transforms.streaming.apply_in_order import ApplyInOrder
from beam_robust.transforms.streaming.preaggregate import PreAggregate
from tests.transforms.graph import decoded
from tests.transforms.harness import (
    BUNDLE_BASED,
    EMBEDDED,
    SECRET,
    TWO_PROCESSES,
    Record,
    Watermark,
    counts_of,
    recorded,
    run,
    run_stream,
    streamed,
)
from tests.transforms.streaming.stages import Stages

TABLE = pa.table({"key": range(4000), "time": pa.array([0, 1] * 2000, pa.timestamp("s"))})


@pytest.fixture
def secrets(tmp_path, monkeypatch):
    (tmp_path / "secret.gz").write_bytes(SECRET)
    monkeypatch.setenv("TEST_SECRET", SECRET.decode())
    return [br.FileSecret(tmp_path / "secret.gz"), br.EnvSecret("TEST_SECRET")]


def norm(secret):
    return br.LpNorm.Globally(every=1, exact_keys=64, budget=5, secret=secret)


def graph_of(secret):
    pipeline = beam.Pipeline(options=PipelineOptions(BUNDLE_BASED))
    for name, source in ("bounded", beam.Create([])), ("unbounded", streamed([])):
        _ = pipeline | name >> source | f"{name} norm" >> norm(secret)
    return decoded(pipeline.to_runner_api())


def test_the_same_secret_from_anywhere_gives_the_same_reports(secrets):
    literal, *others, different = (run([TABLE], norm(s)).reports for s in [SECRET, *secrets, b"x"])
    assert others == [literal, literal]
    assert different != literal


def test_only_a_literal_secret_is_in_the_job_graph(secrets):
    assert SECRET in graph_of(SECRET)
    for secret in secrets:
        open_keyring(secret)
        assert SECRET not in graph_of(secret)


def test_a_secret_is_not_shown():
    query = norm(SECRET)
    shown = {item.key: item.value for item in DisplayData.create_from(query).items}
    assert shown["every"] == "1.0"
    assert SECRET.decode() not in f"{shown} {query} {query!r}"


def test_a_missing_variable_is_named(monkeypatch):
    monkeypatch.delenv("TEST_SECRET", raising=False)
    with pytest.raises(ValueError, match="'TEST_SECRET' is not set"):
        br.EnvSecret("TEST_SECRET").get_secret_bytes()


LONG = ip_address("2001:db8::7")  # Its encoding depends on the secret.


def test_no_secret_is_drawn_while_the_graph_is_built(monkeypatch):
    monkeypatch.setattr(os, "urandom", lambda size: SECRET.ljust(size)[:size])
    assert SECRET not in graph_of(None)


def test_each_run_draws_its_own_secret():
    first, second = (run([TABLE], norm(None)).reports for _ in range(2))
    assert first[-1].guarantee == second[-1].guarantee == "calibrated"
    assert first != second


def test_all_processes_have_the_same_drawn_secret():
    updates = beam.Create([(LONG, 1)] * 20 + [(LONG, -1)] * 17) | beam.Reshuffle()
    (report,) = run(updates, br.SparseRecover.Globally(5, shards=3), flags=TWO_PROCESSES).reports
    assert counts_of(report) == {LONG: 3}


def test_timers_find_a_drawn_secret_in_state(monkeypatch):
    """No step but the first remembers the secret from one bundle to the next."""

    for stage in PreAggregate, ApplyInOrder:

        def forget(step, begin=stage.start_bundle):
            step.setup()
            begin(step)

        monkeypatch.setattr(stage, "start_bundle", forget)
    monkeypatch.setattr(cache, "CACHE_BYTES", 0)
    events = [(1, (LONG, 5)), Watermark(10), (11, (LONG, -2)), Watermark(20), Watermark(60)]
    query = br.SparseRecover.Globally(5, every=10, final=True)
    reports = run_stream([*events, Watermark(70)], query, beam.WindowInto(FixedWindows(60))).reports
    assert [counts_of(report) for report in reports] == [{LONG: 5}, {LONG: 3}, {LONG: 3}]


@pytest.mark.parametrize("runner", ["FlinkRunner", "PortableRunner"])
def test_a_streaming_job_on_a_cluster_must_name_its_secret(runner):
    updates = beam.Pipeline(runner, argv=[]) | beam.Create([])
    _ = updates | "Bounded" >> norm(None)
    updates.is_bounded = False
    _ = updates | "Named" >> norm(br.EnvSecret("TEST_SECRET"))
    with pytest.raises(ValueError, match=f"on {runner} must name its secret"):
        _ = updates | norm(None)


@pytest.mark.parametrize("flag", ["--streaming", "--checkpointing_interval=1000"])
def test_so_must_a_query_on_the_bounded_input_of_such_a_job(flag):
    updates = beam.Pipeline("FlinkRunner", argv=[flag]) | beam.Create([])
    with pytest.raises(ValueError, match="must name its secret"):
        _ = updates | norm(None)


def test_a_change_of_secret_stops_a_job_whose_updates_still_wait():
    stages = Stages(br.SparseRecover.Globally(5, secret=SECRET), window=60)
    stages.send([(LONG, 5)])
    stages.update(br.SparseRecover.Globally(5, secret=b"another secret"))
    stages.send([(LONG, -5)])
    with pytest.raises(ValueError, match="different secret"):
        stages.advance(60)


def test_queries_with_one_secret_have_hashes_of_their_own(secrets, tmp_path):
    with beam.Pipeline(options=PipelineOptions(EMBEDDED)) as pipeline:
        updates = pipeline | beam.Create([TABLE])
        for n, secret in enumerate([SECRET, SECRET, secrets[0]]):
            _ = (
                updates
                | f"{n}" >> norm(secret)
                | f"Record {n}" >> beam.ParDo(Record(tmp_path / f"{n}"))
            )
    found = [[seen.value for seen in recorded(tmp_path / f"{n}")] for n in range(3)]
    assert found[0] == run([TABLE], norm(SECRET)).reports
    assert len({reports[-1].value for reports in found}) == 3
    assert all(reports[-1].low <= 4000**0.5 <= reports[-1].high for reports in found)


def test_a_stored_query_keeps_its_hashes_when_it_is_no_longer_the_first(monkeypatch):
    def crowd(tick):
        return [pa.table({"key": range(tick * 10**5, (tick + 1) * 10**5)})]

    def query():
        return br.LpNorm.Globally(error=0.5, every=1, exact_keys=64, secret=SECRET, shards=1)

    moved = Stages(query())
    moved.tick(crowd(0))
    monkeypatch.setattr("beam_robust.transforms.base.salt_for", lambda _: "Second")
    moved.update(query())
    (report,) = moved.tick(crowd(1))
    assert report.guarantee == "calibrated"
    assert report.low <= (2 * 10**5) ** 0.5 <= report.high
